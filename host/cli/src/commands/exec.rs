use std::{ffi::OsString, path::PathBuf, time::Duration};

use paddock_agents::{Agents, CommandOptions, Sandbox, parse_memory, parse_timeout};
use paddock_common::Result;

use super::{
    launch::{Job, LaunchArgs},
    scope::{Granted, ScopeArgs},
};
use crate::{
    output::{Outcome, Output},
    signals::Relay,
};

// What a command gets beside its scope. clap would take a doc comment for the summary of `agent run`.
#[derive(Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Commands")]
pub(super) struct SandboxArgs {
    /// Share this machine's network
    #[arg(long)]
    network: bool,
    /// Allow a host, on the ports 80 and 443 unless one is given; also *.DOMAIN, * or @GROUP
    #[arg(long, value_name = "HOST[:PORT]")]
    allow_host: Vec<String>,
    /// Open a port of the command on your loopback
    #[arg(long, value_name = "[OUTER:]PORT")]
    publish: Vec<String>,
    /// Let the command use a key for one host without seeing it; without =FILE, your variable NAME
    #[arg(long, value_name = "NAME@HOST[:PORT][=FILE]")]
    pub(super) key: Vec<String>,
    /// Set a variable; one of git's identity variables replaces the identity from git's settings
    #[arg(long, value_name = "NAME=VALUE", value_parser = super::pair)]
    env: Vec<(String, String)>,
    /// Set a variable from a file: api-key becomes API_KEY, after any secret_prefix
    #[arg(long, value_name = "NAME=FILE", value_parser = super::pair)]
    secret: Vec<(String, String)>,
    /// Set the variable with exactly this name from a file
    #[arg(long, value_name = "NAME=FILE", value_parser = super::pair)]
    secret_env: Vec<(String, String)>,
    /// Let the command read this directory, and keep its changes apart from it
    #[arg(long, value_name = "DIR")]
    overlay: Vec<PathBuf>,
    /// The most memory for all of its processes together, such as 2G
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<u64>,
    /// The most processes and threads at once
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_processes: Option<u32>,
    /// End it after this time, such as 10m
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Duration>,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The command and its arguments
    #[arg(value_name = "CMD", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    scope: ScopeArgs,
    #[command(flatten)]
    launch: LaunchArgs,
}

impl Args {
    pub(crate) fn run(mut self, out: &mut Output) -> Outcome {
        let relay = Relay::start()?;
        let agents = super::agents()?;
        self.scope.alias_tmp = true;
        self.scope.keys = self.launch.sandbox.key.clone();
        let granted = self.scope.open(agents.config())?;
        let job = Job {
            agents: &agents,
            scope: &granted.scope,
            agent: granted.agent(),
            command: &self.command,
        };
        self.launch.run(&job, &relay, || (), out)
    }
}

impl SandboxArgs {
    pub(super) fn sandbox(&self, agents: &Agents, granted: &Granted) -> Result<Sandbox> {
        agents.sandbox_with(&granted.scope, granted.agent(), &self.options())
    }

    pub(super) fn options(&self) -> CommandOptions {
        let mut options = CommandOptions::default();
        options.network = self.network;
        options.env = self.env.clone();
        let with_paths = |pairs: &[(String, String)]| {
            pairs
                .iter()
                .map(|(name, file)| (name.clone(), file.into()))
                .collect()
        };
        options.secrets = with_paths(&self.secret);
        options.secret_variables = with_paths(&self.secret_env);
        options.allow_hosts = self.allow_host.clone();
        options.publish = self.publish.clone();
        options.keys = self.key.clone();
        options.memory = self.memory;
        options.max_processes = self.max_processes;
        options.timeout = self.timeout;
        options.overlays = self.overlay.clone();
        options
    }
}
