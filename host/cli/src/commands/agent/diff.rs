use std::{
    env,
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use paddock_agents::{Agent, Agents, DiffRequest};
use serde_json::json;

use crate::{
    output::{Outcome, Output, printable_lines},
    pager, terminal,
};

const BOLD: &str = "1";
const RED: &str = "31";
const GREEN: &str = "32";
const CYAN: &str = "36";

#[derive(clap::Args)]
pub(crate) struct Args {
    name: String,
    /// Show how much each file has changed, in place of the patch
    #[arg(long)]
    stat: bool,
    /// Show only these paths, as `git diff` takes them
    #[arg(value_name = "PATH", last = true)]
    paths: Vec<PathBuf>,
}

impl Args {
    /// Only a pipe gets the patch as it comes, and as it is.
    pub(super) fn run(self, agents: &Agents, out: &mut Output) -> Outcome {
        let agent = agents.get(&self.name)?;
        let mut request = DiffRequest::new(&self.name);
        request.stat = self.stat;
        request.paths = self
            .paths
            .iter()
            .map(|path| from_top(path, &agent))
            .collect();
        if !out.is_json() && !io::stdout().is_terminal() {
            return out.stream(|stdout| agents.diff_with(&request, stdout));
        }
        let mut patch = Vec::new();
        agents.diff_with(&request, &mut patch)?;
        if out.is_json() {
            return out
                .json(&json!({ "name": self.name, "diff": String::from_utf8_lossy(&patch) }));
        }
        let mut lines = printable_lines(&patch);
        if terminal::has_colour() {
            lines = if self.stat {
                lines.iter().map(|line| colour_stat(line)).collect()
            } else {
                colour_patch(&lines)
            };
        }
        pager::show(&lines, out)
    }
}

/// In the workspace or in the repository, a path starts at the current directory. Anywhere else, at their top.
fn from_top(path: &Path, agent: &Agent) -> PathBuf {
    let absolute = env::current_dir().unwrap_or_default().join(path);
    let mut tops = [agent.path()].into_iter().chain(agent.repository());
    tops.find_map(|top| absolute.strip_prefix(top).ok())
        .unwrap_or(path)
        .to_owned()
}

fn paint(code: &str, text: &str) -> String {
    if text.is_empty() {
        String::new()
    } else {
        format!("\x1b[{code}m{text}\x1b[m")
    }
}

/// In git's own colours.
fn colour_patch(lines: &[String]) -> Vec<String> {
    let mut is_in_header = false;
    let colour = |line: &String| {
        is_in_header = line.starts_with("diff ") || (is_in_header && !line.starts_with("@@"));
        match line.as_bytes().first() {
            _ if is_in_header => paint(BOLD, line),
            Some(b'@') => paint(CYAN, line),
            Some(b'+') => paint(GREEN, line),
            Some(b'-') => paint(RED, line),
            _ => line.clone(),
        }
    };
    lines.iter().map(colour).collect()
}

fn colour_stat(line: &str) -> String {
    let to_deletions = line.trim_end_matches('-');
    let to_additions = to_deletions.trim_end_matches('+');
    let additions = &to_deletions[to_additions.len()..];
    let deletions = &line[to_deletions.len()..];
    format!(
        "{to_additions}{}{}",
        paint(GREEN, additions),
        paint(RED, deletions)
    )
}
