//! What the user grants a command beside its scope.

use std::{path::PathBuf, time::Duration};

use paddock_common::{Reason, Result};
use paddock_fs::Scope;

use super::read_secret;
use crate::{Agent, Agents, Sandbox};

/// The user's own additions to what a plan or a project gives its commands.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommandOptions {
    /// Share this machine's network. For an agent, the ceiling has to allow that.
    pub network: bool,
    /// Variables and their values. One of git's identity variables replaces the whole identity.
    pub env: Vec<(String, String)>,
    /// Names and files, as [`Sandbox::secret`] takes them.
    pub secrets: Vec<(String, PathBuf)>,
    /// The same, where each name is exactly that of the variable.
    pub secret_variables: Vec<(String, PathBuf)>,
    /// `HOST[:PORT]`, where the host may be `*.example.com` or `*`, or `@GROUP` of the settings.
    pub allow_hosts: Vec<String>,
    /// `PORT` or `OUTER:INNER`.
    pub publish: Vec<String>,
    /// `NAME@HOST[:PORT]=FILE`, the same without a file for this process's own variable, or a name that
    /// the settings bind to a host.
    pub keys: Vec<String>,
    /// Bytes of memory, for the command and all that it starts.
    pub memory: Option<u64>,
    /// Processes and threads at once.
    pub max_processes: Option<u32>,
    /// Time by the clock.
    pub timeout: Option<Duration>,
    /// Directories that it reads, and whose changes go to a layer of its own. For an agent, one in its
    /// repository appears at the same place in its workspace.
    pub overlays: Vec<PathBuf>,
    /// Where it starts, relative to the project root.
    pub start_in: Option<PathBuf>,
}

impl Agents {
    /// The sandbox for commands on `scope`, which is the workspace of `agent` or else a plain project.
    pub fn sandbox_with(
        &self,
        scope: &Scope,
        agent: Option<&Agent>,
        options: &CommandOptions,
    ) -> Result<Sandbox> {
        let mut sandbox = match agent {
            Some(agent) => self.sandbox_for(agent, options.network)?,
            None => self
                .sandbox_for_project(scope.project_root())?
                .network(options.network),
        };
        sandbox.start_in = options.start_in.clone();
        for (name, value) in &options.env {
            sandbox.flagged.insert(name.clone());
            sandbox = if name.starts_with("GIT_AUTHOR_") || name.starts_with("GIT_COMMITTER_") {
                sandbox.explicit_env([(name.as_str(), value.as_str())])?
            } else {
                sandbox.env(name, value)?
            };
        }
        // Somebody will put the secret itself there, so a missing file is not named.
        let find = |flag: &str, name: &str, file: &PathBuf| {
            let file = self.config().dirs().expand(file);
            let missing = || {
                Reason::USAGE.error(format!(
                    "{flag} {name}= needs the path of a file, and there is no such file"
                ))
            };
            file.exists().then_some(file).ok_or_else(missing)
        };
        for (name, file) in &options.secrets {
            sandbox = sandbox.secret(name, &find("--secret", name, file)?)?;
        }
        for (name, file) in &options.secret_variables {
            sandbox = sandbox.env(name, &read_secret(&find("--secret-env", name, file)?)?)?;
        }
        let repository = agent.and_then(Agent::repository);
        sandbox
            .boundary
            .add_options(self.config(), options, repository)?;
        sandbox.check_overlays_of_user()?;
        Ok(sandbox)
    }
}
