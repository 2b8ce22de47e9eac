//! Forge plugins: which repository does this URL name, and which of its pages?
//!
//! A forge whose URLs follow patterns needs only a table, given to [`forge_site!`](crate::forge_site).
//! Any other is written as functions for [`forge!`](crate::forge!), which may use a [`Site`] for a part
//! of the work.

mod export;
mod pattern;
mod patterns;
mod site;
mod template;
#[cfg(test)]
mod tests;

pub use paddock_url::{Page, PageKind, RefKind, Url, authority, decode, encode_path, ssh_url};

#[doc(hidden)]
pub use export::{Answer, PageFunctions, Parse, answer_each, ask, describe_each};
pub use patterns::{PatternError, Patterns};
pub use site::Site;

/// A repository's place, `server/namespace…/repo`, and how to clone it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The host name that all of the repository's URLs share.
    pub server: String,
    /// The owner, or the groups from the outermost in. It may be empty.
    pub namespace: Vec<String>,
    /// The repository's own name.
    pub repo: String,
    /// See [`Self::https`].
    pub https_url: Option<String>,
    /// See [`Self::ssh`].
    pub ssh_url: Option<String>,
    /// See [`Self::ignoring_case`].
    pub ignores_case: bool,
    /// See [`Self::with_warning`].
    pub warning: Option<String>,
}

impl Location {
    /// Drops a `.git` from the end of `repo`. Unless one of the clone URLs is set, they are
    /// `https://server/namespace/repo.git` and `git@server:namespace/repo.git`.
    pub fn new(
        server: &str,
        namespace: impl IntoIterator<Item = impl AsRef<str>>,
        repo: &str,
    ) -> Self {
        Self {
            server: server.to_owned(),
            namespace: namespace
                .into_iter()
                .map(|name| name.as_ref().to_owned())
                .collect(),
            repo: repo.strip_suffix(".git").unwrap_or(repo).to_owned(),
            https_url: None,
            ssh_url: None,
            ignores_case: false,
            warning: None,
        }
    }

    /// Sets the HTTPS clone URL. A typed URL with the same path is cloned as typed; any other web
    /// URL is taken for a page, and replaced by this one.
    #[must_use]
    pub fn https(self, url: impl Into<String>) -> Self {
        Self {
            https_url: Some(url.into()),
            ..self
        }
    }

    /// Sets the SSH clone URL, in the `ssh://` or the scp form.
    #[must_use]
    pub fn ssh(self, url: impl Into<String>) -> Self {
        Self {
            ssh_url: Some(url.into()),
            ..self
        }
    }

    /// Says that names which differ only in letter case are one repository on this forge.
    #[must_use]
    pub fn ignoring_case(self) -> Self {
        Self {
            ignores_case: true,
            ..self
        }
    }

    /// Tells the person who typed the URL why this place may be wrong.
    #[must_use]
    pub fn with_warning(self, warning: impl Into<String>) -> Self {
        Self {
            warning: Some(warning.into()),
            ..self
        }
    }
}
