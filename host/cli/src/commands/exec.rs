use std::{ffi::OsString, path::PathBuf, process::Stdio};

use paddock_agents::{Agents, Sandbox};
use paddock_common::{Reason, Result};

use super::scope::{Granted, ScopeArgs};
use crate::{
    output::{Outcome, Output},
    signals::Relay,
};

/// What a command gets beside its scope.
#[derive(Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Commands")]
pub(super) struct SandboxArgs {
    /// Share this machine's network
    #[arg(long)]
    network: bool,
    /// Set a variable; one of git's identity variables replaces the identity from git's settings
    #[arg(long, value_name = "NAME=VALUE", value_parser = super::pair)]
    env: Vec<(String, String)>,
    /// Set a variable from a file: api-key becomes API_KEY, after any secret_prefix
    #[arg(long, value_name = "NAME=FILE", value_parser = super::pair)]
    secret: Vec<(String, String)>,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The command and its arguments
    #[arg(value_name = "CMD", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    scope: ScopeArgs,
    #[command(flatten)]
    sandbox: SandboxArgs,
}

impl Args {
    pub(crate) fn run(mut self, out: &mut Output) -> Outcome {
        let relay = Relay::start()?;
        let agents = super::agents()?;
        self.scope.alias_tmp = true;
        let granted = self.scope.open(agents.config())?;
        self.sandbox
            .run(&agents, &granted, &self.command, &relay, out)
    }
}

impl SandboxArgs {
    pub(super) fn sandbox(&self, agents: &Agents, granted: &Granted) -> Result<Sandbox> {
        let sandbox = match &granted.session {
            Some(session) => agents.sandbox_for(&session.agent, self.network)?,
            None => agents
                .sandbox_for_project(granted.scope.project_root())?
                .network(self.network),
        };
        let mut variables = self
            .env
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let sandbox =
            if self.env.iter().any(|(name, _)| {
                name.starts_with("GIT_AUTHOR_") || name.starts_with("GIT_COMMITTER_")
            }) {
                sandbox.explicit_env(variables)?
            } else {
                variables.try_fold(sandbox, |sandbox, (name, value)| sandbox.env(name, value))?
            };
        self.secret
            .iter()
            .try_fold(sandbox, |sandbox, (name, file)| {
                let file = agents.config().dirs().expand(PathBuf::from(file));
                // Somebody will put the secret itself there, so a missing file is not named.
                if !file.exists() {
                    return Err(Reason::USAGE.error(format!(
                        "--secret {name}= needs the path of a file, and there is no such file"
                    )));
                }
                sandbox.secret(name, &file)
            })
    }

    /// Runs `command` on this terminal, and makes its status paddock's own.
    pub(super) fn run(
        &self,
        agents: &Agents,
        granted: &Granted,
        command: &[OsString],
        relay: &Relay,
        out: &mut Output,
    ) -> Outcome {
        let streams = [Stdio::inherit(), Stdio::inherit(), Stdio::inherit()];
        let process = self
            .sandbox(agents, granted)?
            .spawn(&granted.scope, command, streams)?;
        out.set_status(relay.wait_for(process)? as u8);
        Ok(())
    }
}
