use paddock_agents::{Agents, PushRequest, Pushed};
use paddock_common::text;
use serde_json::json;

use super::merge::{confirm, path_lines};
use crate::{
    output::{Outcome, Output},
    progress::Bars,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    name: String,
    /// The remote's branch [default: that of the last push, or else the name of the agent's own]
    #[arg(long, short)]
    branch: Option<String>,
    /// The remote [default: that of the last push, or else the one that git would push to]
    #[arg(long, value_name = "NAME")]
    remote: Option<String>,
    /// Your branch to build on [default: what the agent started from]
    #[arg(long, value_name = "BRANCH")]
    into: Option<String>,
    /// Make one commit of all the work
    #[arg(long)]
    squash: bool,
    /// The message of the squashed commit, or else of the commit of what is uncommitted
    #[arg(long, short, value_name = "TEXT")]
    message: Option<String>,
    /// A shell command that has to succeed on the result, in the agent's sandbox
    #[arg(long, value_name = "CMD")]
    check: Option<String>,
    /// Build and check the result, and show what it changes, but push nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    /// Take changes to hooks, settings and protected paths without asking
    #[arg(long, short)]
    yes: bool,
}

impl Args {
    pub(super) fn run(self, agents: &Agents, out: &mut Output) -> Outcome {
        let mut request = PushRequest::new(self.name);
        request.branch = self.branch;
        request.remote = self.remote;
        request.into = self.into;
        request.squash = self.squash;
        request.message = self.message;
        request.check = self.check;
        request.dry_run = self.dry_run;
        let bars = Bars::new();
        let pushed = bars.show("push", |progress| {
            let mut agree = |paths: &[_]| self.yes || bars.suspend(|| confirm(paths, "Push it?"));
            agents.push(&request, &mut agree, progress)
        })?;

        let mut row = json!(pushed);
        row["name"] = json!(request.name);
        row["dry_run"] = json!(request.dry_run);
        let lines: Vec<_> = describe(&request, &pushed)
            .iter()
            .map(|line| text::printable(line).into_owned())
            .collect();
        out.result(&row, lines.join("\n"))
    }
}

fn describe(request: &PushRequest, pushed: &Pushed) -> Vec<String> {
    let name = &request.name;
    let branch = format!("{}/{}", pushed.remote, pushed.branch);
    let verb = if request.dry_run {
        "Would push"
    } else {
        "Pushed"
    };
    let mut lines = vec![match pushed.commits {
        0 => format!("{name} has nothing to push"),
        _ if !pushed.has_moved && !request.dry_run => format!("{branch} already has all of {name}"),
        1 => format!("{verb} 1 commit of {name} to {branch}"),
        commits => format!("{verb} {commits} commits of {name} to {branch}"),
    }];
    if request.dry_run {
        lines.extend(path_lines(&pushed.paths, &pushed.sensitive));
    }
    lines.extend(
        pushed
            .url
            .iter()
            .map(|url| format!("To open a review: {url}")),
    );
    lines
}
