use std::io::{self, IsTerminal};

use paddock_agents::Agents;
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
}

impl Args {
    /// Only a pipe gets the patch as it comes, and as it is.
    pub(super) fn run(self, agents: &Agents, out: &mut Output) -> Outcome {
        let write = if self.stat {
            Agents::diff_stat
        } else {
            Agents::diff
        };
        if !out.is_json() && !io::stdout().is_terminal() {
            return out.stream(|stdout| write(agents, &self.name, stdout));
        }
        let mut patch = Vec::new();
        write(agents, &self.name, &mut patch)?;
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
