//! Bringing an agent's work onto the user's branch.
//!
//! All that could go wrong is tried in the agent's sandbox. The user's branch changes last, by a
//! fast-forward.

mod fetch;
mod sensitive;

use std::{
    io,
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::{Error, Reason, Result};
use paddock_git::{Rebase, RebaseFailure, RefUpdate, Repository, branch_ref};
use serde::Serialize;
use serde_json::json;

use crate::{
    Agent, Agents, Session,
    git::{AgentGit, Role},
    workspace::{Target, Workspace, list_some},
};
use fetch::copy_objects;

const NAMES_SHOWN: usize = 10;
/// How much is kept of the list of paths that conflict.
const LONGEST_LIST: usize = 64 << 10;

/// What [`Agents::merge`] is asked to do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MergeRequest {
    /// The agent.
    pub name: String,
    /// The branch to move, in place of the one that the agent started from.
    pub into: Option<String>,
    /// Make one commit of all the work.
    pub squash: bool,
    /// The message of the squashed commit, or else of the commit of what was uncommitted.
    pub message: Option<String>,
    /// A shell command that has to succeed in the workspace, after the rebase.
    pub check: Option<String>,
    /// Leave the agent in place.
    pub keep: bool,
}

/// What [`Agents::merge`] has done.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Merged {
    /// The user's branch.
    pub branch: String,
    /// Where that is now.
    pub commit: String,
    /// How many commits it has gained.
    pub commits: usize,
    /// Whether the agent has been removed.
    pub removed: bool,
}

impl MergeRequest {
    /// A request to merge the agent's commits as they are, and then to remove it.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }
}

impl Agents {
    /// Commits what the agent has not, rebases it and runs the check, all confined. Then it fast-forwards
    /// the user's branch, with no hook, and removes the agent unless that still holds other work.
    ///
    /// If the work changes hooks, settings or protected paths, `confirm` gets those and decides. After any
    /// failure, nothing of the user's has changed. [`Self::undo`] takes back the commit and the rebase.
    pub fn merge(
        &self,
        request: &MergeRequest,
        confirm: &mut dyn FnMut(&[PathBuf]) -> bool,
    ) -> Result<Merged> {
        // The agent stays in use, but others that share its lock need not wait for the check.
        let (session, _) = self.enter_alone(&request.name)?;
        let git = self.require_git(&session.agent)?;
        let target = self.choose_target(&git, request)?;
        self.checkpoint(&session)?;
        self.rebase(&session, &git, &target, request)?;

        let synced = git.sync()?;
        let commit = git.top.head_commit().filter(|commit| {
            git.top
                .outside()
                .commit("HEAD")
                .is_ok_and(|outer| outer.as_ref() == Some(commit))
        });
        let Some(commit) =
            commit.filter(|commit| git.top.outside().is_ancestor(&target.commit, commit))
        else {
            let why = synced.problems.first().map_or_else(
                || format!("they do not follow {}", target.branch),
                Error::to_string,
            );
            return Err(
                Reason::MERGE_BLOCKED.error(format!("the agent's commits cannot be taken: {why}"))
            );
        };
        let changed = git.top.outside().differing_paths(&target.commit, &commit)?;
        let sensitive = self.sensitive_paths(&session, &git, &synced.settings, changed)?;
        if !sensitive.is_empty() && !confirm(&sensitive) {
            return Err(Reason::MERGE_UNCONFIRMED.error(format!(
                "the work changes hooks, settings or protected paths: {}; read `paddock agent diff`, and add --yes to merge it",
                list_some(&sensitive, NAMES_SHOWN)
            )));
        }
        if let Some(command) = &request.check {
            self.run_check(&session, command, &target)?;
        }

        let commits = git.top.outside().subjects(&commit, &target.commit)?.len();
        git.hand_over(&commit)?;
        self.fast_forward(&git, &target, &commit)?;
        git.publish_submodules(&self.find_unsaved(&session.agent)?.submodules)?;
        drop(session);
        let kept = |error: &Error| log::warn!("the agent is kept: {error}");
        let removed = !request.keep && self.remove(&request.name).inspect_err(kept).is_ok();
        Ok(Merged {
            branch: target.branch,
            commit,
            commits,
            removed,
        })
    }

    fn choose_target(&self, git: &AgentGit, request: &MergeRequest) -> Result<Target> {
        let target = match &request.into {
            Some(branch) => git.target_named(branch).ok_or_else(|| Reason::REVISION_NOT_FOUND.error(format!("the repository has no branch {branch:?}")))?,
            None => git.target().ok_or_else(|| {
                Reason::REVISION_NOT_FOUND.error("the agent started from no branch, or that branch has gone; name one with --into")
            })?,
        };
        // Its files could only be updated by running git among that agent's.
        let name = branch_ref(&target.branch);
        let shares_refs = |agent: &Agent| agent.shared_git_dir() == Some(&git.origin.git_dir);
        let place = git
            .source()
            .checked_out_besides(Path::new(""))?
            .remove(&name);
        let mut agents = self.list().into_iter().flatten().map(|(agent, _)| agent);
        if let Some(owner) =
            agents.find(|agent| shares_refs(agent) && place.as_ref() == Some(&agent.path))
        {
            return Err(Reason::MERGE_BLOCKED.error(format!(
                "{} is checked out by the agent {:?}; name a branch of your own with --into",
                target.branch,
                owner.name()
            )));
        }
        Ok(target)
    }

    fn rebase(
        &self,
        session: &Session,
        git: &AgentGit,
        target: &Target,
        request: &MergeRequest,
    ) -> Result<()> {
        let agent = &session.agent;
        let outside = git.top.outside();
        if git.top.role == Role::Clone {
            fetch_target(git, target)?;
        }
        let workspace = self.open(agent)?;
        let head = workspace.head().unwrap_or_else(|| target.commit.clone());
        let was_on_target = |base: &String| {
            git.source()
                .log_of(&branch_ref(&target.branch))
                .is_ok_and(|log| log.contains(base))
        };
        let dropped_base = git.base().filter(|base| {
            !outside.is_ancestor(base, &target.commit)
                && outside.is_ancestor(base, &head)
                && was_on_target(base)
        });
        let mut left_out = workspace.inspect()?.changes()?.untracked;
        left_out.retain(|path| agent.is_unchanged_copy(path));
        let subjects = if request.squash {
            outside.subjects(&head, dropped_base.as_ref().unwrap_or(&target.commit))?
        } else {
            Vec::new()
        };
        let rebase = Rebase {
            onto: target.commit.clone(),
            dropped_base,
            squash: request.squash,
            message: request
                .message
                .clone()
                .unwrap_or_else(|| default_message(&agent.name, &subjects)),
            left_out,
        };

        let to_update = workspace.hidden_places_to_update(git, &head, target)?;
        // The branch may have changed paths that the agent itself may not write.
        let scope = self.whole_workspace(agent)?.open_ambient(self.config())?;
        let sandbox = self.sandbox_for(agent, false)?;
        let (prepared, argv) = sandbox.prepare_command(&scope, "merge", &rebase.argv())?;
        let prepared = prepared.uncovering(&to_update);
        let mut listed = Vec::new();
        let ended = prepared
            .spawn(&argv, [Stdio::null(), Stdio::piped(), io::stderr().into()])?
            .finish(None, &mut |_, bytes| {
                listed.extend(bytes.iter().take(LONGEST_LIST.saturating_sub(listed.len())));
                Ok(())
            })?;
        let conflicts: Vec<PathBuf> = String::from_utf8_lossy(&listed)
            .lines()
            .map(PathBuf::from)
            .collect();
        let branch = &target.branch;
        let onto = if git.top.role == Role::Clone {
            format!("origin/{branch}")
        } else {
            branch.clone()
        };
        Rebase::outcome(ended.status).map_err(|failure| match failure {
            RebaseFailure::Unfinished => Reason::MERGE_CONFLICT.error("a merge or a rebase is under way in the workspace; have it finished or aborted, and merge again"),
            RebaseFailure::Conflict => Reason::MERGE_CONFLICT.error(format!(
                "the work conflicts with {branch} in {}; run `git rebase {onto}` in the agent, resolve the conflicts there, and merge again",
                list_some(&conflicts, NAMES_SHOWN)
            )),
            RebaseFailure::CommitRefused => Reason::MERGE_CHECK_FAILED.error(format!("git or a hook refused the commit, so {branch} is unchanged; mend that in the agent, and merge again")),
            RebaseFailure::Other => Reason::GIT_FAILED.error(format!("the work could not be rebased, so {branch} is unchanged")),
        })
    }

    /// Its output goes to stderr, so that stdout has only the result.
    fn run_check(&self, session: &Session, command: &str, target: &Target) -> Result<()> {
        let scope = session.scope.clone().open_ambient(self.config())?;
        let sandbox = self.sandbox_for(&session.agent, false)?;
        let (prepared, argv) = sandbox.prepare_command(&scope, "check", &["sh", "-c", command])?;
        match prepared.spawn(&argv, [Stdio::null(), io::stderr().into(), io::stderr().into()])?.wait()? {
            0 => Ok(()),
            status => Err(Reason::MERGE_CHECK_FAILED.error(format!(
                "the check ended with status {status}, so {} is unchanged; the agent is rebased, so mend it there and merge again",
                target.branch
            ))),
        }
    }

    fn fast_forward(&self, git: &AgentGit, target: &Target, commit: &str) -> Result<()> {
        let branch = &target.branch;
        // A fast-forward would also bring back what the user has just reset away.
        if git
            .target_named(branch)
            .is_none_or(|now| now.commit != target.commit)
        {
            return Err(
                Reason::MERGE_BLOCKED.error(format!("{branch} has moved meanwhile; merge again"))
            );
        }
        let event = json!({ "agent": git.agent.name, "path": git.origin.path.to_string_lossy(), "branch": branch, "commit": commit });
        self.log().append("agent_merge", event)?;
        let place = git
            .source()
            .checked_out_besides(&git.agent.path)?
            .remove(&branch_ref(branch));
        // For a submodule, git gives the path of its git directory as that of its checkout.
        let place = place.map(|place| {
            if place == git.origin.git_dir {
                git.origin.path.clone()
            } else {
                place
            }
        });
        let moved = match place.as_deref().and_then(Repository::at) {
            Some(checkout) => checkout.fast_forward(branch, commit),
            None => git.source().fast_forward_branch(branch, commit),
        };
        moved.map_err(|error| {
            Reason::MERGE_BLOCKED.error(format!(
                "{branch} is unchanged; clear the way, and merge again. {error}"
            ))
        })
    }
}

impl Workspace<'_> {
    /// The hidden places that a rebase has to write, since the branch has changed them. Only those count
    /// which hold nothing but what is committed, and which git's history therefore shows anyway.
    fn hidden_places_to_update(
        &self,
        git: &AgentGit,
        head: &str,
        target: &Target,
    ) -> Result<Vec<PathBuf>> {
        let top = &self.agent.path;
        let mut places = self.hidden.find_ambient(top)?;
        if places.is_empty() {
            return Ok(places);
        }
        let differing = git.top.outside().differing_paths(head, &target.commit)?;
        let inspection = self.inspect_hidden_too(&self.subject())?;
        let changes = inspection.changes()?;
        let mut uncommitted: Vec<PathBuf> =
            changes.paths().chain(&changes.ignored).cloned().collect();
        let mut unseen = inspection.index()?;
        unseen.retain(|entry| entry.is_skipped || entry.is_assumed_unchanged);
        uncommitted.extend(unseen.into_iter().map(|entry| entry.path));
        places.retain(|place| {
            let place = place.strip_prefix(top).unwrap_or(place);
            let overlaps = |path: &PathBuf| path.starts_with(place) || place.starts_with(path);
            differing.iter().any(overlaps) && !uncommitted.iter().any(overlaps)
        });
        Ok(places)
    }
}

/// Gives a clone the user's branch, as `git fetch` would.
fn fetch_target(git: &AgentGit, target: &Target) -> Result<()> {
    copy_objects(
        &git.origin.git_dir,
        &git.top.outer,
        std::slice::from_ref(&target.commit),
    )?;
    let name = format!("refs/remotes/origin/{}", target.branch);
    let old = git.top.outside().list_under(&[&name])?.refs.remove(&name);
    git.top.outside().update_refs(&[RefUpdate {
        name,
        old,
        new: Some(target.commit.clone()),
    }])
}

/// `subjects` are those of the commits that are squashed.
fn default_message(agent: &str, subjects: &[String]) -> String {
    match subjects {
        [] => format!("Add the work of the agent {agent}"),
        [only] => only.clone(),
        [first, others @ ..] => format!("{first}\n\n- {}", others.join("\n- ")),
    }
}
