//! From what a user typed to the URL that plugins see.

use paddock_common::{Reason, Result};
use paddock_url::{Credentials, Url, authority};

use crate::Repos;

pub(super) struct Input {
    /// For plugins: no secret, a shorthand spelt out, an alias replaced.
    pub(super) url: Url,
    /// For git: the URL as typed, less its secret, query and fragment. A shorthand has none.
    pub(super) typed: Option<String>,
    pub(super) credentials: Option<Credentials>,
    /// What followed `@` after the repository's name.
    pub(super) reference: Option<String>,
}

impl Input {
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
        let (text, reference) = split_reference(text.trim())?;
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
        if let Some(server) = repos.settings.alias(&url.host) {
            server.clone_into(&mut url.host);
        }
        Ok(Self {
            url,
            typed,
            credentials,
            reference: reference.map(str::to_owned),
        })
    }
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
