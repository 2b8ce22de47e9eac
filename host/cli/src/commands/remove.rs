use paddock_agents::Agents;
use paddock_common::{Result, text};
use paddock_repos::{Removal, Repos};
use serde_json::json;

use super::RootArg;
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A URL, OWNER/REPO, or the path of a checkout
    #[arg(value_name = "CHECKOUT", required = true)]
    targets: Vec<String>,
    /// Remove it even if work is lost with it
    #[arg(long, short)]
    force: bool,
    /// Check and print what would go, but remove nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    #[command(flatten)]
    root: RootArg,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        let agents = super::agents()?;
        for target in &self.targets {
            match self.remove(&repos, &agents, target) {
                Ok(removal) => self.print(&removal, out)?,
                Err(error) => out.failure(&error)?,
            }
        }
        Ok(())
    }

    fn remove(&self, repos: &Repos, agents: &Agents, target: &str) -> Result<Removal> {
        let mut removal = repos.plan_removal(target)?;
        for (agent, _) in agents.list().into_iter().flatten() {
            let mut places = agent.repository().into_iter().chain([agent.path()]);
            if places.any(|place| place.starts_with(&removal.path)) {
                removal.work.push(format!("the agent {}", agent.name()));
            }
        }
        if !self.force {
            removal.refuse_if_work()?;
        }
        if !self.dry_run {
            removal.carry_out()?;
        }
        Ok(removal)
    }

    fn print(&self, removal: &Removal, out: &mut Output) -> Outcome {
        let path = removal.path.to_string_lossy();
        let verb = if self.dry_run {
            "Would remove"
        } else {
            "Removed"
        };
        terminal::say(&match &removal.work[..] {
            [] => format!("{verb} {path}."),
            work => format!("{verb} {path}, with {}.", work.join(", ")),
        });
        let row = json!({ "path": path, "removed": !self.dry_run, "work": removal.work });
        out.result(&row, text::printable(&path))?;
        out.flush()
    }
}
