//! Commands that talk to a remote.

use std::{
    num::NonZeroU32,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};
use paddock_url::{Credentials, Url, authority};

use crate::{BRANCHES, Checkout, command::Git};

/// Reads the secret from the environment, so that it is on no command line. git-lfs may put variables
/// with `GIT_` in their names into its logs, so these have none.
const HELPER: &str = r#"!f() { test "$1" != get || printf 'username=%s\npassword=%s\n' "$PADDOCK_REMOTE_USER" "$PADDOCK_REMOTE_PASSWORD"; }; f"#;

/// What to fetch.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CloneOptions {
    /// Only this many commits.
    pub depth: Option<NonZeroU32>,
    /// This branch or tag instead of the default branch.
    pub branch: Option<String>,
    /// A partial clone, by a filter such as `blob:none`.
    pub filter: Option<String>,
    /// Leave submodules out.
    pub skip_submodules: bool,
    /// Keys and values for the new repository's own configuration.
    pub settings: Vec<(String, String)>,
}

/// How a command reaches its remote.
#[derive(Clone, Copy)]
pub struct Transfer<'a> {
    /// The URL, the user and the password.
    credentials: Option<(&'a Url, &'a str, Option<&'a str>)>,
    unattended: Option<&'a Url>,
    progress: &'a dyn Fn(&str),
}

impl<'a> Transfer<'a> {
    /// `progress` gets each line that git prints as it works.
    pub fn new(progress: &'a dyn Fn(&str)) -> Self {
        Self {
            credentials: None,
            unattended: None,
            progress,
        }
    }

    /// For a server, which has nobody to ask and no SSH key. git speaks only HTTPS, and HTTP too if `url`
    /// does. A checkout leaves LFS files as pointers, for [`Self::complete`] to fetch.
    #[must_use]
    pub fn unattended(self, url: &'a Url) -> Self {
        Self {
            unattended: Some(url),
            ..self
        }
    }

    /// Offers `credentials` to the scheme, host and port of `url`, and to no other: a submodule
    /// elsewhere does not get them. The user's own helpers do not see them, and so cannot store them.
    #[must_use]
    pub fn with_credentials(self, url: &'a Url, credentials: &'a Credentials) -> Self {
        self.with_login(url, &credentials.user, credentials.password.as_deref())
    }

    /// Like [`Self::with_credentials`], for those that were not in a URL.
    #[must_use]
    pub fn with_login(self, url: &'a Url, user: &'a str, password: Option<&'a str>) -> Self {
        Self {
            credentials: Some((url, user, password)),
            ..self
        }
    }

    /// Clones `url` into the new directory `target`.
    pub fn clone_into(self, url: &str, target: &Path, options: &CloneOptions) -> Result<()> {
        let filters_submodules = options.filter.is_some() && !options.skip_submodules;
        self.run(&Git::new, &|git| {
            git.args(["clone", "--progress", "--origin=origin"])
                .args(options.depth.map(|depth| format!("--depth={depth}")))
                .args(
                    options
                        .branch
                        .as_ref()
                        .map(|branch| format!("--branch={branch}")),
                )
                .args(
                    options
                        .settings
                        .iter()
                        .map(|(key, value)| format!("--config={key}={value}")),
                )
                .args((!options.skip_submodules).then_some("--recurse-submodules"))
                .args(
                    options
                        .filter
                        .iter()
                        .map(|filter| format!("--filter={filter}")),
                )
                .args(filters_submodules.then_some("--also-filter-submodules"))
                .args(["--", url])
                .arg(target)
        })
    }

    /// Like [`Self::clone_into`], at `reference`: a branch, a tag, a commit, or a full name such as
    /// `refs/pull/1/head`.
    pub fn clone_at(
        self,
        url: &str,
        reference: &str,
        target: &Path,
        options: &CloneOptions,
    ) -> Result<()> {
        let mut cloning = options.clone();
        let name = reference.strip_prefix(BRANCHES).unwrap_or(reference);
        let may_be_commit = name.len() >= 7 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !may_be_commit && !name.starts_with("refs/") && name != "HEAD" {
            cloning.branch = Some(name.to_owned());
            return self.clone_into(url, target, &cloning);
        }

        cloning.skip_submodules = true;
        self.clone_into(url, target, &cloning)?;
        let checkout =
            Checkout::at(target).ok_or_else(|| Reason::GIT_FAILED.error("git made no checkout"))?;
        let is_here = |name: &str| {
            checkout
                .commit_named(name)
                .is_ok_and(|commit| commit.is_some())
        };
        let mut revision = name;
        if !is_here(name) && !is_here(&format!("origin/{name}")) {
            let depth = options.depth.map(|depth| format!("--depth={depth}"));
            let mut fetch = vec!["fetch", "--progress"];
            fetch.extend(depth.as_deref());
            fetch.extend(["--", "origin", name]);
            self.run_in(&checkout, &fetch)?;
            revision = "FETCH_HEAD";
        }
        self.run_in(&checkout, &["checkout", "--quiet", revision, "--"])?;
        self.update_submodules(&checkout, options, &[])
    }

    /// Runs a git command in `checkout` that may reach its remotes.
    pub(crate) fn run_in(self, checkout: &Checkout, arguments: &[&str]) -> Result<()> {
        self.run(&|| checkout.git(), &|git| git.args(arguments))
    }

    /// Checks out the submodules at the commits that `checkout` records, but for those that are `spared`.
    pub(crate) fn update_submodules(
        self,
        checkout: &Checkout,
        options: &CloneOptions,
        spared: &[PathBuf],
    ) -> Result<()> {
        if options.skip_submodules || !checkout.path().join(".gitmodules").exists() {
            return Ok(());
        }
        let exclusions: Vec<String> = spared
            .iter()
            .map(|path| format!(":(exclude,literal){}", path.display()))
            .collect();
        let mut update = vec![
            "submodule",
            "update",
            "--init",
            "--recursive",
            "--progress",
            "--",
        ];
        update.extend(exclusions.iter().map(String::as_str));
        self.run_in(checkout, &update)
    }

    fn restrict(self, git: Git) -> Git {
        let git = git.config("protocol.ext.allow", "never");
        let Some(url) = self.unattended else {
            return git;
        };
        let protocols = if url.scheme == "http" {
            "http:https"
        } else {
            "https"
        };
        // A submodule on the same host is often given by its SSH address.
        let instead = format!(
            "url.{}://{}/.insteadOf",
            url.scheme,
            authority(&url.host, url.port)
        );
        git.env("GIT_ALLOW_PROTOCOL", protocols)
            .env("GIT_TERMINAL_PROMPT", "0")
            .env("GIT_LFS_SKIP_SMUDGE", "1")
            .config(&instead, &format!("git@{}:", url.host))
            .config(&instead, &format!("ssh://git@{}/", url.host))
    }

    pub(crate) fn run(self, start: &dyn Fn() -> Git, command: &dyn Fn(Git) -> Git) -> Result<()> {
        self.run_with(start, &|git, progress| command(git).stream(progress))
    }

    /// Like [`Self::run`], where `finish` completes the command and runs it.
    pub(crate) fn run_with<T>(
        self,
        start: &dyn Fn() -> Git,
        finish: &impl Fn(Git, &dyn Fn(&str)) -> Result<T>,
    ) -> Result<T> {
        let start = || self.restrict(start());
        let Some((url, user, password)) = self.credentials else {
            return finish(start(), self.progress);
        };
        let key = format!(
            "credential.{}://{}.helper",
            url.scheme,
            authority(&url.host, url.port)
        );
        // An empty helper clears the list.
        let git = start().config(&key, "").config(&key, HELPER);
        let git = git
            .env("PADDOCK_REMOTE_USER", user)
            .env("PADDOCK_REMOTE_PASSWORD", password.unwrap_or(""));
        // A server may echo what it was sent. Very short texts would match everywhere.
        let secrets = || {
            [Some(user), password]
                .into_iter()
                .flatten()
                .filter(|secret| secret.len() > 3)
        };
        let hide = |text: &str| {
            secrets().fold(text.to_owned(), |text, secret| text.replace(secret, "***"))
        };
        match finish(git, &|line| (self.progress)(&hide(line))) {
            // A lone name was no token after all, but a login: the user's helpers have the password.
            Err(_) if password.is_none() => finish(start(), self.progress),
            outcome => outcome,
        }
        .map_err(|error| error.reason().clone().error(hide(error.message())))
    }
}
