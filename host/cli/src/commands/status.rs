use paddock_repos::CheckoutStatus;
use serde_json::json;

use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
#[group(id = "status")]
pub(crate) struct Args {
    #[command(flatten)]
    selection: super::list::Args,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.selection.root.repos()?;
        let mut rows = Vec::new();
        let mut any_misplaced = false;
        for CheckoutStatus {
            found,
            status,
            belongs_at,
            ..
        } in repos.status(&self.selection.filter())?
        {
            let status = match status {
                Ok(status) => status,
                Err(error) => {
                    out.failure(&error)?;
                    continue;
                }
            };
            let (ahead, behind) = status.ahead_behind.unzip();
            if out.is_json() {
                out.json(&json!({
                    "path": found.path.to_string_lossy(), "branch": status.branch, "dirty": status.is_dirty, "ahead": ahead, "behind": behind,
                    "misplaced": belongs_at.is_some(), "belongs_at": belongs_at, "bare": status.is_bare,
                }))?;
                continue;
            }
            let short = |path: &std::path::Path| {
                path.strip_prefix(repos.layout().base())
                    .unwrap_or(path)
                    .display()
                    .to_string()
            };
            let count = |count: Option<u64>| {
                count.map_or_else(|| "-".to_owned(), |count| count.to_string())
            };
            any_misplaced |= belongs_at.is_some();
            let branch = match status.branch {
                _ if status.is_bare => "(bare)".to_owned(),
                Some(branch) => branch,
                None => "(detached)".to_owned(),
            };
            let state = match (status.is_bare, status.is_dirty) {
                (true, _) => "-",
                (_, true) => "dirty",
                (_, false) => "clean",
            };
            rows.push([
                short(&found.path),
                branch,
                state.to_owned(),
                count(ahead),
                count(behind),
                belongs_at
                    .map(|path| format!("misplaced: belongs at {}", short(&path)))
                    .unwrap_or_default(),
            ]);
        }
        if !out.is_json() {
            out.table(
                ["REPOSITORY", "BRANCH", "STATE", "AHEAD", "BEHIND", ""],
                rows,
            )?;
        }
        if any_misplaced {
            out.flush()?;
            terminal::say("`paddock adopt PATH` moves a checkout to where it belongs.");
        }
        Ok(())
    }
}
