use std::path::PathBuf;

use paddock_common::Result;
use paddock_devkit::Listed;
use paddock_runtime::{Plugin, Runtime};

use super::{done, install::ask_consent};
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A list of [[plugin]] tables, each with a source and a sha256
    file: PathBuf,
    /// Agree to what the plugins ask for without being asked
    #[arg(long, short)]
    yes: bool,
    /// Also remove the installed plugins that the list does not have
    #[arg(long)]
    prune: bool,
}

impl Args {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let entries = paddock_devkit::read_list(&self.file, runtime.config().limits())?;
        let mut is_complete = true;
        for entry in &entries {
            match self.obtain(runtime, entry) {
                Ok((verb, plugin)) => done(verb, &plugin, out)?,
                Err(error) => {
                    is_complete = false;
                    out.failure(&error)?;
                }
            }
            out.flush()?;
        }
        // After a failure, what is not listed may be the last working version of something that is.
        let is_extra = |plugin: &Plugin| {
            is_complete
                && !plugin.is_bundled()
                && entries
                    .iter()
                    .all(|entry| entry.digest() != plugin.digest())
        };
        for extra in runtime.plugins()?.into_iter().filter(is_extra) {
            match self.prune {
                true => done("Removed", &runtime.remove(extra.name())?, out)?,
                false => log::warn!(
                    "the plugin {} is installed but not in the list; --prune removes it",
                    extra.name()
                ),
            }
        }
        Ok(())
    }

    /// What is already installed is not fetched, so a second sync needs no network.
    fn obtain(&self, runtime: &Runtime, entry: &Listed) -> Result<(&'static str, Plugin)> {
        let is_pinned =
            |plugin: &Plugin| plugin.digest() == entry.digest() && plugin.linked_file().is_none();
        if let Some(plugin) = runtime
            .plugins()?
            .into_iter()
            .find(is_pinned)
            .filter(|plugin| runtime.check(plugin).is_ok())
        {
            return Ok(("Kept", plugin));
        }
        let proposal = runtime.propose(entry.fetch(runtime.config().limits())?)?;
        ask_consent(&proposal, None, self.yes)?;
        Ok(("Installed", runtime.install(proposal)?))
    }
}
