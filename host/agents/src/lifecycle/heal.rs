//! Clearing the way for a new agent, and finding a moved repository again.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};
use paddock_git::{BRANCHES, Checkout, Source, branch_ref};

use super::{CreateRequest, propose::origin_of, remove::OnWork, save::new_label};
use crate::{
    Agent, Agents, Mode,
    name::Name,
    sync::{free_name, inner_of},
};

impl Agents {
    /// If the agent has lost its repository and the request names where that is now, records the place.
    pub(super) fn reattach(&self, request: &CreateRequest) -> Result<()> {
        let Some(mut agent) = self
            .records
            .read(&Name::new(&request.name)?.segment)?
            .filter(Agent::is_broken)
        else {
            return Ok(());
        };
        let Some(repository) = self.find_repository(request)? else {
            return Ok(());
        };
        let origin = origin_of(&repository)?;
        let base = agent
            .base_commit()
            .and_then(|base| Source::new(&origin.git_dir).commit(base).ok()?);
        agent.origin = Some(origin);
        if agent.mode == Mode::Clone {
            return base.map_or(Ok(()), |_| self.records.write(&agent));
        }
        let Some(git_dir) = registration_of(&agent) else {
            return Ok(());
        };
        if agent.path.is_dir() {
            agent.write_git_pointer(&git_dir)?;
        }
        agent.git_dir = Some(git_dir);
        self.records.write(&agent)
    }

    /// Clears the way for `agent`, and saves any work in the way. If it is a worktree whose
    /// directory was deleted, returns the commit that it had reached.
    pub(super) fn heal(
        &self,
        agent: &mut Agent,
        request: &CreateRequest,
        lock: &File,
    ) -> Result<Option<String>> {
        let mut reached = None;
        if let Some(old) = self.records.read(&agent.segment)? {
            if request.revision.is_none() {
                reached = self.commit_reached_by(&old);
            }
            if reached.is_some() {
                agent.base_commit = old.base_commit.clone();
                agent.start = old.start.clone().or(agent.start.take());
            }
            self.remove_locked(&old, OnWork::Save, lock)?.warn();
        }
        inherit_refs(agent)?;
        self.save_orphan(agent, request, lock)?;
        Ok(reached)
    }

    fn commit_reached_by(&self, old: &Agent) -> Option<String> {
        let git = self
            .git_of(old)
            .filter(|_| old.is_complete && old.mode == Mode::GitWorktree)?;
        let _ = git.sync();
        git.source().commit(&branch_ref(old.branch()?)).ok()?
    }

    /// Saves and removes what is in the place of `agent`, and has lost its record.
    fn save_orphan(&self, agent: &mut Agent, request: &CreateRequest, lock: &File) -> Result<()> {
        let has_files = match fs::read_dir(&agent.path) {
            Ok(mut entries) => entries.next().is_some(),
            Err(error) => error.kind() != io::ErrorKind::NotFound,
        };
        let git_dir = registration_of(agent);
        let is_ours = request.base.is_none()
            || git_dir
                .as_ref()
                .is_some_and(|git_dir| git_dir.join("locked").exists());
        if (has_files || git_dir.is_some()) && !is_ours {
            let message = format!(
                "{} is already there; choose another name or base",
                agent.path.display()
            );
            return Err(Reason::PATH_OCCUPIED.error(message));
        }
        if !has_files
            && git_dir.is_none()
            && !inner_of(&self.records.private(&agent.segment)).exists()
        {
            return Ok(());
        }
        let orphan = Agent {
            is_complete: true,
            git_dir,
            base_commit: None,
            ..agent.clone()
        };
        let _removals = self.records.lock_removals()?;
        self.save_and_tear_down(
            &orphan,
            &self.find_unsaved(&orphan)?,
            &new_label(&orphan)?,
            lock,
        )?
        .warn();
        // Saving it may have brought out more branches.
        inherit_refs(agent)
    }
}

/// An earlier agent of this name may have left refs, which the user may have built on. They stay the
/// user's, and the new agent's branch gets a name beside them.
fn inherit_refs(agent: &mut Agent) -> Result<()> {
    let Some(origin) = agent
        .origin
        .as_ref()
        .filter(|_| agent.mode != Mode::Directory)
    else {
        return Ok(());
    };
    let directory = agent.branch_directory();
    let listing = Source::new(&origin.git_dir).list_under(&[&directory, &agent.ref_directory()])?;
    let inherited = listing
        .refs
        .into_keys()
        .chain(listing.symbolic.into_keys())
        .collect();
    let name = agent
        .plan
        .branch
        .as_ref()
        .map(|leaf| free_name(&directory, leaf, &inherited));
    agent.branch = name.and_then(|name| name.strip_prefix(BRANCHES).map(str::to_owned));
    agent.start.get_or_insert_default().inherited = inherited;
    Ok(())
}

/// The git directory that the repository has for a worktree at the agent's path. git names it after
/// the path, with a number added if that name is taken.
pub(super) fn registration_of(agent: &Agent) -> Option<PathBuf> {
    let entries = fs::read_dir(agent.shared_git_dir()?.join("worktrees"))
        .ok()?
        .flatten();
    let mut candidates = entries.filter(|entry| {
        entry
            .file_name()
            .to_str()
            .and_then(|id| id.strip_prefix(&agent.segment))
            .is_some_and(|rest| rest.bytes().all(|b| b.is_ascii_digit()))
    });
    let is_ours = |git_dir: &Path| match Checkout::of_registration(git_dir) {
        Some(path) => path == agent.path,
        // Killed before git had written where the worktree is.
        None => {
            !agent.is_complete
                && fs::read_to_string(git_dir.join("locked"))
                    .is_ok_and(|why| why.contains("paddock"))
        }
    };
    candidates
        .find(|entry| is_ours(&entry.path()))
        .map(|entry| entry.path())
}
