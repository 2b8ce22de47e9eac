//! From a checkout, a directory or a file to its page.

use std::path::{Path, PathBuf};

use paddock_common::{Error, IoContext, Reason, Result};
use paddock_git::{BRANCHES, Checkout, Directories, Origin, Repository, Settings, Source};
use paddock_url::{Page, PageKind, RefKind};
use serde::Serialize;

use super::{branches_of, reviews_of};
use crate::Repos;

/// How many clones of clones are followed on the way to a forge.
const DEEPEST_CLONE: usize = 4;

/// What to link to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LinkRequest {
    /// A file or a directory.
    pub path: PathBuf,
    /// Link to the top of the checkout that `path` is in.
    pub whole_checkout: bool,
    /// The first line to mark.
    pub line: Option<u32>,
    /// The last line of a range.
    pub end_line: Option<u32>,
    /// Name the commit, and not the branch.
    pub permalink: bool,
    /// The remote whose forge it is. By default, the one that the branch follows, or else `origin`.
    pub remote: Option<String>,
    /// What stands in for a checkout whose branch the forge has never seen.
    pub stand_in: Option<StandIn>,
}

/// The ref to name in links for one checkout, such as an agent's workspace.
#[derive(Clone, Debug)]
pub struct StandIn {
    /// The real path of that checkout. A submodule in it keeps its own ref.
    pub checkout: PathBuf,
    /// The remote to use if none is asked for.
    pub remote: Option<String>,
    /// A local branch, or one of the remote's.
    pub branch: Option<String>,
    /// For when there is no branch, or the remote lacks it.
    pub commit: String,
}

/// A page's address. It serialises as the output of `paddock url --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Link {
    /// It is `https` or `http`, on a host that its plugin declared.
    pub url: String,
    /// The name of the remote that it was made from.
    pub remote: String,
    #[serde(serialize_with = "super::serialize")]
    page: Option<Box<Page>>,
}

/// A remote on a forge, and the repository that has it.
struct ForgeRemote {
    origin: Origin,
    git_dir: PathBuf,
}

impl Repos {
    /// The address of a file, a directory or a checkout. It warns of what would make that a dead link.
    pub fn link_to(&self, request: &LinkRequest) -> Result<Link> {
        let (checkout, mut page) = locate(request)?;
        let directories = checkout.directories()?;
        let stand_in = request.stand_in.as_ref();
        let stand_in = stand_in.filter(|given| given.checkout == checkout.path());
        let remote = request
            .remote
            .as_deref()
            .or_else(|| stand_in?.remote.as_deref());
        let remote = self.forge_remote(checkout.path(), &directories, remote)?;
        let source = Source::new(&directories.own);
        let stand_in = stand_in.filter(|_| !request.permalink);

        let commit = match stand_in {
            Some(given) => given.commit.clone(),
            None => source.commit("HEAD")?.ok_or_else(|| {
                Reason::REVISION_NOT_FOUND
                    .error(format!("{} has no commit yet", checkout.path().display()))
            })?,
        };
        let branch = match stand_in {
            Some(given) => given.branch.clone(),
            None if request.permalink => None,
            None => source.head()?.branch_name().map(str::to_owned),
        };
        let branch = branch.map(|name| remote.branch_for(&name)).transpose()?;
        let shown = match branch {
            Some((name, tip)) if tip.is_some() || stand_in.is_none() => {
                if tip.is_none() {
                    log::warn!(
                        "{} had no branch {name} at the last fetch; push it, or the link leads nowhere",
                        remote.origin.name
                    );
                }
                page = page.at(&name, RefKind::Branch);
                tip.unwrap_or(commit)
            }
            _ => {
                remote.warn_unless_it_has(&commit);
                page = page.at(&commit, RefKind::Commit);
                commit
            }
        };
        if let Some(path) = page
            .path
            .as_ref()
            .filter(|path| !source.has_path(&shown, path))
        {
            let name = page.reference.as_deref().unwrap_or_default();
            log::warn!(
                "{name} has no {path} on the forge; commit and push it, or the link leads nowhere"
            );
        }
        page.commit = Some(shown);
        self.link_at(remote.origin, page)
    }

    /// The address of the form that opens a review of `branch` against `base`. `None` if `remote` of the
    /// repository at `path` is on no forge that is known to have one.
    pub fn link_to_new_review(
        &self,
        path: &Path,
        remote: &str,
        branch: &str,
        base: Option<&str>,
    ) -> Result<Option<String>> {
        let origin = self.remote_of(path, Some(remote))?;
        let mut resolver = self.resolver()?;
        let Ok(repository) = resolver.resolve_origin(&origin) else {
            return Ok(None);
        };
        let mut page = Page::new(PageKind::NewReview).at(branch, RefKind::Branch);
        page.base = base.map(str::to_owned);
        resolver.link(repository.clone_url(), &page)
    }

    /// The remote `name` of the repository at `path`. By default, the one that its branch follows, or
    /// else `origin`, or else the first.
    pub fn remote_of(&self, path: &Path, name: Option<&str>) -> Result<Origin> {
        let repository = Repository::at(path).ok_or_else(|| not_in_checkout(path))?;
        self.choose_remote(path, &repository.directories()?, name)
    }

    fn choose_remote(
        &self,
        path: &Path,
        directories: &Directories,
        name: Option<&str>,
    ) -> Result<Origin> {
        let remotes = self.git_settings()?.all_in(directories)?;
        let is_wanted = |remote: &&Origin| name.is_none_or(|name| remote.name == name);
        if let Some(remote) = remotes.iter().find(is_wanted) {
            return Ok(remote.clone());
        }
        let names: Vec<&str> = remotes.iter().map(|remote| remote.name.as_str()).collect();
        let path = path.display();
        Err(Reason::REMOTE_NOT_FOUND.error(match name {
            Some(name) if !names.is_empty() => {
                format!("{path} has no remote {name:?}; it has {}", names.join(", "))
            }
            _ => format!("{path} has no remote; add one with `git remote add origin URL`"),
        }))
    }

    /// A clone of a repository on this machine, such as an agent's, has that repository's remotes.
    fn forge_remote(
        &self,
        path: &Path,
        directories: &Directories,
        name: Option<&str>,
    ) -> Result<ForgeRemote> {
        let mut path = path.to_owned();
        let mut directories = directories.clone();
        for _ in 0..DEEPEST_CLONE {
            let chosen = self.choose_remote(&path, &directories, name);
            let way_on = chosen
                .clone()
                .or_else(|_| self.choose_remote(&path, &directories, None));
            let local = way_on.ok().filter(|remote| !remote.stored.contains(':'));
            let Some(parent) = local.and_then(|remote| repository_at(&path.join(remote.stored)))
            else {
                break;
            };
            directories = parent.directories()?;
            path = parent.path().to_owned();
        }
        Ok(ForgeRemote {
            origin: self.choose_remote(&path, &directories, name)?,
            git_dir: directories.own,
        })
    }

    fn link_at(&self, origin: Origin, mut page: Page) -> Result<Link> {
        let mut resolver = self.resolver()?;
        let repository = resolver.resolve_origin(&origin)?;
        let mut url = resolver.link(repository.clone_url(), &page)?;
        if url.is_none() && page.path.is_none() && page.ref_kind == Some(RefKind::Branch) {
            page = Page::new(PageKind::Directory);
            url = resolver.link(repository.clone_url(), &page)?;
        }
        let url = url.ok_or_else(|| no_such_page(&repository, &page))?;
        Ok(Link {
            url,
            remote: origin.name,
            page: Some(Box::new(page)),
        })
    }
}

impl ForgeRemote {
    /// What the remote calls the local branch `name`, and its commit there as of the last fetch.
    fn branch_for(&self, name: &str) -> Result<(String, Option<String>)> {
        let source = Source::new(&self.git_dir);
        let tip = |name: &str| source.commit(&format!("{}/{name}", branches_of(&self.origin.name)));
        // A new branch often follows the one that it was made from, and is pushed under its own name.
        if let Some(commit) = tip(name)? {
            return Ok((name.to_owned(), Some(commit)));
        }
        let settings = Settings::in_git_dir(&self.git_dir)?;
        let setting = |key| settings.get(&format!("branch.{name}.{key}"));
        let followed = setting("merge").filter(|_| setting("remote") == Some(&self.origin.name));
        match followed.and_then(|full| full.strip_prefix(BRANCHES)) {
            Some(upstream) => Ok((upstream.to_owned(), tip(upstream)?)),
            None => Ok((name.to_owned(), None)),
        }
    }

    fn warn_unless_it_has(&self, commit: &str) {
        let source = Source::new(&self.git_dir);
        let has = |directories: &[&str]| {
            source
                .is_reached_under(commit, directories)
                .unwrap_or(false)
        };
        let name = &self.origin.name;
        if has(&[&branches_of(name), &reviews_of(name)]) {
            return;
        }
        let who = if has(&["refs/remotes"]) {
            format!("another remote, but not {name},")
        } else {
            "no remote".to_owned()
        };
        log::warn!(
            "{who} had the commit {commit:.12} at the last fetch; push it, or the link leads nowhere"
        );
    }
}

/// The checkout that the request's path is in, and the page as far as the path says.
fn locate(request: &LinkRequest) -> Result<(Checkout, Page)> {
    let given = &request.path;
    let is_directory = given.symlink_metadata().cannot("find", given)?.is_dir();
    // A symlink has a page of its own, unless it is the way to a checkout.
    let as_named = match (given.parent(), given.file_name()) {
        (Some(parent), Some(name)) if !is_directory => {
            let parent = Path::new(".").join(parent);
            parent.canonicalize().cannot("find", given)?.join(name)
        }
        _ => given.canonicalize().cannot("find", given)?,
    };
    let directory = if is_directory {
        &as_named
    } else {
        as_named.parent().unwrap_or(&as_named)
    };
    let (path, checkout) = match Checkout::around(directory) {
        Some(checkout) => (as_named, checkout),
        None => {
            let real = given.canonicalize().cannot("find", given)?;
            let checkout = Checkout::around(&real).ok_or_else(|| not_in_checkout(&real))?;
            (real, checkout)
        }
    };
    if request.whole_checkout {
        return Ok((checkout, Page::new(PageKind::Directory)));
    }

    let below = path.strip_prefix(checkout.path()).unwrap_or(&path);
    let unlinkable =
        |why| Reason::PAGE_UNAVAILABLE.error(format!("{} has no page: {why}", path.display()));
    let below = below
        .to_str()
        .ok_or_else(|| unlinkable("its name is not UTF-8"))?;
    if below.split('/').any(|name| name == ".git") {
        return Err(unlinkable("it is one of git's own files"));
    }
    let is_directory = path.symlink_metadata().is_ok_and(|found| found.is_dir());
    let page = match (is_directory, request.line) {
        (true, None) => Page::new(PageKind::Directory),
        (true, Some(_)) => {
            return Err(Reason::USAGE.error(format!(
                "{} is a directory, and has no lines",
                given.display()
            )));
        }
        (false, None) => Page::new(PageKind::File),
        (false, Some(line)) => Page::new(PageKind::File).with_lines(line, request.end_line),
    };
    Ok((checkout, page.with_path(below)))
}

/// The repository that a local remote names, by its top or by its `.git`.
fn repository_at(path: &Path) -> Option<Repository> {
    let top = path.parent().filter(|_| path.ends_with(".git"));
    Repository::at(top.unwrap_or(path))
}

fn not_in_checkout(path: &Path) -> Error {
    Reason::NOT_A_REPOSITORY.error(format!("{} is in no git checkout", path.display()))
}

fn no_such_page(repository: &crate::Repository, page: &Page) -> Error {
    let (plugin, server, kind) = (repository.plugin(), repository.server(), page.kind.as_str());
    Reason::PAGE_UNAVAILABLE.error(format!(
        "plugin {plugin} knows no page of a {kind} on {server}; name its forge under [plugins.forges.hosts] \
         in config.toml, or give it a `{kind}` pattern in a [[plugins.forges.site]]"
    ))
}
