use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_git::Source;
use serde::Serialize;
use serde_json::json;

use super::create::registration_of;
use crate::{Agent, Agents, Mode, State, agent::now};

/// Where a removed agent's work went. Both are empty if it had none.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Saved {
    /// The workspace's files, ignored ones too. For a clone, it is still the whole repository.
    pub directory: Option<PathBuf>,
    /// Branches of the repository that hold a worktree's commits, and what it had staged.
    pub branches: Vec<String>,
}

impl Agents {
    /// Removes an agent, unless it is in use or holds work that exists nowhere else.
    pub fn remove(&self, name: &str) -> Result<()> {
        let lock = self.records.lock(&self.get(name)?.segment)?;
        self.remove_locked(&self.get(name)?, false, &lock).map(drop)
    }

    /// Removes an agent that is not in use, after saving any work that exists nowhere else.
    pub fn remove_saving_work(&self, name: &str) -> Result<Saved> {
        let lock = self.records.lock(&self.get(name)?.segment)?;
        self.remove_locked(&self.get(name)?, true, &lock)
    }

    /// The agents that `gc` is for: expired ones, and what crashes and deletions have left.
    pub fn collectable(&self) -> Vec<Agent> {
        let is_due = |(agent, state): &(Agent, State)| {
            agent.is_expired() || matches!(state, State::Incomplete | State::Missing)
        };
        self.list()
            .into_iter()
            .flatten()
            .filter(is_due)
            .map(|(agent, _)| agent)
            .collect()
    }

    /// Removes one of [`Self::collectable`], if it still is that. `None` if it is not.
    pub fn collect(&self, name: &str, saves_work: bool) -> Result<Option<Saved>> {
        // An incomplete agent may be one that is being made, and then this waits for it.
        let lock = self.records.lock(&self.get(name)?.segment)?;
        let agent = self.get(name)?;
        let is_due = agent.is_expired() || !agent.is_complete || !agent.path.is_dir();
        is_due
            .then(|| self.remove_locked(&agent, saves_work, &lock))
            .transpose()
    }

    pub(super) fn remove_locked(
        &self,
        agent: &Agent,
        saves_work: bool,
        lock: &File,
    ) -> Result<Saved> {
        let name = &agent.name;
        if self.records.is_in_use(&agent.segment) {
            return Err(Reason::AGENT_IN_USE.error(format!(
                "the agent {name:?} is in use; stop its commands and its MCP server first"
            )));
        }
        // What cannot be inspected may be work.
        let work = self
            .unsaved_work(agent)
            .unwrap_or_else(|error| Some(format!("what cannot be inspected ({error})")));
        match work {
            Some(work) if !saves_work => Err(Reason::AGENT_HAS_WORK.error(format!(
                "the agent {name:?} holds work that exists nowhere else: {work}; {}, or have it saved with `paddock agent remove --force`",
                way_to_keep(agent)
            ))),
            Some(_) => self.save_and_tear_down(agent, agent.path.is_dir(), lock),
            None => {
                self.log().append("agent_removed", json!({ "agent": name, "path": agent.path }))?;
                self.tear_down(agent, None, lock).map(|()| Saved::default())
            }
        }
    }

    /// In words, the changes and commits of `agent` that exist nowhere else.
    pub fn unsaved_work(&self, agent: &Agent) -> Result<Option<String>> {
        // Nobody has been given an incomplete workspace.
        if !agent.is_complete {
            return Ok(None);
        }
        let files = agent
            .path
            .is_dir()
            .then(|| self.unsaved_files(agent))
            .transpose()?
            .flatten();
        let commits = self
            .unsaved_commits(agent)?
            .first()
            .map(|tip| format!("commits up to {}", &tip[..12]));
        Ok(files
            .into_iter()
            .chain(commits)
            .reduce(|files, commits| format!("{files}, and {commits}")))
    }

    /// The files are moved, not read, so that saving them depends on nothing that the agent could break.
    pub(super) fn save_and_tear_down(
        &self,
        agent: &Agent,
        saves_files: bool,
        lock: &File,
    ) -> Result<Saved> {
        let label = format!("{}-{}-{}", agent.segment, now(), store::random_hex(2)?);
        let mut saved = Saved {
            directory: saves_files.then(|| agent.path.with_file_name(".saved").join(&label)),
            branches: Vec::new(),
        };
        if let Some(shared) = agent.shared_git_dir().filter(|shared| shared.is_dir()) {
            let staged = saves_files.then(|| {
                self.commit_staged(agent)
                    .inspect_err(|error| log::warn!("its index is not saved: {error}"))
                    .ok()?
            });
            let commits = self
                .unsaved_commits(agent)?
                .into_iter()
                .zip(1..)
                .map(|(commit, number)| (commit, format!("commits-{number}")));
            for (commit, part) in
                commits.chain(staged.flatten().map(|commit| (commit, "staged".to_owned())))
            {
                let branch = format!("paddock-saved/{label}/{part}");
                Source::new(shared)
                    .holding(lock)
                    .create_branch(&branch, &commit)?;
                saved.branches.push(branch);
            }
        }
        self.log().append(
            "agent_removed",
            json!({ "agent": agent.name, "path": agent.path.to_string_lossy(), "saved": saved }),
        )?;
        self.tear_down(agent, saved.directory.as_deref(), lock)
            .map(|()| saved)
    }

    /// Takes away everything of the agent's, asking nothing. Each step can be repeated.
    pub(super) fn tear_down(
        &self,
        agent: &Agent,
        keep_files_at: Option<&Path>,
        lock: &File,
    ) -> Result<()> {
        // One rename, so that a workspace is never found half deleted.
        let trash = agent
            .path
            .with_file_name(format!(".removing-{}", agent.segment));
        store::remove_tree(&trash)?;
        if agent.path.symlink_metadata().is_ok() {
            let destination = keep_files_at.unwrap_or(&trash);
            store::create_private_dir(destination.parent().unwrap_or(destination))?;
            fs::rename(&agent.path, destination).cannot("move", &agent.path)?;
            if agent.mode == Mode::GitWorktree {
                // It would point to a git directory that is about to go.
                let _ = fs::remove_file(destination.join(".git"));
            }
        }
        store::remove_tree(&trash)?;

        if let Some(shared) = agent.shared_git_dir().filter(|shared| shared.is_dir()) {
            let _repository = store::lock(shared)?;
            let source = Source::new(shared).holding(lock);
            // The recorded name may have been pruned since, and given to another worktree.
            let is_still_ours = |git_dir: &PathBuf| {
                paddock_git::Checkout::of_registration(git_dir)
                    .is_none_or(|path| path == agent.path)
            };
            agent
                .git_dir
                .clone()
                .filter(is_still_ours)
                .or_else(|| registration_of(agent))
                .map_or(Ok(()), |git_dir| store::remove_tree(&git_dir))?;
            // The directories go first, with any lock or link left in them. What remains is packed.
            let branches = agent.branch_directory();
            store::remove_tree(&shared.join(&branches)).or_else(|error| {
                if shared.join("reftable").exists() {
                    Ok(())
                } else {
                    Err(error)
                }
            })?;
            store::remove_tree(&shared.join("logs").join(&branches))?;
            source
                .refs(&branches)?
                .iter()
                .try_for_each(|(name, _)| source.delete_ref(name))?;
        }
        store::remove_tree(&self.playground(agent))?;
        self.records.delete(&agent.segment)
    }
}

fn way_to_keep(agent: &Agent) -> String {
    match (agent.mode, agent.branch()) {
        (Mode::Directory, _) => "move the files away".to_owned(),
        (Mode::GitWorktree, Some(branch)) => {
            format!("commit any changes and run `git merge {branch}`")
        }
        (Mode::GitWorktree, None) => {
            "commit any changes and run `paddock agent fetch --branch BRANCH`".to_owned()
        }
        (Mode::Clone, _) => "commit any changes and run `paddock agent fetch`".to_owned(),
    }
}

impl Saved {
    /// Says where the work is, one place a line.
    pub fn describe(&self) -> Vec<String> {
        let files = self
            .directory
            .iter()
            .map(|directory| format!("Its files are saved in {}", directory.display()));
        files
            .chain(
                self.branches
                    .iter()
                    .map(|branch| format!("Its work is saved on the branch {branch}")),
            )
            .collect()
    }

    pub(super) fn warn(&self) {
        self.describe()
            .iter()
            .for_each(|line| log::warn!("an earlier workspace of this name held work. {line}"));
    }
}
