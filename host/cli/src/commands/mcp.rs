use std::path::PathBuf;

use paddock_mcp::ScopedTools;

use super::scope::ScopeArgs;
use crate::output::Outcome;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The project root, and then further writable directories [default: the current directory]
    #[arg(value_name = "DIR", conflicts_with_all = ["dir", "runtime"])]
    directories: Vec<PathBuf>,
    #[command(flatten)]
    scope: ScopeArgs,
}

impl Args {
    pub(crate) fn run(mut self) -> Outcome {
        let mut directories = self.directories.into_iter();
        self.scope.dir = self.scope.dir.or(directories.next());
        self.scope.write.extend(directories);
        let runtime = super::runtime()?;
        let (scope, limits) = (self.scope.open(runtime.config())?, *runtime.config().limits());
        Ok(paddock_mcp::serve_stdio(ScopedTools::new(runtime, scope)?, &limits)?)
    }
}
