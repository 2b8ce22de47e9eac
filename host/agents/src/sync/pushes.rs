//! What an agent has pushed: `agents/SEGMENT/sync/pushes.json`.
//!
//! A push may replace only commits that an earlier push of the same agent has put there. The remote
//! cannot tell which those are, so they are recorded here.

use paddock_common::{Digest, Result, store, versioned};
use paddock_git::CommitId;
use serde::{Deserialize, Serialize};

use super::{AgentGit, state};

const FILE: &str = "sync/pushes.json";

#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// One for each branch, the latest last.
    pushes: Vec<PushRecord>,
}

/// The agent's pushes to one branch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PushRecord {
    pub(crate) remote: String,
    pub(crate) branch: String,
    /// Where others had the branch when the agent last built on it. That never leaves its history.
    pub(crate) theirs: Option<CommitId>,
    /// The commit of the last push.
    pub(crate) commit: Option<CommitId>,
    /// Of all that went into `commit`, to tell whether another push would bring anything new.
    pub(crate) inputs: Option<Digest>,
    /// A commit that was being pushed, and may have arrived without word of that coming back.
    pub(crate) attempted: Option<CommitId>,
}

impl PushRecord {
    /// Whether a branch at `tip` is as this agent has left it.
    pub(crate) fn has_made(&self, tip: &CommitId) -> bool {
        [&self.commit, &self.attempted]
            .into_iter()
            .flatten()
            .any(|own| own == tip)
    }
}

impl AgentGit {
    /// The pushes that have arrived, the latest last.
    pub(crate) fn pushes(&self) -> Result<Vec<PushRecord>> {
        let mut pushes = self.read_pushes()?.pushes;
        pushes.retain(|push| push.commit.is_some());
        Ok(pushes)
    }

    /// What is known of the agent's pushes to `branch`.
    pub(crate) fn pushes_to(&self, remote: &str, branch: &str) -> Result<PushRecord> {
        let mut pushes = self.read_pushes()?.pushes.into_iter();
        let known = pushes.find(|push| push.remote == remote && push.branch == branch);
        Ok(known.unwrap_or_else(|| PushRecord {
            remote: remote.to_owned(),
            branch: branch.to_owned(),
            theirs: None,
            commit: None,
            inputs: None,
            attempted: None,
        }))
    }

    pub(crate) fn record_push(&self, push: &PushRecord) -> Result<()> {
        let _lock = store::lock(&self.inspector.private.join(state::DIRECTORY))?;
        let mut record = self.read_pushes()?;
        record
            .pushes
            .retain(|old| old.remote != push.remote || old.branch != push.branch);
        record.pushes.push(push.clone());
        versioned::write(&self.inspector.private.join(FILE), &record)
    }

    fn read_pushes(&self) -> Result<Record> {
        let advice = "delete it, and push to a new branch";
        versioned::read(&self.inspector.private.join(FILE), advice).map(Option::unwrap_or_default)
    }
}
