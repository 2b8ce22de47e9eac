//! Jobs that reach a remote repository. Each has a worker of its own, behind a proxy, which sees no
//! setting, hook or work tree of the tenant's.

use std::path::Path;

use paddock_common::{Config, Digest, Dirs, Error, IoContext, Reason, Result};
use paddock_git::{
    Checkout, CleanRepository, CloneOptions, Head, Overwrite, Refs, Transfer, is_branch_name,
};
use paddock_repos::{Overrides, Protocol, Repos, Repository};
use paddock_runtime::Runtime;
use paddock_url::{Credentials, Url, authority, encode_path};

use crate::{
    answers::{Cloned, Fetched, Pushed, warnings},
    jobs::{GitCredentials, Remote},
    layout,
};

/// Who commits, until a tenant says otherwise.
pub(crate) const USUAL_IDENTITY: [(&str, &str); 2] = [
    ("user.name", "Paddock"),
    ("user.email", "paddock@localhost"),
];

const ORIGIN: &str = "origin";

/// A remote, as git is to be given it.
struct Address {
    url: Url,
    /// Made from the parts of `url`, and so without credentials.
    text: String,
    given: Option<GitCredentials>,
    in_url: Option<Credentials>,
}

pub(crate) fn clone(session: &Path, remote: Remote, branch: Option<String>) -> Result<Cloned> {
    let found = resolve(remote.url.as_deref().unwrap_or_default())?;
    let address = Address::new(found.clone_url(), remote.credentials, found.credentials())?;
    let mut options = CloneOptions::default();
    options.branch = branch;
    options.skip_submodules = true;
    options.settings = [
        USUAL_IDENTITY[0],
        USUAL_IDENTITY[1],
        // So that a commit which only a tag of the origin reaches does not count as unsaved.
        (
            "remote.origin.fetch",
            "+refs/tags/*:refs/remotes/origin-tags/*",
        ),
        // Later checkouts have no network. They leave a pointer for a file that was not fetched.
        ("lfs.skipDownloadErrors", "true"),
        ("lfs.transfer.maxRetries", "1"),
    ]
    .map(|(key, value)| (key.to_owned(), value.to_owned()))
    .into();
    let target = session.join(layout::REPOSITORY);
    let transfer = address.transfer();
    transfer.clone_into(&address.text, &target, &options)?;
    let problems = Checkout::at(&target).map(|checkout| transfer.complete(&checkout));
    Ok(Cloned {
        repo_url: address.text,
        server: found.server().to_owned(),
        namespace: found.namespace().map(str::to_owned).collect(),
        repo: found.repo().to_owned(),
        warnings: warnings(problems.unwrap_or_default()),
    })
}

/// Fetches into the session's staging directory. `branch` is the one that its repository is on.
pub(crate) fn fetch(
    session: &Path,
    remote: Remote,
    origin: &str,
    known: Refs,
    branch: Option<String>,
) -> Result<Fetched> {
    let address = Address::of(remote, origin)?;
    let name = address.name_beside(origin);
    let unborn = Head::Branch("refs/heads/unborn".to_owned());
    let staging = layout::staging(session);
    let clean = CleanRepository::create(&staging, &layout::git_dir(session), known, &unborn)?;
    let branch = branch.filter(|_| name == ORIGIN);
    let problems = clean.fetch(address.transfer(), &name, &address.text, branch.as_deref())?;
    Ok(Fetched {
        repo_url: address.text,
        remote: name,
        warnings: warnings(problems),
    })
}

pub(crate) fn push(
    session: &Path,
    remote: Remote,
    origin: &str,
    known: Refs,
    commit: String,
    branch: String,
    force: bool,
) -> Result<Pushed> {
    require_branch_name(&branch)?;
    let address = Address::of(remote, origin)?;
    let name = address.name_beside(origin);
    let top = tempfile::tempdir().cannot("create", "a git directory")?;
    let head = Head::Detached(commit.clone());
    let clean = CleanRepository::create(top.path(), &layout::git_dir(session), known, &head)?;
    let overwrite = if force {
        Overwrite::IfUnchanged
    } else {
        Overwrite::Never
    };
    clean
        .push(address.transfer(), &name, &address.text, &branch, overwrite)
        .map_err(with_advice)?;
    Ok(Pushed {
        repo_url: address.text,
        remote: name,
        branch,
        commit,
    })
}

pub(crate) fn require_branch_name(name: &str) -> Result<()> {
    if is_branch_name(name) {
        return Ok(());
    }
    Err(Reason::REQUEST_INVALID.error(format!(
        "git takes no branch named {name:?}; use a name such as fix/login"
    )))
}

fn with_advice(error: Error) -> Error {
    if *error.reason() != Reason::PUSH_REJECTED {
        return error;
    }
    Reason::PUSH_REJECTED.error(format!(
        "{}\nIf the branch has moved, POST …/fetch on the session, and then merge it or push with \"force\": true.",
        error.message()
    ))
}

/// The repository that `typed` names, by its web address, since a tenant has no SSH key.
fn resolve(typed: &str) -> Result<Repository> {
    let mut dirs = Dirs::under(layout::PLUGINS);
    dirs.state = "/tmp/state".into();
    let runtime = Runtime::trusting_lent_cache(Config::load(dirs)?);
    let repos = Repos::new(runtime, &Overrides::default())?;
    let found = repos.resolver()?.resolve(typed)?;
    if Url::parse(found.clone_url()).is_ok_and(|url| url.is_web()) {
        return Ok(found);
    }
    repos
        .resolver()?
        .forcing(Some(Protocol::Https))
        .resolve(typed)
}

impl Address {
    fn of(remote: Remote, origin: &str) -> Result<Self> {
        let Some(typed) = &remote.url else {
            return Self::new(origin, remote.credentials, None);
        };
        let found = resolve(typed)?;
        Self::new(found.clone_url(), remote.credentials, found.credentials())
    }

    fn new(url: &str, given: Option<GitCredentials>, in_url: Option<&Credentials>) -> Result<Self> {
        let url = Url::parse(url).map_err(|error| Reason::URL_INVALID.error(error.to_string()))?;
        let text = format!(
            "{}://{}/{}",
            url.scheme,
            authority(&url.host, url.port),
            encode_path(&url.segments)
        );
        Ok(Self {
            url,
            text,
            given,
            in_url: in_url.cloned(),
        })
    }

    /// What this remote is called in a session that was cloned from `origin`.
    fn name_beside(&self, origin: &str) -> String {
        let plain = self.text.trim_end_matches(".git");
        if plain == origin.trim_end_matches(".git") {
            return ORIGIN.to_owned();
        }
        format!("remote-{}", &Digest::of(plain).hex()[..8])
    }

    fn transfer(&self) -> Transfer<'_> {
        let transfer = Transfer::new(&|_| {}).unattended(&self.url);
        match (&self.given, &self.in_url) {
            (Some(given), _) => {
                transfer.with_login(&self.url, &given.username, Some(&given.password))
            }
            (None, Some(credentials)) => transfer.with_credentials(&self.url, credentials),
            (None, None) => transfer,
        }
    }
}
