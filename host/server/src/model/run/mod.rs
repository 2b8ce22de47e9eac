//! A command or a provider in a worktree, one at a time.

mod follow;
mod output;

use std::{path::PathBuf, thread, time::Duration};

use paddock_common::{IoContext, Reason, Result};
use paddock_net::Network;
use paddock_sandbox::{Access, Rule, Spec};
use paddock_worker::{answers::Writable, layout};

use super::{
    Entity, Worktree,
    journal::{Action, ActionKind, ActionStatus, Message, Role},
    require_argument,
};
use crate::{
    Provider,
    load::Use,
    locks::{Lock, LockGuard, OnConflict},
    providers::{FirstInput, PROVIDERS, Start, Turn},
};
pub(crate) use follow::Run;

/// Whether a message goes on from the worktree's earlier ones to that provider.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Conversation {
    Continue,
    New,
}

struct Launch {
    spec: Spec,
    argv: Vec<String>,
    input: Option<String>,
}

impl Worktree {
    pub(crate) fn run_command(&self, command: Vec<String>) -> Result<Run> {
        let line = command.join(" ");
        require_argument("command", &line)?;
        if line.is_empty() {
            return Err(Reason::REQUEST_INVALID.error("command is empty"));
        }
        let mut launch = self.launch(command)?;
        launch.input = Some(String::new());
        self.begin_run(Action::start(ActionKind::Command, &line)?, launch, None)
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
        let mut launch = self.launch_provider(provider, arguments)?;
        if let FirstInput::Text(text) = &input {
            launch.input = Some(text.clone());
        }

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
        self.add(&action).and_then(|()| guard.clear_pending())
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
        self.record()
            .and_then(|_| self.settle_run(&guard))
            .and_then(|()| guard.set_pending(&action))?;
        let start = || {
            self.add(&action)?;
            conversation.iter().try_for_each(|(provider, turn)| {
                self.add(&Message::new(&action, Role::User, *provider, &turn.text))
            })?;
            self.app()
                .isolator
                .start(workspace, launch.spec, launch.argv, launch.input)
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

    fn launch(&self, argv: Vec<String>) -> Result<Launch> {
        let record = self.record()?;
        if record.shown.writable == Writable::Some {
            return Err(Reason::PATH_PROTECTED.error(
                "this worktree's plan protects some of its paths, and on a server only the tools can keep to that",
            ));
        }
        let mut spec = Spec::new(self.path());
        let [repository, worktree, attachments] = self.directories();
        let access = if record.shown.writable == Writable::All {
            Access::Write
        } else {
            Access::Read
        };
        let playground = self
            .session
            .path()
            .join(layout::OWN)
            .join("playgrounds")
            .join(&self.id);
        spec.grant(repository, access);
        spec.grant(worktree, access);
        spec.grant(attachments, Access::Write);
        spec.grant_at("/tmp", playground, Access::Write);
        for (name, value) in record.env {
            spec.set_env(name, value);
        }
        spec.network = Network::shared_if(self.app().options.network);
        Ok(Launch {
            spec,
            argv,
            input: None,
        })
    }

    fn launch_provider(&self, provider: Provider, arguments: Vec<String>) -> Result<Launch> {
        let lent = self.app().options.providers.get(&provider);
        let program = if lent.is_some() {
            format!("/run/provider/{provider}")
        } else {
            provider.to_string()
        };
        let mut launch = self.launch([program.clone()].into_iter().chain(arguments).collect())?;
        if let Some(file) = lent {
            launch.spec.grant_at(program, file, Access::Read);
        }
        let home = layout::home(&self.session.workspace.id);
        launch.spec.set_rule(&home, Rule::Scratch);
        launch.spec.set_env("HOME", &home);
        for provider in PROVIDERS {
            let directory = home.join(provider.directory());
            launch.spec.set_env(provider.variable(), &directory);
            launch.spec.grant(directory, Access::Write);
        }
        Ok(launch)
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
