//! Workspaces, sessions and worktrees. Their methods are the routes' handlers.
//!
//! Each of the three exists exactly when its record does. Whoever makes or removes one first leaves
//! a [`Fate`] under its lock: what to do with the files if there turns out to be no record. So a
//! failure, a deletion and the sweep after a crash all end in the same [`Life::settle`].

mod attachments;
pub(crate) mod journal;
mod run;
mod session;
mod sweep;
mod workspace;
mod worktree;

use std::{
    collections::HashSet,
    time::{Duration, SystemTime},
};

use paddock_common::{Reason, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub(crate) use session::Session;
pub(crate) use sweep::sweep;
pub(crate) use workspace::{Admin, Stranger, Workspace};
pub(crate) use worktree::Worktree;

use crate::{
    app::App,
    id::{Id, not_found},
    locks::{Held, Lock, Others},
};

/// Long enough for a request that is merely passing through.
const PATIENCE: Others = Others::Await(Duration::from_secs(2));

#[derive(Serialize, JsonSchema)]
pub(crate) struct List<T> {
    pub(crate) items: Vec<T>,
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Force {
    /// Stop what is running, and save any work that exists nowhere else.
    #[serde(default)]
    force: bool,
}

/// What becomes of files that have no record.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Fate {
    Discard,
    Save,
}

/// What the three have in common.
trait Life {
    type Record: Serialize + DeserializeOwned;

    fn app(&self) -> &App;
    fn id(&self) -> &Id;
    /// The table that has its record and its siblings'.
    fn table(&self) -> String;
    fn lock(&self) -> Lock;
    /// Takes away its files and all that is stored under it. This can be repeated.
    fn dismantle(&self, fate: Fate, held: &Held) -> Result<()>;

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
    fn enter(&self) -> Result<Held> {
        self.lock()
            .share()
            .and_then(|held| self.record().map(|_| held))
    }

    /// Claims the id, before anything is made.
    fn begin(&self) -> Result<Held> {
        let held = self.lock().take(Others::Stop)?;
        held.set_pending(&Fate::Discard).map(|()| held)
    }

    /// Like [`Self::begin`], unless `parent` already has `limit` of `what`, made or on the way.
    fn begin_within(&self, parent: &impl Life, limit: usize, what: &str) -> Result<Held> {
        let held = self.lock().take(Others::Stop)?;
        let lock = parent.lock();
        let _turn = lock.turn()?;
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
            held.set_pending(&Fate::Discard)
        };
        check().inspect_err(|_| _ = held.remove())?;
        Ok(held)
    }

    /// Stores the record, or if there is none to store, takes back what was made.
    fn finish(&self, held: &Held, made: Result<Self::Record>) -> Result<Self::Record> {
        let stored = made.and_then(|record| self.store(&record).map(|()| record));
        if let Err(error) = self.settle(held) {
            log::warn!("{} is left for the next sweep: {error}", self.id());
        }
        stored
    }

    /// The one step at which it stops existing. Its files are left to `fate`.
    fn delete_record(&self, held: &Held, fate: Fate) -> Result<()> {
        held.set_pending(&fate)?;
        self.app().records.delete(&self.table(), self.id().as_str())
    }

    fn end(&self, held: &Held, fate: Fate) -> Result<()> {
        self.delete_record(held, fate)
            .and_then(|()| self.settle(held))
    }

    /// Makes the files agree with the record.
    fn settle(&self, held: &Held) -> Result<()> {
        let Some(fate) = held.pending()? else {
            return Ok(());
        };
        match self.record() {
            Err(error) if *error.reason() == Reason::NOT_FOUND => {
                self.dismantle(fate, held).and_then(|()| held.remove())
            }
            found => found.and_then(|_| held.clear_pending()),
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
