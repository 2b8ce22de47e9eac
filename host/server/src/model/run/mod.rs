//! A command or a provider in a worktree, one at a time.

mod dialogue;
mod follow;
mod message;
mod output;
mod rights;
mod terminal;

use std::{thread, time::Duration};

use paddock_common::{IoContext, Reason, Result};
use paddock_grant::{Asker, Grant};
use paddock_sandbox::{Spec, Stream};
use paddock_worker::{Egress, Input, Program, TerminalSize, jobs::Purpose};

use super::{
    Entity, Worktree,
    journal::{Action, ActionKind, ActionStatus, Message, Role},
    require_argument,
    worktree::Record,
};
use crate::{
    isolation::Output,
    load::{Slot, Use},
    locks::{Lock, LockGuard, OnConflict},
};
use dialogue::Dialogue;
pub(crate) use follow::Run;
pub(crate) use message::{Conversation, NewTurn};
use output::keep_last_words;
pub(super) use terminal::INPUT;
pub(crate) use terminal::Terminals;

/// A worktree that is taken for a run which has not begun.
struct Claim {
    guard: LockGuard,
    slot: Slot,
    record: Record,
}

impl Worktree {
    pub(crate) fn run_command(
        &self,
        command: Vec<String>,
        terminal: Option<TerminalSize>,
    ) -> Result<Run> {
        let line = command.join(" ");
        require_argument("command", &line)?;
        if line.is_empty() {
            return Err(Reason::REQUEST_INVALID.error("command is empty"));
        }
        let claim = self.claim()?;
        let mut grant = Grant::default();
        if terminal.is_some() && !claim.record.env.contains_key("TERM") {
            grant.set_variable(&Asker::Server, "TERM", "xterm-256color")?;
        }
        let spec = self.spec(
            &claim.record,
            &claim.guard,
            Purpose::Command,
            &command,
            grant,
        )?;
        let mut action = Action::start(ActionKind::Command, &line)?;
        action.terminal = terminal.is_some();
        let input = terminal.map_or(Input::Text(String::new()), Input::Terminal);
        self.begin_run(claim, action, self.program(spec, command, input), None)
    }

    pub(crate) fn stop(&self) -> Result<()> {
        self.run_lock().take(OnConflict::Stop).map(drop)
    }

    pub(super) fn run_lock(&self) -> Lock {
        self.lock().child("run")
    }

    /// Puts the end of the last run into the journal, if that has not been done.
    pub(super) fn settle_run(&self, guard: &LockGuard) -> Result<()> {
        let Some(mut action) = guard.pending::<Action>()? else {
            return Ok(());
        };
        if action.status == ActionStatus::Running {
            action = action.ended(
                None,
                Some(&Reason::CANCELLED.error("the server stopped while it ran")),
            );
        }
        if action.terminal {
            self.app().records.clear(&self.name(INPUT))?;
        }
        self.add(&action).and_then(|()| guard.clear_pending())
    }

    /// Ends the last run in the journal, if the server that followed it has died.
    pub(super) fn settle_abandoned_run(&self) -> Result<()> {
        let lock = self.run_lock();
        if !lock.has_pending() {
            return Ok(());
        }
        let _entered = self.enter()?;
        // Otherwise a second reader would take the first for a run, and not wait for it.
        let _turn = self.lock().turn()?;
        match lock.take(OnConflict::Wait(Duration::ZERO)) {
            Err(error) if *error.reason() == Reason::AGENT_IN_USE => Ok(()),
            taken => self.settle_run(&taken?),
        }
    }

    /// Takes the worktree for one run.
    fn claim(&self) -> Result<Claim> {
        let slot = self.app().load.take(&self.session.workspace.id, Use::Run)?;
        let guard = self
            .run_lock()
            .take(OnConflict::Wait(Duration::from_millis(200)))?
            .stoppable();
        let record = self.record()?;
        self.settle_run(&guard)?;
        Ok(Claim {
            guard,
            slot,
            record,
        })
    }

    fn begin_run(
        &self,
        Claim { guard, slot, .. }: Claim,
        action: Action,
        program: Program,
        dialogue: Option<Dialogue>,
    ) -> Result<Run> {
        guard.set_pending(&action)?;
        let start = || {
            self.add(&action)?;
            if let Some(Dialogue { provider, turn, .. }) = &dialogue {
                self.add(&Message::new(&action, Role::User, *provider, &turn.text))?;
            }
            self.app()
                .isolator
                .start(&self.session.workspace.id, program)
        };
        let child = start().inspect_err(|error| {
            _ = self.end_run(&guard, &action.clone().ended(None, Some(error)))
        })?;
        Ok(Run::new(self.clone(), action, dialogue, child, guard, slot))
    }

    /// A process with no more of a network than `spec` gives it.
    fn program(&self, spec: Spec, argv: Vec<String>, input: Input) -> Program {
        Program {
            spec,
            argv,
            input,
            egress: Egress::default(),
            budget: self.app().budget(),
        }
    }

    fn end_run(&self, guard: &LockGuard, ended: &Action) -> Result<()> {
        self.session.lock().touch();
        guard
            .set_pending(ended)
            .and_then(|()| self.settle_run(guard))
    }

    /// Runs one of the plan's set-up commands to its end.
    pub(super) fn run_setup(
        &self,
        record: &Record,
        guard: &LockGuard,
        argv: &[String],
    ) -> Result<()> {
        let spec = self.spec(record, guard, Purpose::Setup, argv, Grant::default())?;
        let program = self.program(spec, argv.to_vec(), Input::Text(String::new()));
        let mut child = self
            .app()
            .isolator
            .start(&self.session.workspace.id, program)?;
        let mut last_words = Vec::new();
        loop {
            match child.next(self.app().options.run_time, || {
                self.app().has_to_stop(guard)
            })? {
                Output::Ended(0) => return Ok(()),
                Output::Ended(status) => {
                    let message = format!("the set-up command {argv:?} ended with status {status}");
                    let said = String::from_utf8_lossy(&last_words);
                    let message = format!("{message}\n{said}");
                    return Err(Reason::AGENT_SETUP_FAILED.error(message.trim_end()));
                }
                Output::Bytes(Stream::Stderr, bytes) => keep_last_words(&mut last_words, &bytes),
                Output::Bytes(..) | Output::Quiet => {}
            }
        }
    }
}

impl Run {
    /// Lets it go on in the background, and returns the action as it started.
    pub(crate) fn detach(self) -> Result<Action> {
        let started = self.action.clone();
        let follow = move || self.follow().inspect_err(|error| log::warn!("{error}"));
        thread::Builder::new()
            .spawn(follow)
            .map(|_| started)
            .cannot("start", "a thread")
    }
}
