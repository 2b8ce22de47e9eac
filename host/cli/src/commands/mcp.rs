use std::{os::unix::process::CommandExt, path::PathBuf, process::Command};

use paddock_agents::Sandbox;
use paddock_common::Reason;
use paddock_mcp::{ScopedTools, serve_stdio};

use super::{exec::SandboxArgs, scope::ScopeArgs};
use crate::output::Outcome;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The project root, and then further writable directories [default: the current directory]
    #[arg(value_name = "DIR", conflicts_with_all = ["dir", "runtime", "agent"])]
    directories: Vec<PathBuf>,
    /// Add the tool run_command, confined like `paddock exec`; implies --alias-tmp
    #[arg(long)]
    allow_exec: bool,
    #[command(flatten)]
    scope: ScopeArgs,
    #[command(flatten)]
    sandbox: SandboxArgs,
}

impl Args {
    pub(crate) fn run(mut self) -> Outcome {
        if !self.allow_exec && self.sandbox != SandboxArgs::default() {
            return Err(Reason::USAGE
                .error("--network, --env and --secret are for commands; add --allow-exec")
                .into());
        }
        let mut directories = self.directories.into_iter();
        self.scope.dir = self.scope.dir.or(directories.next());
        self.scope.write.extend(directories);
        self.scope.alias_tmp |= self.allow_exec;

        let runtime = super::runtime()?;
        let granted = self.scope.open(runtime.config())?;
        let limits = *runtime.config().limits();
        if let Err(error) = runtime.compile_tools_in_background(&mut compiler()) {
            log::debug!("{error}");
        }
        let tools = ScopedTools::new(runtime, granted.scope.clone())?;
        if !self.allow_exec {
            return Ok(serve_stdio(tools, &limits)?);
        }
        Sandbox::check()?;
        Ok(serve_stdio(
            tools.with_commands(self.sandbox.sandbox(&super::agents()?, &granted)?),
            &limits,
        )?)
    }
}

/// This very program, even if an upgrade has replaced its file since it started.
fn compiler() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command
        .arg0("paddock")
        .args(["plugin", "compile-tools"])
        .current_dir("/");
    command
}
