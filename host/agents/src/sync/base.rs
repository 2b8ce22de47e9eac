//! Which commits in an agent's history are not its work: `agents/SEGMENT/sync/base.json`.
//!
//! The commit that it started from is one. Others are recorded when the agent takes its branch in, and
//! when a merge lands. Later nothing could tell: the user may have dropped them from the branch by then.

use paddock_common::{Result, store, versioned};
use paddock_git::{CommitId, branch_ref};
use serde::{Deserialize, Serialize};

use super::{AgentGit, State, state};

pub(super) const FILE: &str = "sync/base.json";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct BaseRecord {
    /// What the agent had checked out when this was last brought up to date.
    head: Option<CommitId>,
    /// The newest commits that it has taken in from the branch that it started from.
    pub(crate) taken_in: Vec<CommitId>,
    /// Oldest first.
    pub(crate) landings: Vec<Landing>,
}

/// A merge of the agent's work.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Landing {
    pub(crate) branch: String,
    /// A commit of all that was merged, as the agent had it.
    pub(crate) snapshot: CommitId,
    /// What the branch was moved to.
    pub(crate) commit: CommitId,
    /// Whether the merge was finished, and the agent went on. If not, as when the merge was interrupted or
    /// the agent is back from the trash, the landing counts only while the branch has `commit`.
    pub(crate) is_settled: bool,
}

impl AgentGit {
    pub(crate) fn base_record(&self) -> Result<BaseRecord> {
        let advice = "delete it, and read `paddock agent diff` before you merge";
        versioned::read(&self.inspector.private.join(FILE), advice).map(Option::unwrap_or_default)
    }

    /// Adds `landing`, which is about to be published. Those that never were are dropped.
    pub(crate) fn record_landing(&self, landing: &Landing) -> Result<()> {
        self.change_landings(|landings| {
            landings.retain(|old| old.is_settled || self.has_landed(old));
            landings.push(landing.clone());
        })
    }

    /// Notes that the agent goes on after `landing`, which outdates the others on its branch.
    pub(crate) fn settle(&self, landing: &Landing) -> Result<()> {
        // git would clear the snapshot away in time, and the next merge would then bring all of it again.
        if self.top.head_id().as_ref() != Some(&landing.snapshot) {
            self.top
                .outside()
                .set_ref(&self.agent.snapshot_ref(), &landing.snapshot)?;
        }
        self.change_landings(|landings| {
            landings.retain(|old| old.branch != landing.branch);
            landings.push(Landing {
                is_settled: true,
                ..landing.clone()
            });
        })
    }

    /// For an agent that returns to an earlier state. If the user takes a merge back too, the work is
    /// then the agent's again.
    pub(crate) fn unsettle_landings(&self) -> Result<()> {
        self.change_landings(|landings| {
            landings
                .iter_mut()
                .for_each(|landing| landing.is_settled = false)
        })
    }

    /// The merges whose results are still on their branches, oldest first.
    pub(crate) fn landed(&self) -> Result<Vec<Landing>> {
        let mut landings = self.base_record()?.landings;
        landings.retain(|landing| self.has_landed(landing));
        Ok(landings)
    }

    fn has_landed(&self, landing: &Landing) -> bool {
        self.source()
            .is_ancestor(&landing.commit, &branch_ref(&landing.branch))
    }

    fn change_landings(&self, change: impl FnOnce(&mut Vec<Landing>)) -> Result<()> {
        let _lock = store::lock(&self.inspector.private.join(state::DIRECTORY))?;
        let mut record = self.base_record()?;
        change(&mut record.landings);
        versioned::write(&self.inspector.private.join(FILE), &record)
    }

    /// Notes what the agent has taken in since the last sync, which left `before`.
    pub(super) fn advance_base(&self, before: &State) -> Result<()> {
        let mut record = self.base_record()?;
        let last_head = record.head.clone().or_else(|| self.first_commit());
        let Some(head) = self
            .top
            .head_id()
            .filter(|head| Some(head) != last_head.as_ref())
        else {
            return Ok(());
        };
        let Some(target) = self.target() else {
            return Ok(());
        };
        // The branch as the agent has last been shown it, which the user may have reset since.
        let shown = before.top().mirrored.remove(&branch_ref(&target.branch));
        let shown = shown
            .and_then(|id| CommitId::try_from(id).ok())
            .filter(|id| *id != target.commit);
        let history = self.history();
        let mut tips = self.existing(Vec::from_iter(shown))?;
        tips.push(target.commit);

        // What the agent had before is its own, even if the user has since merged it by hand.
        let is_new = |commit: &CommitId| {
            last_head
                .as_ref()
                .is_none_or(|last| last != commit && !history.is_ancestor(commit, last))
                && record
                    .landings
                    .iter()
                    .all(|landing| landing.commit != *commit)
        };
        let mut new = history.merge_bases(&head, &tips)?;
        new.retain(is_new);
        if !new.is_empty() {
            new.extend(self.existing(record.taken_in)?);
            record.taken_in = history.newest_of(new)?;
        }
        record.head = Some(head);
        versioned::write(&self.inspector.private.join(FILE), &record)
    }

    /// The commit that the agent started from. It may have been dropped and cleared away since.
    pub(crate) fn first_commit(&self) -> Option<CommitId> {
        self.agent.base_commit.clone()?.try_into().ok()
    }

    /// Those of `commits` that git has not cleared away.
    pub(crate) fn existing(&self, commits: Vec<CommitId>) -> Result<Vec<CommitId>> {
        let found = self.history().read_commits(&commits)?;
        Ok(found.into_iter().map(|commit| commit.id).collect())
    }
}
