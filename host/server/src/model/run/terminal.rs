//! Getting what is typed to a command's terminal, on whichever server that runs.
//!
//! On this one it goes straight to the launcher. To another it goes through the store, encrypted, since
//! it may be a password.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use paddock_common::{Reason, Result};
use paddock_worker::{Id, TerminalInput};
use serde_json::json;

use crate::{
    isolation::{Child, Inlet},
    model::{
        Entity, Worktree,
        journal::{Action, ActionStatus},
    },
    sealing::Sealed,
    store::Append,
};

/// The name of a worktree's stream of input from other servers.
pub(in crate::model) const INPUT: &str = "input";
const INPUT_KEPT: u32 = 1024;
const LOOK_EVERY: Duration = Duration::from_millis(40);

/// The terminals on this server, by action.
#[derive(Default)]
pub(crate) struct Terminals(Mutex<HashMap<Id, Inlet>>);

/// A run's place in the stream of input from other servers.
pub(super) struct Inbox {
    after: u64,
    looked: Instant,
}

impl Terminals {
    pub(super) fn add(&self, action: &Id, child: &Child) {
        let mut all = self.all();
        all.retain(|_, inlet| inlet.is_open());
        all.insert(action.clone(), child.inlet());
    }

    fn all(&self) -> MutexGuard<'_, HashMap<Id, Inlet>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Worktree {
    /// Passes `input` to the command that is running here with a terminal.
    pub(crate) fn send_to_terminal(&self, input: &TerminalInput) -> Result<()> {
        let lock = self.run_lock();
        let is_open = |action: &Action| {
            action.terminal && action.status == ActionStatus::Running && lock.is_taken()
        };
        let Some(Action { action_id, .. }) = lock.pending()?.filter(is_open) else {
            return Err(Reason::REQUEST_INVALID.error(
                "no command with a terminal is running in that worktree; start one with \"terminal\": {}",
            ));
        };
        let app = self.app();
        if let Some(inlet) = app.terminals.all().get(&action_id) {
            inlet.send_line(input);
            return Ok(());
        }
        let sealed = app
            .sealer
            .seal(action_id.as_str(), &json!(input).to_string())?;
        app.records.append(&[Append {
            stream: self.name(INPUT),
            value: json!(sealed).to_string(),
            keep: INPUT_KEPT,
        }])
    }
}

impl Inbox {
    pub(super) fn new() -> Self {
        Self {
            after: 0,
            looked: Instant::now(),
        }
    }

    /// Passes on what has come for `action`. What was meant for an earlier one does not open.
    pub(super) fn deliver(
        &mut self,
        worktree: &Worktree,
        action: &Id,
        child: &Child,
    ) -> Result<()> {
        if self.looked.elapsed() < LOOK_EVERY {
            return Ok(());
        }
        self.looked = Instant::now();
        let app = worktree.app();
        let stream = worktree.name(INPUT);
        for (number, sealed) in
            app.records
                .read::<Sealed>(&stream, self.after, INPUT_KEPT as usize)?
        {
            self.after = number;
            if let Some(line) = app.sealer.open(action.as_str(), &sealed) {
                child.send(format!("{line}\n").into());
            }
        }
        Ok(())
    }
}
