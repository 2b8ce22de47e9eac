use std::path::PathBuf;

use paddock_registry::{Client, Synced, Unlisted};
use paddock_runtime::{Proposal, Runtime};

use super::{done, install::ask_consent, transfer::Transfers};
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
        let unlisted = if self.prune {
            Unlisted::Remove
        } else {
            Unlisted::Keep
        };
        let consent = |proposal: &Proposal| ask_consent(proposal, None, self.yes);
        let transfers = Transfers::default();
        Client::new(runtime, &transfers).sync(&self.file, unlisted, consent, |step| {
            match step {
                Synced::Kept(plugin) => done("Kept", &plugin, out)?,
                Synced::Installed(plugin) => done("Installed", &plugin, out)?,
                Synced::Removed(plugin) => done("Removed", &plugin, out)?,
                Synced::Failed(error) => out.failure(&error)?,
                Synced::Unlisted(plugin) => log::warn!(
                    "the plugin {} is installed but not in the list; --prune removes it",
                    plugin.name()
                ),
            }
            out.flush()
        })
    }
}
