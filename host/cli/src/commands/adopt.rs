use std::path::PathBuf;

use paddock_agents::Agents;
use paddock_common::text;
use serde_json::json;

use super::RootArg;
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The top of a git checkout
    path: PathBuf,
    /// Check the move and print where it would go, but move nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    #[command(flatten)]
    root: RootArg,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        let adoption = repos.plan_adoption(&self.path)?;
        if !self.dry_run {
            Agents::new(repos).adopt(&adoption)?;
        }
        let from = adoption.from.to_string_lossy();
        let path = adoption.path.to_string_lossy();
        terminal::say(&match (adoption.is_misplaced, self.dry_run) {
            (false, _) => format!("{from} is where it belongs."),
            (true, true) => {
                format!(
                    "Would move {from}, and reconnect {} linked worktree(s).",
                    adoption.worktrees.len()
                )
            }
            (true, false) => {
                format!(
                    "Moved {from}, and reconnected {} linked worktree(s).",
                    adoption.worktrees.len()
                )
            }
        });
        out.result(
            &json!({ "from": from, "path": path, "moved": adoption.is_misplaced && !self.dry_run }),
            text::printable(&path),
        )
    }
}
