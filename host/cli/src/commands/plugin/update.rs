use paddock_common::{Result, text};
use paddock_registry::{Client, Update};
use paddock_runtime::{Plugin, Runtime};
use serde_json::{Value, json};

use super::{
    describe,
    install::{ask_consent, show},
    transfer::Transfers,
};
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The plugins to update [default: all that are installed]
    #[arg(id = "name", value_name = "NAME")]
    names: Vec<String>,
    /// Only show what is newer
    #[arg(long)]
    dry_run: bool,
    /// Agree to what the new versions ask for without being asked
    #[arg(long, short)]
    yes: bool,
}

impl Args {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let plugins: Vec<Plugin> = if self.names.is_empty() {
            let mut all = runtime.plugins()?;
            all.retain(|plugin| !plugin.is_bundled());
            all
        } else {
            let named = self.names.iter().map(|name| runtime.plugin(name));
            named.collect::<Result<_>>()?
        };
        for plugin in &plugins {
            match self.update(runtime, plugin) {
                Ok((row, line)) => out.result(&row, text::printable(&line))?,
                Err(error) => out.failure(&error)?,
            }
            out.flush()?;
        }
        Ok(())
    }

    /// What became of `installed`, as JSON and as a line.
    fn update(&self, runtime: &Runtime, installed: &Plugin) -> Result<(Value, String)> {
        let row = |plugin: &Plugin, outcome: &str| {
            let mut row = describe::json(plugin);
            row["outcome"] = json!(outcome);
            row
        };
        let before = format!("{} {}", installed.name(), installed.manifest().version);
        let proposal = match Client::new(runtime, &Transfers::default()).find_update(installed)? {
            Update::Newer(proposal) => *proposal,
            Update::Current => {
                return Ok((row(installed, "current"), format!("{before} is up to date")));
            }
            Update::Skipped(why) => {
                return Ok((
                    row(installed, "skipped"),
                    format!("Skipped {before}: {why}"),
                ));
            }
        };
        let version = proposal.plugin.manifest().version.clone();
        let (added, removed) = describe::change_of_powers(installed, &proposal.plugin);
        let (mut row, line) = if self.dry_run {
            show(&proposal, None);
            let line = format!("{before} can be updated to {version}");
            (row(&proposal.plugin, "available"), line)
        } else {
            ask_consent(&proposal, None, self.yes)?;
            let line = format!("Updated {before} to {version}");
            (row(&runtime.install(proposal)?, "updated"), line)
        };
        row["access_added"] = json!(added);
        row["access_removed"] = json!(removed);
        Ok((row, line))
    }
}
