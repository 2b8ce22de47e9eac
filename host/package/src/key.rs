use paddock_common::text;
use paddock_net::HostGrant;
use serde::{Deserialize, Serialize};

const USUAL_HEADER: &str = "Authorization";

/// A key of the operator's that the host is to add to a plugin's requests: a `[keys.NAME]` table of a
/// manifest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct WantedKey {
    /// The one host that gets it.
    pub host: HostGrant,
    header: Option<String>,
    prefix: Option<String>,
    /// Whether requests go without it if the operator has none.
    #[serde(default)]
    pub optional: bool,
}

impl WantedKey {
    /// The header that it is sent in.
    pub fn header(&self) -> &str {
        self.header.as_deref().unwrap_or(USUAL_HEADER)
    }

    /// What goes before it in the header. For `Authorization`, that is usually `Bearer `.
    pub fn prefix(&self) -> &str {
        match &self.prefix {
            Some(prefix) => prefix,
            None if self.header().eq_ignore_ascii_case(USUAL_HEADER) => "Bearer ",
            None => "",
        }
    }

    /// What is wrong with the key called `name`, in a manifest that has `network`.
    pub(crate) fn fault(&self, name: &str, network: &[HostGrant]) -> Option<&'static str> {
        let is_word = |word: &str, joiner| {
            (1..=64).contains(&word.len())
                && word
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || c == joiner)
        };
        if !is_word(name, '_') {
            Some("a key's name is up to 64 letters, digits and `_`")
        } else if !self.host.names_one_host() || self.host.under(network).is_none() {
            Some("a key's `host` is one host, which `network` has to allow")
        } else if !is_word(self.header(), '-') {
            Some("a key's `header` is up to 64 letters, digits and `-`")
        } else if self.prefix().len() > 64 || self.prefix().contains(text::is_control) {
            Some("a key's `prefix` is a short text such as \"Bearer \"")
        } else {
            None
        }
    }
}
