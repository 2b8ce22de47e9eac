//! An agent's work in figures. They are kept in `agents/SEGMENT/summary.json` until something changes.

use std::{fs, time::SystemTime};

use paddock_common::{Digest, Result};
use serde::{Deserialize, Serialize};

use crate::{
    Agent, Agents,
    git::TreeStamp,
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
}

#[derive(Serialize, Deserialize)]
struct Kept {
    activity: Digest,
    target: Option<String>,
    hidden: Vec<String>,
    tree: TreeStamp,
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
        let target_commit = target.as_ref().map(|target| target.commit.clone());
        let hidden = self.hidden_for(agent)?.lines().to_vec();
        if let Some(kept) = fs::read(&file)
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Kept>(&bytes).ok())
            && kept.target == target_commit
            && kept.hidden == hidden
            && kept.activity == git.activity()
            && kept.tree.holds_for(&agent.path)
        {
            return Ok(Some(kept.summary));
        }

        // This keeps a removal waiting, where using the agent would make it fail.
        let _lock = self.records.lock(&agent.segment)?;
        if !is_usable() {
            return Ok(None);
        }
        let workspace = self.open(agent)?;
        let activity = git.activity();
        let (summary, tree) = workspace.summarise(target.as_ref())?;
        let kept = Kept {
            activity,
            target: target_commit,
            hidden,
            tree,
            summary,
        };
        // If this is lost or torn, the figures are worked out again.
        let _ = fs::write(file, serde_json::to_vec(&kept).unwrap_or_default());
        Ok(Some(summary))
    }
}

impl Workspace<'_> {
    fn summarise(&self, target: Option<&Target>) -> Result<(Summary, TreeStamp)> {
        let started = SystemTime::now();
        let inspection = self.inspect()?;
        let changes = self.own(inspection.changes()?);
        let work = self.work(&inspection, &changes, target)?;
        let mut summary = Summary::default();
        if work.from != work.to {
            (summary.lines_added, summary.lines_deleted) =
                inspection.lines_changed(&work.from, &work.to)?;
        }
        if let (Some(target), Some(head)) = (target, self.head()) {
            let (ahead, behind) = if head == target.commit {
                (0, 0)
            } else {
                inspection.ahead_and_behind(&head, &target.commit)?
            };
            summary.ahead = Some(ahead);
            summary.behind = Some(behind);
            summary.conflicts = if behind == 0 || (ahead == 0 && work.to == head) {
                Some(false)
            } else {
                inspection
                    .would_conflict(&head, &work.to, &target.commit)
                    .ok()
            };
        }
        Ok((
            summary,
            TreeStamp::as_of(started, &self.agent.path, &changes.ignored),
        ))
    }
}

impl Agents {
    /// The branch that the agent has checked out, by its own name for it, and whether anything is
    /// changed, staged or untracked.
    pub fn status(&self, agent: &Agent) -> Result<(Option<String>, bool)> {
        let workspace = self.open(agent)?;
        let head = workspace
            .git
            .as_ref()
            .and_then(|(git, _)| git.top.inside().head());
        let branch = head
            .as_ref()
            .and_then(|head| head.branch()?.strip_prefix("refs/heads/"));
        let is_dirty = workspace.inspect()?.changes()?.paths().next().is_some();
        Ok((branch.map(str::to_owned), is_dirty))
    }
}
