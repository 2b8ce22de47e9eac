//! Finishing what a killed process has left undone.

use super::remove::OnWork;
use crate::{
    Agents,
    sync::{AgentGit, Scratch},
};

impl Agents {
    /// Finishes an interrupted merge, and brings out the commits that are still only in an agent's own git
    /// directory. It deletes left-over copies and what has expired in the trash, and removes each guarded
    /// agent whose process has died, unless it holds work. With nothing to do, this is quick.
    pub fn recover(&self) {
        self.empty_expired_trash();
        for segment in self.records.segments() {
            let private = self.records.private(&segment);
            if AgentGit::was_publishing(&private)
                && let Ok(Some(agent)) = self.records.read(&segment)
                && let Some(Err(error)) = self.git_of(&agent).map(|git| git.finish_publishing())
            {
                log::warn!(
                    "the merge of the agent {:?} is not finished: {error}",
                    agent.name
                );
            }
            if let Err(error) = Scratch::clear_left(&private) {
                log::debug!("{error}");
            }
            if AgentGit::is_behind(&self.records, &segment)
                && let Some(_lock) = self.records.try_lock(&segment)
                && let Ok(Some(agent)) = self.records.read(&segment)
                && let Some(Err(error)) = self.git_of(&agent).map(|git| git.sync())
            {
                log::debug!("{error}");
            }
            if self.records.is_abandoned(&segment) && !self.records.is_in_use(&segment) {
                self.remove_ephemeral(&segment);
            }
        }
    }

    /// Removes an agent whose guard has gone. One that has to stay becomes an ordinary one.
    pub(crate) fn remove_ephemeral(&self, segment: &str) {
        let Ok(lock) = self.records.lock(segment) else {
            return;
        };
        // Another process may have been quicker, and a new agent may have the name by now.
        if self.records.is_abandoned(segment)
            && let Ok(Some(agent)) = self.records.read(segment)
            && let Err(error) = self.remove_locked(&agent, OnWork::Refuse, &lock)
        {
            self.records.unmark_ephemeral(segment);
            log::warn!("kept {}: {error}", agent.path.display());
        }
    }
}
