use std::{ffi::OsString, process::Stdio};

use paddock_agents::{Agents, CommandOptions, Sandbox};
use paddock_common::Result;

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
        let mut options = CommandOptions::default();
        options.network = self.network;
        options.env = self.env.clone();
        options.secrets = self
            .secret
            .iter()
            .map(|(name, file)| (name.clone(), file.into()))
            .collect();
        let agent = granted.session.as_ref().map(|session| &session.agent);
        agents.sandbox_with(&granted.scope, agent, &options)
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
