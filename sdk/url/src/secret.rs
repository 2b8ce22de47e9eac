//! The places in a URL where secrets hide.

use std::fmt;

/// What stood before the `@` of an HTTP or HTTPS URL, percent-decoded.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Credentials {
    /// A login or a token: with no password, the two cannot be told apart.
    pub user: String,
    /// What followed the first `:`.
    pub password: Option<String>,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Credentials(***)")
    }
}

/// Any text, malformed or not, with everything hidden that could be a URL's secret.
pub fn redact(text: &str) -> String {
    let is_scheme = |scheme: &str| {
        scheme
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"+-.".contains(&b))
    };
    let start = text
        .find("://")
        .filter(|&end| is_scheme(&text[..end]))
        .map_or(0, |end| end + 3);
    let (scheme, rest) = text.split_at(start);
    let query = rest.find(['?', '#']).unwrap_or(rest.len());
    match rest.rfind('@') {
        // Either a password with a `?` in it, or a query with an `@`: both sides are suspect.
        Some(at) if at > query => format!("{scheme}***"),
        Some(at) if &rest[..at] != "git" => format!("{scheme}***{}", &rest[at..query]),
        _ => format!("{scheme}{}", &rest[..query]),
    }
}

/// A query or fragment without parameters such as `private_token`, or `None` if nothing is left.
pub(crate) fn public_parameters(parameters: &str) -> Option<String> {
    const TELLING: [&str; 9] = [
        "token",
        "pass",
        "pwd",
        "secret",
        "key",
        "sig",
        "auth",
        "jwt",
        "credential",
    ];
    let is_secret = |pair: &str| {
        // Every `=` is tried, for a fragment that holds a query of its own.
        pair.rsplit('=').skip(1).any(|name| {
            TELLING
                .iter()
                .any(|word| name.to_ascii_lowercase().contains(word))
        })
    };
    let kept = parameters
        .split('&')
        .filter(|pair| !is_secret(pair))
        .collect::<Vec<_>>()
        .join("&");
    (!kept.is_empty()).then_some(kept)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn redaction_leaves_no_secret_however_broken_the_url() {
        for text in [
            "https://me:s3cret@host/a",
            "https://s3cret@",
            "https://me:s3cret/x@host/a",
            "https://me:s3cret?x@host/a",
            "https://me:a@s3cret@host",
            "me:s3cret@host/a://b",
            "https://host/a?private_token=s3cret",
            "https://host/a?mail=a@b&token=s3cret",
        ] {
            assert!(
                !redact(text).contains("s3cret"),
                "{text} gave {}",
                redact(text)
            );
        }
        assert_eq!(redact("git@host:a/b"), "git@host:a/b");
        assert_eq!(redact("https://me:pw@host/a?b"), "https://***@host/a");
    }
}
