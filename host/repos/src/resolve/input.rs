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
        let text = text.trim();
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
        })
    }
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
