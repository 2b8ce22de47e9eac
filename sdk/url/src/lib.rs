//! Splits git URLs by syntax alone, and takes their secrets out.
//!
//! The host and the SDK share this crate, so a parser's native tests see the same [`Url`] that the
//! host would send. They share [`Page`] for the same reason. The crate knows no forge.
//!
//! ```
//! use paddock_url::{Url, redact};
//!
//! let url = Url::parse("git@github.com:rust-lang/cargo.git")?;
//! assert_eq!(url.host, "github.com");
//! assert_eq!(url.path(), ["rust-lang", "cargo.git"]);
//! assert!(!redact("https://dev:s3cret@example.com/app").contains("s3cret"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod page;
mod parse;
mod secret;

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

pub use page::{Page, PageKind, RefKind};
pub use parse::decode;
pub use secret::{Credentials, redact};

/// Most clone URLs are shorter, so they are built without being moved.
const USUAL_LENGTH: usize = 96;

/// A repository URL without passwords or tokens. The fields are those of the WIT record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    /// The whole URL.
    pub text: String,
    /// In lower case and without `git+`. The scp form counts as `ssh`.
    pub scheme: String,
    /// The SSH login or the CodeCommit profile.
    pub user: Option<String>,
    /// In lower case and without IPv6 brackets. Empty for `codecommit:` URLs, which name no host.
    pub host: String,
    /// The port, if one was given.
    pub port: Option<u16>,
    /// The percent-decoded path, less trailing slashes and a final `/.git`.
    pub segments: Vec<String>,
    /// What follows `?`.
    pub query: Option<String>,
    /// What follows `#`.
    pub fragment: Option<String>,
}

impl Url {
    /// Parses any URL form that git takes for a remote repository, and drops its secrets.
    ///
    /// ```
    /// let url = paddock_url::Url::parse("https://token@Example.com/team/my%20repo.git/").unwrap();
    /// assert_eq!(url.text, "https://Example.com/team/my%20repo.git/");
    /// assert_eq!(url.host, "example.com");
    /// assert_eq!(url.path(), ["team", "my repo.git"]);
    /// ```
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        parse::parse(text).map(|(url, _)| url)
    }

    /// Like [`Self::parse`], and also returns the credentials of an HTTP or HTTPS URL.
    pub fn parse_with_credentials(text: &str) -> Result<(Self, Option<Credentials>), ParseError> {
        parse::parse(text)
    }

    /// The segments as `&str`, ready for a slice pattern.
    pub fn path(&self) -> Vec<&str> {
        self.segments.iter().map(String::as_str).collect()
    }

    /// Whether this is an HTTP or HTTPS URL, and so may be a page in a browser.
    pub fn is_web(&self) -> bool {
        matches!(self.scheme.as_str(), "https" | "http")
    }

    /// The value of the query parameter `name`, as written.
    pub fn query_value(&self, name: &str) -> Option<&str> {
        self.query
            .as_ref()?
            .split('&')
            .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }
}

/// Why a text is not a repository URL. It never quotes the text, which may hold a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ParseError(&'static str);

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for ParseError {}

/// Joins names with `/`, each percent-encoded: the path of a clone URL.
pub fn encode_path(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut path = String::with_capacity(USUAL_LENGTH);
    push_path(&mut path, names);
    path
}

fn push_path(text: &mut String, names: impl IntoIterator<Item = impl AsRef<str>>) {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~')
        .remove(b'+');
    for (index, name) in names.into_iter().enumerate() {
        if index > 0 {
            text.push('/');
        }
        text.extend(utf8_percent_encode(name.as_ref(), RESERVED));
    }
}

/// A host and port as they are written in a URL, with brackets around an IPv6 address.
pub fn authority(host: &str, port: Option<u16>) -> String {
    let host = if host.contains(':') {
        ["[", host, "]"].concat()
    } else {
        host.to_owned()
    };
    match port {
        Some(port) => format!("{host}:{port}"),
        None => host,
    }
}

/// The SSH clone URL of a forge that follows the convention: `git@host:names`.
pub fn ssh_url(host: &str, names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut url = String::with_capacity(USUAL_LENGTH);
    url.push_str("git@");
    url.push_str(&authority(host, None));
    let colon = url.len();
    url.push(':');
    push_path(&mut url, names);
    // git decodes `%20` only in the `ssh://` form.
    if url[colon..].bytes().any(|byte| byte == b'%') {
        url.replace_range(colon..=colon, "/");
        url.insert_str(0, "ssh://");
    }
    url
}
