//! A session's own part in a fetch and in a push, which needs no network.

use std::path::Path;

use paddock_common::{Reason, Result, nofollow, store};
use paddock_git::{BRANCHES, Head, RefFiles, RefUpdate, Refs, Source, branch_ref};

use super::{Session, checkout};
use crate::{
    Id,
    answers::{Known, Pushed, warnings},
    layout,
};

const LFS_OBJECTS: &str = "lfs/objects";

impl Session {
    /// What the repository has of its remotes.
    pub(crate) fn known(&self) -> Result<Known> {
        let git_dir = layout::git_dir(&self.path);
        // A transfer's sandbox is given this directory.
        nofollow::create_dir(&git_dir.join(LFS_OBJECTS))?;
        let source = Source::new(&git_dir);
        let head = source.head()?;
        let branch = head.branch_name();
        let mut refs = source.list_under(&["refs/remotes/", "refs/tags/"])?.refs;
        refs.retain(|name, _| !name.starts_with("refs/tags/paddock-saved/"));
        Ok(Known {
            refs,
            branch: branch.map(str::to_owned),
        })
    }

    /// Leaves an empty staging directory, whatever an earlier fetch left.
    pub(crate) fn clear_staging(&self) -> Result<()> {
        let staging = layout::staging(&self.path);
        store::remove_tree(&staging)?;
        nofollow::create_dir(&staging)
    }

    /// Takes in what was fetched, and moves the repository's own branch forward. Returns warnings.
    pub(crate) fn take_fetched(&self, remote: &str) -> Result<Vec<String>> {
        let staging = layout::staging(&self.path);
        let git_dir = layout::git_dir(&self.path);
        let repository = checkout(&self.repository())?;
        move_files(
            &staging.join(".git").join(LFS_OBJECTS),
            &git_dir.join(LFS_OBJECTS),
        )?;
        let source = Source::new(&git_dir);
        let upstream = source
            .head()?
            .branch_name()
            .map(|name| format!("refs/remotes/origin/{name}"));
        let tip = source.commit("HEAD")?;
        let was_in_step = tip.is_some()
            && upstream
                .map(|name| source.commit(&name))
                .transpose()?
                .flatten()
                == tip;
        repository.take_fetched(&staging, remote)?;

        let mut problems = Vec::new();
        if let Head::Branch(branch) = source.head()?
            && let Some(name) = branch.strip_prefix(BRANCHES)
            && source
                .commit(&format!("refs/remotes/{remote}/{name}"))?
                .is_some()
            && remote == "origin"
        {
            // After a forced push, a branch with nothing of its own follows the origin.
            let moved = repository.catch_up().or_else(|error| {
                if was_in_step {
                    repository.reset_to_upstream()
                } else {
                    Err(error)
                }
            });
            match moved {
                Ok(()) => problems = repository.take_submodules_from(&staging.join(".git")),
                Err(error) => problems.push(error.context(format_args!(
                    "{name} stays where it was, so start worktrees at origin/{name}"
                ))),
            }
        }
        self.clear_staging()?;
        Ok(warnings(problems))
    }

    /// The commit of a worktree's `branch`.
    pub(crate) fn tip(&self, id: &Id, branch: &str) -> Result<String> {
        let (mut refs, head) = self.refs_of(id)?;
        refs.remove(&branch_ref(branch)).ok_or_else(|| {
            let checked_out = head.branch_name();
            let hint = checked_out.map(|name| format!(", such as {name:?}"));
            Reason::REVISION_NOT_FOUND.error(format!(
                "the worktree has no branch {branch:?}; name another as `from`{}",
                hint.unwrap_or_default()
            ))
        })
    }

    /// Notes that the remote has the commit, which therefore no longer counts as unsaved.
    pub(crate) fn record_push(&self, pushed: &Pushed) -> Result<()> {
        let git_dir = layout::git_dir(&self.path);
        let source = Source::new(&git_dir);
        let name = format!("refs/remotes/{}/{}", pushed.remote, pushed.branch);
        // The remote has taken `a/b`, so it no longer has `a`, and the other way round.
        let mut stale = source
            .list_under(&[&format!("refs/remotes/{}/", pushed.remote)])?
            .refs;
        stale.retain(|other, _| {
            *other != name
                && (Path::new(other).starts_with(&name) || Path::new(&name).starts_with(other))
        });
        for (name, id) in stale {
            source.update_refs(&[RefUpdate {
                name,
                old: Some(id),
                new: None,
            }])?;
        }
        source.update_refs(&[RefUpdate {
            old: source.commit(&name)?,
            new: Some(pushed.commit.clone()),
            name,
        }])
    }

    /// A worktree's refs and `HEAD` as its commands know them, once their commits are in the repository.
    pub(super) fn refs_of(&self, id: &Id) -> Result<(Refs, Head)> {
        let agents = self.agents()?;
        let agent = agents.get(id.as_str())?;
        let inner = agents.inner_git_dir(id.as_str());
        if !inner.is_dir() {
            agents.status(&agent)?;
        }
        // Read first, since a command may commit again at any moment.
        let (refs, _) = RefFiles(&inner).read()?;
        let head = RefFiles(&inner).head();
        agents.status(&agent)?;
        let damaged = || Reason::GIT_FAILED.error("the worktree's HEAD is damaged");
        Ok((refs, head.ok_or_else(damaged)?))
    }
}

fn move_files(from: &Path, to: &Path) -> Result<()> {
    if !from.is_dir() {
        return Ok(());
    }
    for name in nofollow::files_below(from)? {
        nofollow::rename(&from.join(&name), &to.join(&name))?;
    }
    Ok(())
}
