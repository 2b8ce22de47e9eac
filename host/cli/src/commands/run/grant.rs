//! What a program gets. It is what `paddock exec` would give a command, as far as WASI can use that.

use std::{path::Path, time::Duration};

use paddock_agents::{Agents, CommandOptions, Launch, Part, Sandbox, parse_memory, parse_timeout};
use paddock_common::{Config, Result};
use paddock_fs::{Scope, posix::Rename};
use paddock_runtime::Invocation;
use paddock_sandbox::Limits;

use super::roots::RootArgs;
use crate::{
    commands::{
        self,
        launch::{self, Job},
        scope::Granted,
    },
    output::{Outcome, Output},
};

/// The options that grant files.
const FILES: [&str; 7] = [
    "dir",
    "read",
    "write",
    "temp",
    "alias_tmp",
    "allow_all",
    "runtime",
];
/// The kinds of [`Part`] that are about files, and the others that a program can use.
const PARTS_OF_FILES: [&str; 4] = ["read", "write", "protect", "hide"];
const OTHER_PARTS: [&str; 5] = ["host", "key", "variable", "memory", "timeout"];

#[derive(clap::Args)]
pub(super) struct GrantArgs {
    /// Give the program no directory at all
    #[arg(long, conflicts_with_all = FILES)]
    no_files: bool,
    /// Set a variable
    #[arg(long, value_name = "NAME=VALUE", value_parser = commands::pair)]
    env: Vec<(String, String)>,
    /// Allow requests through wasi:http to a host, on the ports 80 and 443 unless one is given; also *.DOMAIN, * or @GROUP
    #[arg(long, value_name = "HOST[:PORT]")]
    allow_host: Vec<String>,
    /// Let the program use a key for one host without seeing it; without =FILE, your variable NAME
    #[arg(long, value_name = "NAME@HOST[:PORT][=FILE]")]
    key: Vec<String>,
    /// The most memory for the program, such as 2G
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<u64>,
    /// End it after this time, such as 10m
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    #[command(flatten)]
    roots: RootArgs,
}

pub(super) struct Grant {
    agents: Agents,
    granted: Granted,
    sandbox: Sandbox,
    renames: Vec<Rename>,
    has_files: bool,
}

impl GrantArgs {
    pub(super) fn resolve(self, config: &Config) -> Result<Grant> {
        let (mut scope, renames) = self.roots.split(config.dirs())?;
        scope.keys = self.key.clone();
        let granted = if self.no_files && scope.agent.is_none() {
            // It only says whose settings apply, so it may be any directory, even a home.
            Granted {
                scope: Scope::open_ambient_read_only(Path::new("."))?,
                session: None,
            }
        } else {
            scope.open(config)?
        };
        let mut options = CommandOptions::default();
        options.env = self.env;
        options.allow_hosts = self.allow_host;
        options.keys = self.key;
        options.memory = self.memory;
        options.timeout = self.timeout;
        let agents = commands::agents()?;
        Ok(Grant {
            sandbox: agents.sandbox_with(&granted.scope, granted.agent(), &options)?,
            agents,
            granted,
            renames,
            has_files: !self.no_files,
        })
    }
}

impl Grant {
    /// All of a run but its arguments.
    pub(super) fn invocation(&self) -> Result<Invocation> {
        let grant = self.sandbox.grant();
        let limits = grant.limits(Limits::default());
        let mut invocation = Invocation::default();
        invocation.scope = self.has_files.then(|| self.granted.scope.clone());
        invocation.renames = self.renames.clone();
        invocation.variables = grant.variables();
        invocation.policy = grant.policy()?;
        invocation.memory = limits.memory;
        invocation.timeout = limits.time;
        invocation.agent = self.granted.agent().map(|agent| agent.name().to_owned());
        Ok(invocation)
    }

    pub(super) fn show(&self, out: &mut Output) -> Outcome {
        let scope = &self.granted.scope;
        let mut parts = self.sandbox.describe(scope, &Launch::default())?;
        parts.retain(|Part { kind, .. }| {
            OTHER_PARTS.contains(kind) || (self.has_files && PARTS_OF_FILES.contains(kind))
        });
        let job = Job {
            agents: &self.agents,
            scope,
            agent: self.granted.agent(),
            command: &[],
        };
        launch::show(&parts, &job, out)
    }
}
