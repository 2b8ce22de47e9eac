//! Chooses the URL that git is given.

use paddock_common::{Reason, Result};
use paddock_runtime::{Location, Manifest};
use paddock_url::{Url, authority, encode_path, ssh_url};

use super::{clone_url::CloneUrl, input::Input};

/// How git reaches a forge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// HTTPS.
    Https,
    /// SSH.
    Ssh,
}

/// A plugin's clone URLs, known to be plain HTTPS and SSH URLs on hosts that it declared.
pub(super) struct Remotes {
    https: Option<CloneUrl>,
    ssh: Option<CloneUrl>,
    /// The plugin gave none, and these follow the convention.
    are_guessed: bool,
}

impl Remotes {
    /// Takes the clone URLs out of `location`.
    pub(super) fn take(location: &mut Location, manifest: &Manifest) -> Result<Self> {
        let mut https = location.https_url.take();
        let mut ssh = location.ssh_url.take();
        let are_guessed = https.is_none() && ssh.is_none();
        if are_guessed {
            let repo = format!("{}.git", location.repo);
            let path = || location.namespace.iter().chain([&repo]);
            let server = authority(&location.server, None);
            https = Some(format!("https://{server}/{}", encode_path(path())));
            ssh = Some(ssh_url(&location.server, path()));
        }
        let check = |url: Option<String>, scheme| {
            url.map(|url| CloneUrl::check(url, scheme, manifest))
                .transpose()
        };
        Ok(Self {
            https: check(https, "https")?,
            ssh: check(ssh, "ssh")?,
            are_guessed,
        })
    }

    pub(super) fn choose(
        self,
        input: &Input,
        forced: Option<Protocol>,
        default: Protocol,
    ) -> Result<String> {
        let scheme = input.url.scheme.as_str();
        let is_clone_url = match (scheme, forced) {
            ("https", None | Some(Protocol::Https)) | ("http", None) => !self.is_page(&input.url),
            ("ssh", None | Some(Protocol::Ssh)) | ("git", None) => true,
            // The one remote helper that is let through. Any other scheme is only a plugin's way to
            // name a repository, and would make git run a program of that name.
            _ => forced.is_none() && scheme.starts_with("codecommit"),
        };
        if let Some(typed) = input.typed.as_ref().filter(|_| is_clone_url) {
            return Ok(typed.clone());
        }

        let https = self.https.map(CloneUrl::into_text);
        let ssh = self.ssh.map(CloneUrl::into_text);
        let from_browser = input.typed.is_some() && input.url.is_web();
        match forced {
            Some(Protocol::Https) => https,
            Some(Protocol::Ssh) => ssh,
            None if from_browser && scheme == "http" => {
                https.map(|url| url.replacen("https", "http", 1)).or(ssh)
            }
            None if from_browser || default == Protocol::Https => https.or(ssh),
            None => ssh.or(https),
        }
        .ok_or_else(|| {
            let flag = if forced == Some(Protocol::Ssh) {
                "--ssh"
            } else {
                "--https"
            };
            Reason::PROTOCOL_UNAVAILABLE.error(format!(
                "this forge does not offer that protocol; leave out {flag}"
            ))
        })
    }

    /// A web URL is a page if its path is not that of the HTTPS clone URL.
    fn is_page(&self, url: &Url) -> bool {
        let last = url.segments.last();
        if self.are_guessed && last.is_some_and(|last| last.ends_with(".git")) {
            return false;
        }
        self.https
            .as_ref()
            .is_none_or(|clone| !clone.has_path_of(url))
    }
}
