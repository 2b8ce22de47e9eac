use std::{
    env,
    ffi::OsString,
    path::{Path, PathBuf},
};

use paddock_agents::{Agents, Cause, Proposed, warn_of_tracked_hidden};
use paddock_common::{IoContext, Reason, Result};
use paddock_fs::{HidePatterns, Scope, ScopeBuilder};

use super::create::CreateArgs;
use crate::{
    commands::launch::{Job, LaunchArgs},
    output::{Outcome, Output},
    signals::Relay,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    request: CreateArgs,
    /// The command and its arguments [default: your shell]
    #[arg(value_name = "CMD", last = true)]
    command: Vec<OsString>,
    /// Remove the new agent afterwards, unless it then holds work
    #[arg(long)]
    ephemeral: bool,
    /// In this run, also allow reading this directory
    #[arg(long, value_name = "DIR")]
    read: Vec<PathBuf>,
    /// In this run, also allow reading and writing this directory
    #[arg(long, value_name = "DIR")]
    write: Vec<PathBuf>,
    /// In this run, let nothing read, change, copy or checkpoint what this .gitignore pattern matches
    #[arg(long, value_name = "PATTERN")]
    hide: Vec<String>,
    #[command(flatten)]
    launch: LaunchArgs,
}

impl Args {
    pub(super) fn run(mut self, agents: &Agents, out: &mut Output) -> Outcome {
        if self.command.is_empty() {
            self.command.push(users_shell());
        }
        // A mistake in a pattern is to leave no agent behind.
        HidePatterns::new(agents.config(), &self.hide)?;
        let request = self.request.clone().build(agents, self.launch.dry_run)?;
        let relay = Relay::start()?;
        let agents = &agents
            .clone()
            .cancelled_by(&relay.cancel())
            .hiding(&self.hide)
            .hiding_keys(&self.launch.sandbox.key);
        if self.launch.dry_run {
            let proposed = agents.propose(&request)?;
            return self.in_advance(agents, &proposed, |job| {
                self.launch.run(job, &relay, || (), out)
            })?;
        }
        // The set-up commands of a new agent are to have the toolchains too.
        if self.launch.yes && agents.get(&request.name).is_err() {
            self.in_advance(agents, &agents.propose(&request)?, |job| {
                self.launch.agree(job)
            })??;
        }

        // A mistake in a flag is to leave no agent behind either.
        if agents.get(&request.name).is_err() {
            agents.check_options(&self.launch.sandbox.options())?;
        }

        let created = if self.ephemeral {
            agents.create_guarded(&request).map(Some)
        } else {
            agents.create(&request).map(|_| None)
        };
        // Dropped last, when the agent is no longer in use.
        let _guard = match (created, relay.early_status()) {
            (Err(error), Some(status)) if *error.reason() == Reason::CANCELLED => {
                out.set_status(status);
                return Ok(());
            }
            (created, _) => created?,
        };
        let session = agents.enter(&request.name)?;
        let scope = self.open(session.scope.clone(), agents)?;
        warn_of_tracked_hidden(&scope);
        let job = Job {
            agents,
            scope: &scope,
            agent: Some(&session.agent),
            command: &self.command,
        };
        let take_checkpoint = || {
            // Its arguments may hold a secret.
            let program = self.command[0].to_string_lossy();
            if let Err(error) = agents.take_checkpoint(&session, Cause::Run, Some(&program))
                && *error.reason() != Reason::SANDBOX_UNAVAILABLE
                && *error.reason() != Reason::AGENT_BROKEN
            {
                log::warn!("this run cannot be undone: {error}");
            }
        };
        self.launch.run(&job, &relay, take_checkpoint, out)
    }

    /// Calls `act` with the job as it would be, and makes no agent.
    fn in_advance<T>(
        &self,
        agents: &Agents,
        proposed: &Proposed,
        act: impl FnOnce(&Job) -> T,
    ) -> Result<T> {
        let empty = tempfile::tempdir().cannot("create", "a temporary directory")?;
        let scope = self.open(agents.scope_in_advance(proposed, empty.path())?, agents)?;
        Ok(act(&Job {
            agents,
            scope: &scope,
            agent: Some(&proposed.agent),
            command: &self.command,
        }))
    }

    fn open(&self, scope: ScopeBuilder, agents: &Agents) -> Result<Scope> {
        let scope = self.read.iter().fold(scope, ScopeBuilder::read);
        let scope = self.write.iter().fold(scope, ScopeBuilder::write);
        scope.open_ambient(agents.config())
    }
}

/// One that lies in the user's home is not there inside.
fn users_shell() -> OsString {
    let is_usable = |shell: &PathBuf| shell.is_file() && paddock_sandbox::is_always_visible(shell);
    let real = env::var_os("SHELL").and_then(|shell| Path::new(&shell).canonicalize().ok());
    real.filter(is_usable)
        .map_or_else(|| "sh".into(), PathBuf::into_os_string)
}
