//! Workspaces, sessions and worktrees. Nothing here knows HTTP.
//!
//! Each of the three exists exactly when its record does. Whoever makes or removes one first leaves
//! a [`Disposal`] under its lock: what to do with the files if there turns out to be no record. So a
//! failure, a deletion and the sweep after a crash all end in the same [`Entity::settle`].

mod attachments;
mod downloads;
mod failure;
pub(crate) mod journal;
mod keys;
mod run;
pub(crate) mod session;
mod sweep;
mod transfers;
pub(crate) mod workspace;
pub(crate) mod worktree;

use std::{
    collections::HashSet,
    time::{Duration, SystemTime},
};

use paddock_common::{Reason, Result};
use paddock_worker::{Id, jobs::Disposal, not_found};
use serde::{Serialize, de::DeserializeOwned};

pub(crate) use downloads::History;
pub(crate) use failure::{Failure, for_tenants};
pub(crate) use keys::migrate_keys;
pub(crate) use run::{Conversation, NewTurn, Run, Terminals};
pub(crate) use session::Session;
pub(crate) use sweep::{collect_idle_sessions, recover};
pub(crate) use transfers::Branches;
pub(crate) use workspace::Workspace;
pub(crate) use worktree::Worktree;

use crate::{
    app::App,
    locks::{Lock, LockGuard, OnConflict},
};

/// Long enough for a request that is merely passing through.
const WAIT_BRIEFLY: OnConflict = OnConflict::Wait(Duration::from_secs(2));

/// How a deletion treats running commands and unsaved work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deletion {
    /// It is refused if there are any.
    Careful,
    /// It stops the commands and saves the work.
    Forced,
}

impl Deletion {
    fn on_conflict(self) -> OnConflict {
        match self {
            Self::Careful => WAIT_BRIEFLY,
            Self::Forced => OnConflict::Stop,
        }
    }
}

/// What the three have in common.
trait Entity {
    type Record: Serialize + DeserializeOwned;

    fn app(&self) -> &App;
    fn id(&self) -> &Id;
    /// The table that has its record and its siblings'.
    fn table(&self) -> String;
    fn lock(&self) -> Lock;
    /// Takes away its files and all that is stored under it. This can be repeated.
    fn tear_down(&self, disposal: Disposal, guard: &LockGuard) -> Result<()>;

    fn record(&self) -> Result<Self::Record> {
        self.app()
            .records
            .get(&self.table(), self.id().as_str())?
            .ok_or_else(not_found)
    }

    fn store(&self, record: &Self::Record) -> Result<()> {
        self.app()
            .records
            .put(&self.table(), self.id().as_str(), record)
    }

    /// Keeps it from being removed. That may have happened while this waited.
    fn enter(&self) -> Result<LockGuard> {
        self.lock()
            .share()
            .and_then(|guard| self.record().map(|_| guard))
    }

    /// Claims the id, before anything is made.
    fn begin(&self) -> Result<LockGuard> {
        let guard = self.lock().take(OnConflict::Stop)?;
        guard.set_pending(&Disposal::Discard).map(|()| guard)
    }

    /// Like [`Self::begin`], unless `parent` already has `limit` of `what`, made or on the way.
    fn begin_within(&self, parent: &impl Entity, limit: usize, what: &str) -> Result<LockGuard> {
        let guard = self.lock().take(OnConflict::Stop)?;
        let lock = parent.lock();
        let _lock = lock.turn()?;
        let check = || {
            parent.record()?;
            // Looked at first, since a thing gets its record before it stops being pending.
            let mut all: HashSet<Id> = lock
                .children()
                .into_iter()
                .filter(|id| lock.child(id).has_pending())
                .collect();
            all.extend(self.app().records.ids(&self.table())?);
            if all.len() >= limit {
                return Err(Reason::LIMIT_REACHED.error(format!(
                    "there are already {limit} {what}; delete one first"
                )));
            }
            guard.set_pending(&Disposal::Discard)
        };
        check().inspect_err(|_| _ = guard.remove())?;
        Ok(guard)
    }

    /// Stores the record, or if there is none to store, takes back what was made.
    fn finish(&self, guard: &LockGuard, made: Result<Self::Record>) -> Result<Self::Record> {
        let stored = made.and_then(|record| self.store(&record).map(|()| record));
        if let Err(error) = self.settle(guard) {
            log::warn!("{} is left for the next sweep: {error}", self.id());
        }
        stored
    }

    /// The one step at which it stops existing. Its files are left to `disposal`.
    fn delete_record(&self, guard: &LockGuard, disposal: Disposal) -> Result<()> {
        guard.set_pending(&disposal)?;
        self.app().records.delete(&self.table(), self.id().as_str())
    }

    fn end(&self, guard: &LockGuard, disposal: Disposal) -> Result<()> {
        self.delete_record(guard, disposal)
            .and_then(|()| self.settle(guard))
    }

    /// Makes the files agree with the record.
    fn settle(&self, guard: &LockGuard) -> Result<()> {
        let Some(disposal) = guard.pending()? else {
            return Ok(());
        };
        match self.record() {
            Err(error) if *error.reason() == Reason::NOT_FOUND => self
                .tear_down(disposal, guard)
                .and_then(|()| guard.remove()),
            found => found.and_then(|_| guard.clear_pending()),
        }
    }
}

fn now() -> String {
    humantime::format_rfc3339_millis(SystemTime::now()).to_string()
}

/// For a text that goes on a command line.
fn require_argument(field: &str, text: &str) -> Result<()> {
    if text.contains('\0') || text.len() > 100_000 {
        return Err(
            Reason::REQUEST_INVALID.error(format!("{field} has a NUL, or is over 100000 bytes"))
        );
    }
    Ok(())
}
