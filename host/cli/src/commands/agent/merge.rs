use std::path::PathBuf;

use paddock_agents::{Agents, MergeMethod, MergeRequest, Merged};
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
    /// A shell command that has to succeed on the result, in the agent's sandbox
    #[arg(long, value_name = "CMD")]
    check: Option<String>,
    /// Leave the agent in place; its session may stay open
    #[arg(long)]
    keep: bool,
    /// The branch to merge into [default: the one that the agent started from]
    #[arg(long, value_name = "BRANCH")]
    into: Option<String>,
    /// Put the result on this new branch, and leave your checkout alone
    #[arg(long, value_name = "NAME")]
    new_branch: Option<String>,
    /// Build and check the result, and show what it would change, but merge nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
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
        request.new_branch = self.new_branch;
        request.dry_run = self.dry_run;
        let merged = agents.merge(&request, &mut |paths| {
            self.yes || confirm(paths, "Merge it?")
        })?;

        let mut row = json!(merged);
        row["name"] = json!(request.name);
        row["dry_run"] = json!(request.dry_run);
        let lines: Vec<_> = describe(&request, &merged)
            .iter()
            .map(|line| text::printable(line).into_owned())
            .collect();
        out.result(&row, lines.join("\n"))
    }
}

fn describe(request: &MergeRequest, merged: &Merged) -> Vec<String> {
    let (name, branch) = (&request.name, &merged.branch);
    let verb = if request.dry_run {
        "Would merge"
    } else {
        "Merged"
    };
    let mut lines = vec![match merged.commits {
        0 => format!("{branch} already has all of {name}"),
        1 => format!("{verb} 1 commit of {name} into {branch}"),
        commits => format!("{verb} {commits} commits of {name} into {branch}"),
    }];
    if merged.method == MergeMethod::MergeCommit && merged.commits > 0 {
        lines[0].push_str(", with a merge commit");
    }
    if request.dry_run {
        lines.extend(path_lines(&merged.paths, &merged.sensitive));
    }
    if merged.removed {
        lines.push(format!("Removed {name}"));
    }
    lines
}

/// A line for each of `paths`, which says if it is among the `sensitive` ones.
pub(super) fn path_lines(paths: &[PathBuf], sensitive: &[PathBuf]) -> Vec<String> {
    let line = |path: &PathBuf| {
        let note = if sensitive.contains(path) {
            " (needs your consent)"
        } else {
            ""
        };
        format!("  {}{note}", path.display())
    };
    paths.iter().map(line).collect()
}

pub(super) fn confirm(paths: &[PathBuf], question: &str) -> bool {
    let lines: String = paths
        .iter()
        .map(|path| format!("  {}\n", text::printable(&path.to_string_lossy())))
        .collect();
    terminal::confirm(&format!(
        "The work changes hooks, settings or protected paths:\n{lines}{question}"
    ))
    .unwrap_or(false)
}
