use std::path::PathBuf;

use paddock_agents::{Agents, MergeRequest};
use paddock_common::text;
use serde_json::json;

use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    name: String,
    /// Make one commit of all the work
    #[arg(long)]
    squash: bool,
    /// The message of the squashed commit, or else of the commit of what is uncommitted
    #[arg(long, short, value_name = "TEXT")]
    message: Option<String>,
    /// A shell command that has to succeed in the workspace, after the rebase
    #[arg(long, value_name = "CMD")]
    check: Option<String>,
    /// Leave the agent in place
    #[arg(long)]
    keep: bool,
    /// The branch to fast-forward [default: the one that the agent started from]
    #[arg(long, value_name = "BRANCH")]
    into: Option<String>,
    /// Take changes to hooks, settings and protected paths without asking
    #[arg(long, short)]
    yes: bool,
}

impl Args {
    pub(super) fn run(self, agents: &Agents, out: &mut Output) -> Outcome {
        let mut request = MergeRequest::new(self.name);
        request.squash = self.squash;
        request.message = self.message;
        request.check = self.check;
        request.keep = self.keep;
        request.into = self.into;
        let merged = agents.merge(&request, &mut |paths| self.yes || confirm(paths))?;

        let name = text::printable(&request.name);
        let branch = text::printable(&merged.branch);
        let gained = match merged.commits {
            0 => format!("{branch} already has all of {name}"),
            1 => format!("Merged 1 commit of {name} into {branch}"),
            commits => format!("Merged {commits} commits of {name} into {branch}"),
        };
        let said = if merged.removed {
            format!("{gained}\nRemoved {name}")
        } else {
            gained
        };
        let mut row = json!(merged);
        row["name"] = json!(request.name);
        out.result(&row, said)
    }
}

fn confirm(paths: &[PathBuf]) -> bool {
    let lines: String = paths
        .iter()
        .map(|path| format!("  {}\n", text::printable(&path.to_string_lossy())))
        .collect();
    terminal::confirm(&format!(
        "The work changes hooks, settings or protected paths:\n{lines}Merge it?"
    ))
    .unwrap_or(false)
}
