//! Chooses the URL that git is given.

use paddock_common::{Reason, Result};
use paddock_runtime::{Location, Manifest};
use paddock_url::{Url, authority, encode_path, ssh_url};

use super::input::Input;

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
    https: Option<Url>,
    ssh: Option<Url>,
    /// The plugin gave none, and these follow the convention.
    are_guessed: bool,
}

impl Remotes {
    pub(super) fn check(location: &Location, manifest: &Manifest) -> Result<Self> {
        let check =
            |url: Option<&str>, scheme| url.map(|url| check_one(url, scheme, manifest)).transpose();
        if location.https_url.is_some() || location.ssh_url.is_some() {
            let https = check(location.https_url.as_deref(), "https")?;
            let ssh = check(location.ssh_url.as_deref(), "ssh")?;
            return Ok(Self {
                https,
                ssh,
                are_guessed: false,
            });
        }
        let repo = format!("{}.git", location.repo);
        let path = || location.namespace.iter().chain([&repo]);
        let https = format!(
            "https://{}/{}",
            authority(&location.server, None),
            encode_path(path())
        );
        let ssh = ssh_url(&location.server, path());
        Ok(Self {
            https: check(Some(&https), "https")?,
            ssh: check(Some(&ssh), "ssh")?,
            are_guessed: true,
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

        let https = self.https.map(|url| url.text);
        let ssh = self.ssh.map(|url| url.text);
        let from_browser = input.typed.is_some() && input.url.is_web();
        match forced {
            Some(Protocol::Https) => https,
            Some(Protocol::Ssh) => ssh,
            None if from_browser => https
                .map(|url| [scheme, &url["https".len()..]].concat())
                .or(ssh),
            None if default == Protocol::Https => https.or(ssh),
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
        fn bare(name: &str) -> &str {
            name.strip_suffix(".git").unwrap_or(name)
        }
        if self.are_guessed
            && url
                .segments
                .last()
                .is_some_and(|last| last.ends_with(".git"))
        {
            return false;
        }
        self.https.as_ref().is_none_or(|clone| {
            clone.segments.len() != url.segments.len()
                || !clone
                    .segments
                    .iter()
                    .zip(&url.segments)
                    .all(|(a, b)| bare(a).eq_ignore_ascii_case(bare(b)))
        })
    }
}

fn check_one(text: &str, scheme: &str, manifest: &Manifest) -> Result<Url> {
    let refuse = |why: &str| {
        Reason::CLONE_URL_REFUSED.error(format!(
            "its {scheme} clone URL {:?} is refused: {why}",
            paddock_url::redact(text)
        ))
    };
    let url = Url::parse(text).map_err(|error| refuse(&error.to_string()))?;
    // git and this parser must agree on the host, so nothing unusual is let through. git decodes an
    // SSH URL and then looks for `@[host]` anywhere in it, even in the path.
    let is_plain = url.scheme == scheme
        && url.text == text
        && (text
            .strip_prefix(scheme)
            .is_some_and(|rest| rest.starts_with("://"))
            || !text.contains("://"))
        && (url.query.is_none() && url.fragment.is_none())
        && url
            .user
            .iter()
            .flat_map(|user| user.bytes())
            .all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
        && !(url
            .segments
            .iter()
            .filter(|segment| segment.bytes().any(|byte| matches!(byte, b'[' | b'%'))))
        .any(|segment| segment.contains("@[") || segment.to_ascii_lowercase().contains("%5b"));
    if !is_plain {
        return Err(refuse(&format!("it is not a plain {scheme} URL")));
    }
    require_declared(&url.host, manifest)?;
    Ok(url)
}

pub(super) fn require_declared(host: &str, manifest: &Manifest) -> Result<()> {
    match manifest.serves(host) {
        Some(_) => Ok(()),
        None => Err(Reason::PLUGIN_HOST_UNDECLARED.error(format!(
            "it answered with the host {host:?}, which is not among the `hosts` of its manifest"
        ))),
    }
}
