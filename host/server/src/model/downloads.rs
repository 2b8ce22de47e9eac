//! The ways in which work leaves without a push: a worktree's bundle, and what forced deletions saved.

use paddock_common::Result;
use paddock_worker::{Id, answers::SavedItem, jobs, layout, not_found};

use super::{Entity, Session, Workspace, Worktree};
use crate::worker::{Download, Worker};

/// How much of a branch's history a bundle has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum History {
    Whole,
    /// What came after the worktree's base commit.
    SinceBase,
}

impl Worktree {
    pub(crate) fn bundle(&self, history: History) -> Result<Download> {
        let guard = self.enter()?;
        let shown = self.record()?.shown;
        let job = jobs::Bundle {
            worktree: self.id.clone(),
            branch: shown.branch,
            known: (history == History::SinceBase).then_some(shown.base_commit),
        };
        Download::new(self.session.worker(&guard).begin(job)?, guard)
    }
}

impl Session {
    /// What was saved of its deleted worktrees.
    pub(crate) fn saved(&self) -> Result<Vec<SavedItem>> {
        self.worker(&self.enter()?).ask(jobs::ListSaved {})
    }

    pub(crate) fn read_saved(&self, name: String) -> Result<Download> {
        let guard = self.enter()?;
        Download::new(self.worker(&guard).begin(jobs::ReadSaved { name })?, guard)
    }
}

impl Workspace {
    /// Its deleted sessions that held work.
    pub(crate) fn saved(&self) -> Result<Vec<SavedItem>> {
        self.worker(&self.enter()?).ask(jobs::ListSavedSessions {})
    }

    pub(crate) fn read_saved(&self, name: String) -> Result<Download> {
        if !self.saved()?.iter().any(|item| item.name == name) {
            return Err(not_found());
        }
        let guard = self.enter()?;
        // A job with the whole home in view runs no program.
        let worker = Worker {
            directory: layout::home(&self.id)
                .join(layout::SAVED)
                .join(Id::try_from(name)?),
            ..self.worker(&guard)
        };
        Download::new(worker.begin(jobs::Archive {})?, guard)
    }
}
