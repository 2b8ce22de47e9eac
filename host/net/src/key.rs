//! A secret that a command can use and never holds.

use std::fmt;

use base64::{Engine, engine::general_purpose::STANDARD};
use hyper::header::{HeaderMap, HeaderValue};

use crate::{HostGrant, Target};

/// Claude Code remembers an approved key by its last 20 characters, so these are the same in every run.
const PLACEHOLDER_END: &str = "-not-the-real-secret";

/// A command's variable has a placeholder, which the proxy exchanges for the value for one host.
#[derive(Clone)]
pub struct Key {
    name: String,
    host: HostGrant,
    placeholder: String,
    value: String,
}

impl Key {
    /// The error says what is wrong, and never quotes the value.
    pub fn new(name: &str, host: HostGrant, value: &str) -> Result<Self, String> {
        if host.targets().is_empty() {
            return Err("a key is for one host, and not for a pattern".to_owned());
        }
        if value.is_empty() || value.contains(char::is_control) {
            return Err(
                "its value has to be one line that is not empty, as a header takes it".to_owned(),
            );
        }
        let random = [getrandom::u64(), getrandom::u64()]
            .into_iter()
            .map(|part| part.map(|bits| format!("{bits:016x}")));
        let random: String = random
            .collect::<Result<_, _>>()
            .map_err(|error| error.to_string())?;
        Ok(Self {
            name: name.to_owned(),
            host,
            placeholder: format!("paddock-placeholder-{random}{PLACEHOLDER_END}"),
            value: value.to_owned(),
        })
    }

    /// The name of the command's variable.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn host(&self) -> &HostGrant {
        &self.host
    }

    pub(crate) fn placeholder(&self) -> &str {
        &self.placeholder
    }

    pub(crate) fn value(&self) -> &str {
        &self.value
    }

    /// One variable can have only one placeholder, whichever hosts it is for.
    pub(crate) fn share_placeholder_with(&mut self, other: &Self) {
        self.placeholder = other.placeholder.clone();
    }

    pub(crate) fn is_for(&self, target: &Target) -> bool {
        self.host.targets().iter().any(|own| own.is_same_as(target))
    }

    /// Puts the value wherever `headers` have the placeholder. Returns whether any had.
    pub(crate) fn reveal_in(&self, headers: &mut HeaderMap) -> bool {
        let mut was_there = false;
        for header in headers.values_mut() {
            if let Some(revealed) = self.reveal(header) {
                *header = revealed;
                was_there = true;
            }
        }
        was_there
    }

    fn reveal(&self, header: &HeaderValue) -> Option<HeaderValue> {
        let replace = |text: &str| {
            text.contains(&self.placeholder)
                .then(|| text.replace(&self.placeholder, &self.value))
        };
        let text = str::from_utf8(header.as_bytes()).ok()?;
        let in_basic = || {
            let (scheme, encoded) = text
                .split_once(' ')
                .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
            let credentials = String::from_utf8(STANDARD.decode(encoded.trim()).ok()?).ok()?;
            Some(format!(
                "{scheme} {}",
                STANDARD.encode(replace(&credentials)?)
            ))
        };
        let mut revealed =
            HeaderValue::from_bytes(replace(text).or_else(in_basic)?.as_bytes()).ok()?;
        revealed.set_sensitive(true);
        Some(revealed)
    }
}

/// `NAME@HOST`. Neither this nor `Debug` shows the value.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.host)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
