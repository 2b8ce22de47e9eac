//! What the user grants a command beside its scope.

use std::path::PathBuf;

use paddock_common::{Reason, Result};
use paddock_fs::Scope;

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
        for (name, value) in &options.env {
            sandbox = if name.starts_with("GIT_AUTHOR_") || name.starts_with("GIT_COMMITTER_") {
                sandbox.explicit_env([(name.as_str(), value.as_str())])?
            } else {
                sandbox.env(name, value)?
            };
        }
        for (name, file) in &options.secrets {
            let file = self.config().dirs().expand(file);
            // Somebody will put the secret itself there, so a missing file is not named.
            if !file.exists() {
                let message =
                    format!("--secret {name}= needs the path of a file, and there is no such file");
                return Err(Reason::USAGE.error(message));
            }
            sandbox = sandbox.secret(name, &file)?;
        }
        Ok(sandbox)
    }
}
