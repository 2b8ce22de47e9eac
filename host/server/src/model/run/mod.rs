//! A command or a provider in a worktree, one at a time.

mod follow;
mod output;
mod rights;
mod terminal;

use std::{path::PathBuf, thread, time::Duration};

use paddock_common::{IoContext, Reason, Result};
use paddock_worker::{Egress, Input, Program, TerminalSize, jobs::Purpose, layout};

use super::{
    Entity, Worktree,
    journal::{Action, ActionKind, ActionStatus, Message, Role},
    require_argument,
    worktree::Record,
};
use crate::{
    Provider,
    isolation::Output,
    load::Use,
    locks::{Lock, LockGuard, OnConflict},
    providers::{FirstInput, Start, Turn},
};
pub(crate) use follow::Run;
pub(super) use terminal::INPUT;
pub(crate) use terminal::Terminals;

/// Whether a message goes on from the worktree's earlier ones to that provider.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Conversation {
    Continue,
    New,
}

/// What to start.
struct Launch {
    argv: Vec<String>,
    input: Input,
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
        let launch = Launch {
            argv: command,
            input: terminal.map_or(Input::Text(String::new()), Input::Terminal),
        };
        let mut action = Action::start(ActionKind::Command, &line)?;
        action.terminal = terminal.is_some();
        self.begin_run(action, launch, None)
    }

    pub(crate) fn send_message(
        &self,
        provider: Provider,
        text: String,
        conversation: Conversation,
    ) -> Result<Run> {
        if !self
            .session
            .workspace
            .record()?
            .shown
            .providers
            .contains(&provider)
        {
            return Err(Reason::PROVIDER_DISABLED
                .error(format!("this workspace has not enabled {provider}")));
        }
        let turn = Turn {
            text,
            thread: self
                .app()
                .records
                .get(&self.name("threads"), &provider.to_string())?
                .filter(|_| conversation == Conversation::Continue),
            directories: self
                .directories()
                .map(|directory| directory.display().to_string()),
            has_network: self.app().options.network,
        };
        let Start { arguments, input } = provider.start(&turn);
        let launch = Launch {
            argv: [vec![self.provider_program(provider)], arguments].concat(),
            input: match &input {
                FirstInput::Text(text) => Input::Text(text.clone()),
                FirstInput::Request(_) => Input::Passed,
            },
        };

        let action = Action::start(ActionKind::Provider, &provider.to_string())?;
        let run = self.begin_run(action, launch, Some((provider, turn)))?;
        if let FirstInput::Request(first) = &input {
            run.child.send_line(first);
        }
        Ok(run)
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

    fn begin_run(
        &self,
        action: Action,
        launch: Launch,
        conversation: Option<(Provider, Turn)>,
    ) -> Result<Run> {
        let workspace = &self.session.workspace.id;
        let slot = self.app().load.take(workspace, Use::Run)?;
        let guard = self
            .run_lock()
            .take(OnConflict::Wait(Duration::from_millis(200)))?
            .stoppable();
        let record = self.record()?;
        self.settle_run(&guard)?;
        let purpose = if conversation.is_some() {
            Purpose::Provider
        } else {
            Purpose::Command
        };
        let mut spec = self.spec(&record, &guard, purpose, &launch.argv)?;
        if let Some((provider, _)) = &conversation {
            self.extend_for_provider(&mut spec, *provider, &record.env);
        }
        if action.terminal && !spec.env.contains_key("TERM") {
            spec.set_env("TERM", "xterm-256color");
        }

        guard.set_pending(&action)?;
        let start = || {
            self.add(&action)?;
            conversation.iter().try_for_each(|(provider, turn)| {
                self.add(&Message::new(&action, Role::User, *provider, &turn.text))
            })?;
            let program = Program {
                spec,
                argv: launch.argv,
                input: launch.input,
                egress: Egress::default(),
                budget: self.app().budget(),
            };
            self.app().isolator.start(workspace, program)
        };
        let child = start().inspect_err(|error| {
            _ = self.end_run(&guard, &action.clone().ended(None, Some(error)))
        })?;
        Ok(Run::new(
            self.clone(),
            action,
            conversation,
            child,
            guard,
            slot,
        ))
    }

    fn end_run(&self, guard: &LockGuard, ended: &Action) -> Result<()> {
        self.session.lock().touch();
        guard
            .set_pending(ended)
            .and_then(|()| self.settle_run(guard))
    }

    fn directories(&self) -> [PathBuf; 3] {
        let session = self.session.path();
        [
            session.join(layout::REPOSITORY),
            self.path(),
            session.join(layout::ATTACHMENTS),
        ]
    }

    /// Runs one of the plan's set-up commands to its end.
    pub(super) fn run_setup(
        &self,
        record: &Record,
        guard: &LockGuard,
        argv: &[String],
    ) -> Result<()> {
        let program = Program {
            spec: self.spec(record, guard, Purpose::Setup, argv)?,
            argv: argv.to_vec(),
            input: Input::Text(String::new()),
            egress: Egress::default(),
            budget: self.app().budget(),
        };
        let mut child = self
            .app()
            .isolator
            .start(&self.session.workspace.id, program)?;
        loop {
            match child.next(self.app().options.run_time, || {
                self.app().has_to_stop(guard)
            })? {
                Output::Ended(0) => return Ok(()),
                Output::Ended(status) => {
                    let message = format!("the set-up command {argv:?} ended with status {status}");
                    return Err(Reason::AGENT_SETUP_FAILED.error(message));
                }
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
