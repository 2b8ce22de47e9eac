//! The arguments that say what a caller is granted.

use std::path::PathBuf;

use paddock_agents::{Agent, Session, key_files, warn_of_tracked_hidden};
use paddock_common::{Config, Result};
use paddock_fs::{Scope, ScopeBuilder};

/// The grants that a per-run policy leaves no room for.
const GRANTS: [&str; 6] = ["dir", "read", "write", "temp", "alias_tmp", "allow_all"];

#[derive(clap::Args)]
#[command(next_help_heading = "Scope")]
pub(super) struct ScopeArgs {
    /// The project root: readable, writable, and the base of relative paths [default: the current directory]
    #[arg(long, value_name = "DIR")]
    pub(super) dir: Option<PathBuf>,
    /// Also allow reading this directory
    #[arg(long, value_name = "DIR")]
    pub(super) read: Vec<PathBuf>,
    /// Also allow reading and writing this directory
    #[arg(long, value_name = "DIR")]
    pub(super) write: Vec<PathBuf>,
    /// Let nothing read or change what this .gitignore pattern matches
    #[arg(long, value_name = "PATTERN")]
    pub(super) hide: Vec<String>,
    /// Allow no writing, except in the playground
    #[arg(long)]
    read_only: bool,
    /// Add a writable playground, which is removed at exit
    #[arg(long)]
    temp: bool,
    /// Map /tmp/… to the playground; implies --temp
    #[arg(long)]
    pub(super) alias_tmp: bool,
    /// Open everything except protected paths and credential stores
    #[arg(long)]
    allow_all: bool,
    /// Use this agent's workspace, under its plan
    #[arg(long, value_name = "NAME", conflicts_with_all = ["dir", "runtime", "allow_all"])]
    pub(super) agent: Option<String>,
    /// Take the scope from DIR/workspace/policy.json
    #[arg(long, value_name = "DIR", requires = "run_id", conflicts_with_all = GRANTS)]
    pub(super) runtime: Option<PathBuf>,
    /// The run whose directory is the project root
    #[arg(long, value_name = "ID", requires = "runtime")]
    run_id: Option<String>,
    /// The keys of the commands that share this scope.
    #[arg(skip)]
    pub(super) keys: Vec<String>,
}

/// An open scope. If it is an agent's, the agent counts as in use for as long as this lives.
pub(super) struct Granted {
    pub(super) scope: Scope,
    pub(super) session: Option<Session>,
}

impl Granted {
    pub(super) fn agent(&self) -> Option<&Agent> {
        self.session.as_ref().map(|session| &session.agent)
    }
}

impl ScopeArgs {
    pub(super) fn open(&self, config: &Config) -> Result<Granted> {
        let session = self
            .agent
            .as_ref()
            .map(|name| super::agents()?.enter(name))
            .transpose()?;
        let builder = match (&session, &self.runtime, &self.run_id) {
            (Some(session), ..) => session.scope.clone(),
            (_, Some(runtime), Some(run_id)) => Scope::builder_for_run(runtime, run_id, config)?,
            _ => Scope::builder(self.dir.clone().unwrap_or_else(|| ".".into()))
                .roots(ScopeBuilder::roots_of_settings(config)?),
        };
        let scope = self
            .add_grants(builder, &key_files(config, &self.keys)?)
            .open_ambient(config)?;
        warn_of_tracked_hidden(&scope);
        Ok(Granted { scope, session })
    }

    /// Adds all that does not choose the project root.
    pub(super) fn add_grants(
        &self,
        mut builder: ScopeBuilder,
        key_files: &[PathBuf],
    ) -> ScopeBuilder {
        builder = self
            .read
            .iter()
            .fold(builder, |builder, directory| builder.read(directory));
        builder = self
            .write
            .iter()
            .fold(builder, |builder, directory| builder.write(directory));
        builder = key_files.iter().fold(builder, ScopeBuilder::hide_file);
        builder = self.hide.iter().fold(builder, ScopeBuilder::hide);
        builder
            .read_only(self.read_only)
            .temp(self.temp)
            .alias_tmp(self.alias_tmp)
            .allow_all(self.allow_all)
    }
}
