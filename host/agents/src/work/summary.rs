//! An agent's work in figures. They are kept in `agents/SEGMENT/summary.json` until something changes.

use std::{ffi::OsString, fs, path::Path, time::SystemTime};

use paddock_common::{Digest, Result};
use paddock_git::{Head, Operation, WorkTree};
use serde::{Deserialize, Serialize};

use crate::{
    Agent, Agents,
    sync::{AgentGit, TreeStamp},
    workspace::{Target, Workspace},
};

const FILE: &str = "summary.json";

/// How an agent's work stands beside the branch that it started from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// Lines that [`Agents::diff`] adds.
    pub lines_added: u64,
    /// Lines that it deletes.
    pub lines_deleted: u64,
    /// Commits that only the agent has. This and the next two are `None` if there is no such branch.
    pub ahead: Option<u64>,
    /// Commits that only the branch has.
    pub behind: Option<u64>,
    /// Whether the work, uncommitted changes included, conflicts with the branch. It needs git 2.38.
    pub conflicts: Option<bool>,
    /// What git is in the middle of. Until that has ended, the work cannot be merged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unfinished: Option<Operation>,
}

#[derive(Serialize, Deserialize)]
struct CachedSummary {
    activity: Digest,
    operation: Option<Operation>,
    target: Option<String>,
    hidden: Vec<String>,
    tree: TreeStamp,
    /// The paths that the work changes.
    paths: Vec<OsString>,
    summary: Summary,
}

impl Agents {
    /// `None` for a plain directory, and for an agent that cannot be used.
    pub fn summary(&self, agent: &Agent) -> Result<Option<Summary>> {
        let is_usable = || agent.is_complete && agent.path.is_dir() && !agent.is_broken();
        let Some(git) = self.git_of(agent).filter(|_| is_usable()) else {
            return Ok(None);
        };
        let file = git.inspector.private.join(FILE);
        let target = git.target();
        let target_commit = target.as_ref().map(|target| target.commit.to_string());
        let hidden = self.hidden_for(agent)?.lines().to_vec();
        if let Some(kept) = fs::read(&file)
            .ok()
            .and_then(|bytes| serde_json::from_slice::<CachedSummary>(&bytes).ok())
            && kept.hidden == hidden
            && kept.activity == git.activity()
            && kept.operation == git.top.operation()
            && kept.tree.holds_for(&agent.path)
            && let Some(summary) = kept.brought_up_to(target_commit.as_deref(), &git)
        {
            return Ok(Some(summary));
        }

        // This keeps a removal waiting, where using the agent would make it fail.
        let _lock = self.records.lock(&agent.segment)?;
        if !is_usable() {
            return Ok(None);
        }
        let workspace = self.open(agent)?;
        let activity = git.activity();
        let (summary, tree, paths) = workspace.summarise(target.as_ref())?;
        let kept = CachedSummary {
            activity,
            operation: git.top.operation(),
            target: target_commit,
            hidden,
            tree,
            paths,
            summary,
        };
        // If this is lost or torn, the figures are worked out again.
        let _ = fs::write(file, serde_json::to_vec(&kept).unwrap_or_default());
        Ok(Some(summary))
    }
}

impl CachedSummary {
    /// The figures, if the branch is now at `target`. They need no sandbox as long as it has only gained
    /// commits of others, which keep off the work's paths and delete nothing beside them.
    fn brought_up_to(&self, target: Option<&str>, git: &AgentGit) -> Option<Summary> {
        if self.target.as_deref() == target {
            return Some(self.summary);
        }
        let (old, new) = (self.target.as_deref()?, target?);
        let history = git.history();
        let (ahead, behind) = history.ahead_and_behind("HEAD", new).ok()?;
        if Some(ahead) != self.summary.ahead || !history.is_ancestor(old, new) {
            return None;
        }
        // If a directory is renamed, a file that the agent has added to it conflicts.
        let deleted = history.deleted_paths(old, new).ok()?;
        let mut touched = history.differing_paths(old, new).ok()?;
        touched.extend(
            deleted
                .iter()
                .filter_map(|path| path.parent())
                .map(Path::to_owned),
        );
        let meets = |own: &Path| {
            touched
                .iter()
                .any(|path| own.starts_with(path) || path.starts_with(own))
        };
        (!self.paths.iter().map(Path::new).any(meets)).then_some(Summary {
            behind: Some(behind),
            ..self.summary
        })
    }
}

impl Workspace<'_> {
    fn summarise(&self, target: Option<&Target>) -> Result<(Summary, TreeStamp, Vec<OsString>)> {
        let started = SystemTime::now();
        let work = self.work(target)?;
        let start = work.start()?;
        let mut summary = Summary::default();
        let mut paths = Vec::new();
        if work.is_dirty() || work.head.as_ref().is_some_and(|head| *head.id != start) {
            paths = work.inspection.differing_paths(&start, &work.tree)?;
            (summary.lines_added, summary.lines_deleted) =
                work.inspection.lines_changed(&start, &work.tree)?;
        }
        let open_conflict = work.changes.has_conflicts.then_some(Operation::Conflict);
        summary.unfinished = self
            .operation()
            .map(|(operation, _)| operation)
            .or(open_conflict);
        if let (Some((git, _)), Some(target), Some(head)) = (&self.git, target, &work.head) {
            let history = git.history();
            let (mut ahead, behind) = if head.id == target.commit {
                (0, 0)
            } else {
                history.ahead_and_behind(&head.id, &target.commit)?
            };
            if !work.base.has_all_in_target() {
                ahead = history.commits_beyond(&head.id, &work.base.known)?.len() as u64;
            }
            summary.ahead = Some(ahead);
            summary.behind = Some(behind);
            summary.conflicts = if paths.is_empty() && work.base.upstream.is_none() {
                Some(false)
            } else {
                let merge = history
                    .read_commit(&target.commit)
                    .and_then(|target| work.merged_with(git, &target));
                merge.ok().map(|merge| merge.conflicts.is_some())
            };
        }
        Ok((
            summary,
            TreeStamp::as_of(started, &self.agent.path, &work.changes.ignored),
            paths.into_iter().map(OsString::from).collect(),
        ))
    }
}

/// What `git status` would say first in an agent's workspace.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The branch that is checked out, by the agent's own name for it.
    pub branch: Option<String>,
    /// Whether anything is changed, staged or untracked.
    pub is_dirty: bool,
}

impl Agents {
    /// The state of the agent's workspace.
    pub fn status(&self, agent: &Agent) -> Result<Status> {
        let workspace = self.open(agent)?;
        let head = workspace
            .git
            .as_ref()
            .and_then(|(git, _)| git.top.inside().head());
        let branch = head.as_ref().and_then(Head::branch_name);
        let is_dirty = workspace.inspect()?.changes()?.paths().next().is_some();
        Ok(Status {
            branch: branch.map(str::to_owned),
            is_dirty,
        })
    }
}
