//! Forge plugins: which repository does this URL name?

pub use paddock_url::{Url, authority, encode_path, ssh_url};

use crate::{Result, bindings::forge::exports::paddock::plugin::forge as wit};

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
}

/// Exports `fn(&Url) -> Result<Option<Location>>` as a forge plugin.
///
/// `Ok(None)` passes the URL to the next plugin, and an error ends the search.
#[macro_export]
macro_rules! forge {
    ($parse:path) => {
        const _: () = {
            use $crate::bindings::forge::exports::paddock::plugin::forge as wit;

            #[allow(dead_code)]
            struct Plugin;

            impl wit::Guest for Plugin {
                fn parse(urls: Vec<wit::Url>) -> Vec<$crate::forge::Answer> {
                    $crate::forge::answer_each(urls, $parse)
                }
            }

            #[cfg(target_family = "wasm")]
    $crate::bindings::forge::export_forge!(Plugin with_types_in $crate::bindings::forge);
        };
        // Keeps the function in use on targets where nothing is exported.
        const _: fn(&$crate::forge::Url) -> $crate::Result<Option<$crate::forge::Location>> =
            $parse;
    };
}

#[doc(hidden)]
pub type Answer = Result<Option<wit::Location>, wit::Failure>;

#[doc(hidden)]
pub fn answer_each(
    urls: Vec<wit::Url>,
    parse: fn(&Url) -> Result<Option<Location>>,
) -> Vec<Answer> {
    let answer = |wit::Url {
                      text,
                      scheme,
                      user,
                      host,
                      port,
                      segments,
                      query,
                      fragment,
                  }| {
        let found = parse(&Url {
            text,
            scheme,
            user,
            host,
            port,
            segments,
            query,
            fragment,
        })?;
        Ok(found.map(
            |Location {
                 server,
                 namespace,
                 repo,
                 https_url,
                 ssh_url,
                 ignores_case,
             }| {
                let attributes =
                    Vec::from_iter(ignores_case.then(|| ("case".into(), "insensitive".into())));
                wit::Location {
                    server,
                    namespace,
                    repo,
                    https_url,
                    ssh_url,
                    attributes,
                }
            },
        ))
    };
    urls.into_iter().map(answer).collect()
}
