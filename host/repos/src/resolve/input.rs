//! From what a user typed to the URL that plugins see.

use paddock_common::{Reason, Result};
use paddock_url::{Credentials, Url, authority};

use crate::Repos;

/// What lists and spreadsheets put between two values.
pub(super) const SEPARATORS: [char; 2] = [',', ';'];

pub(super) struct Input {
    /// For plugins: no secret, a shorthand spelt out, an alias replaced.
    pub(super) url: Url,
    /// For git: the URL as typed, less its secret, query and fragment. A shorthand has none.
    pub(super) typed: Option<String>,
    pub(super) credentials: Option<Credentials>,
    /// What followed `@` after the repository's name.
    pub(super) reference: Option<String>,
    uncut: Option<Box<Url>>,
    /// It is from a line of a list with more than a plain URL, where a comma is more likely a separator than a part of a name.
    pub(super) is_listed: bool,
}

impl Input {
    /// Like [`Self::parse`], for a line that may have a comma or a comment after its URL.
    pub(super) fn parse_line(line: &str, repos: &Repos) -> Result<Self> {
        if is_url_alone(line) || line.len() > repos.config().limits().url() {
            return Self::parse(line, repos);
        }
        let line = line.trim();
        let (url, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || SEPARATORS.contains(&c));
        if !rest.is_empty() && !rest.starts_with('#') {
            return Err(Reason::URL_INVALID.error(
                "more follows its URL; put one URL on a line, start a note with ` #`, and write a space in a name as %20",
            ));
        }
        Ok(Self {
            is_listed: true,
            ..Self::parse(url.trim_end_matches(SEPARATORS), repos)?
        })
    }

    pub(super) fn parse(text: &str, repos: &Repos) -> Result<Self> {
        let limit = repos.config().limits().url();
        if text.len() > limit {
            return Err(
                Reason::URL_TOO_LONG.error(format!("it is over the limit of {limit} bytes"))
            );
        }
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(Reason::URL_INVALID
                .error("it was in an encoding other than UTF-8; save the list as UTF-8"));
        }
        let (address, reference) = split_reference(text.trim())?;
        let mut input = Self::without_reference(address, repos)?;
        if let Some(reference) = reference {
            let uncut = Self::without_reference(text.trim(), repos);
            input.uncut = uncut.ok().map(|whole| Box::new(whole.url));
            input.reference = Some(reference.to_owned());
        }
        Ok(input)
    }

    fn without_reference(text: &str, repos: &Repos) -> Result<Self> {
        let spelt_out = spell_out(text, repos)?;
        let (mut url, credentials) =
            Url::parse_with_credentials(spelt_out.as_deref().unwrap_or(text))
                .map_err(|error| Reason::URL_INVALID.error(error.to_string()))?;

        let typed = spelt_out.is_none().then(|| {
            let address = url.text.split(['?', '#']).next().unwrap_or_default();
            // Package managers write `git+https`, which git itself does not know.
            match address.split_once("://") {
                Some((_, rest)) if url.scheme != "ssh" => [&url.scheme, "://", rest].concat(),
                _ => address.to_owned(),
            }
        });
        if let Some(full) = expand_git_alias(text, &url, repos) {
            url = full;
        }
        if let Some(server) = repos.settings.alias(&url.host) {
            server.clone_into(&mut url.host);
        }
        Ok(Self {
            url,
            typed,
            credentials,
            reference: None,
            uncut: None,
            is_listed: false,
        })
    }

    /// The URL with what followed its `@`, for when that has turned out to be no ref.
    pub(super) fn whole_url(&self) -> &Url {
        self.uncut.as_deref().unwrap_or(&self.url)
    }

    /// Whether it was typed as `OWNER/REPO` or `HOST/OWNER/REPO`.
    pub(super) fn is_shorthand(&self) -> bool {
        self.typed.is_none()
    }
}

/// Whether `line` has no white space and no separator. Nearly every line of a long list is like that.
fn is_url_alone(line: &str) -> bool {
    for byte in line.as_bytes() {
        if matches!(byte, 0..=b' ' | b',' | b';' | 0x7F..) {
            return false;
        }
    }
    true
}

/// The URL that git makes of a short alias such as `work:team/app`, by the user's `insteadOf` rules.
///
/// A rule for a real host's name only changes the way there, as to a mirror, and moves no checkout.
/// So git's settings are not even read for one.
fn expand_git_alias(text: &str, url: &Url, repos: &Repos) -> Option<Url> {
    let may_be_alias = !url.host.contains('.') && !url.host.contains(':') && !url.host.is_empty();
    if !may_be_alias || repos.settings.alias(&url.host).is_some() {
        return None;
    }
    Url::parse(&repos.git_settings().ok()?.rewrite(text)?).ok()
}

/// Parts `owner/repo@REF` or `…/repo.git@REF` into the repository and the ref. Anywhere else an `@`
/// belongs to a login or to a name.
fn split_reference(text: &str) -> Result<(&str, Option<&str>)> {
    if !text.contains('@') {
        return Ok((text, None));
    }
    let address = text.split(['?', '#']).next().unwrap_or(text);
    let Some(at) = position_of_reference(address) else {
        return Ok((text, None));
    };
    let reference = &address[at + 1..];
    let is_forbidden = |c: char| c.is_control() || r" ~^:*[\".contains(c);
    if reference.is_empty() || reference.starts_with(['-', '+']) || reference.contains(is_forbidden)
    {
        return Err(Reason::URL_INVALID.error("what follows its `@` is no branch, tag or commit"));
    }
    Ok((&address[..at], Some(reference)))
}

fn position_of_reference(address: &str) -> Option<usize> {
    let first = address.split('/').next()?;
    let path_start = match (address.find("://"), first.find(':')) {
        (Some(scheme), _) => scheme + 3 + address[scheme + 3..].find('/')?,
        (None, Some(colon)) if first[..colon].contains('@') => colon,
        // Up to its first slash, `me:token.git@host/repo` is a login.
        (None, _) => first.len(),
    };
    let is_shorthand = !first.contains(':');
    let mut marks = address[path_start..]
        .match_indices('@')
        .map(|(at, _)| path_start + at);
    marks.find(|&at| {
        let before = &address[..at];
        before.ends_with(".git") || (is_shorthand && !before.ends_with('/'))
    })
}

/// The HTTPS URL for `owner/repo` or `host/owner/repo`, and `None` for any other form.
fn spell_out(text: &str, repos: &Repos) -> Result<Option<String>> {
    let invalid = |why| Err(Reason::URL_INVALID.error(why));
    let (first, rest) = text.split_once('/').unwrap_or((text, ""));
    if first.contains(':') || text.is_empty() || text.starts_with(['/', '.', '~']) {
        return Ok(None);
    }
    if first.contains('@') {
        return invalid(
            "it has a user but no scheme; write user@host:path, or start it with https://",
        );
    }
    if rest.is_empty() {
        return invalid("expected a URL, OWNER/REPO or HOST/OWNER/REPO");
    }
    let names_host = first.contains('.') || rest.trim_end_matches('/').contains('/');
    Ok(Some(if names_host {
        ["https://", text].concat()
    } else {
        [
            "https://",
            &authority(&repos.settings.default_server.0, None),
            "/",
            text,
        ]
        .concat()
    }))
}
