use std::path::PathBuf;

use paddock_core::{Reason, Result};
use paddock_runtime::{Kind, Manifest, Package, Proposal, Runtime};

use super::describe;
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A built component
    path: PathBuf,
    /// Embed this manifest, in place of any that the component has
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Agree to what the plugin asks for without being asked
    #[arg(long, short)]
    yes: bool,
}

impl Args {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let limits = runtime.config().limits();
        let manifest = self.manifest.map(|path| Manifest::read(&path, limits)).transpose()?;
        let package = Package::read(&self.path, manifest, limits)?;
        let proposal = runtime.propose(package).map_err(|error| error.context(self.path.display()))?;
        ask_consent(&proposal, self.yes)?;
        let plugin = runtime.install(proposal)?;
        if plugin.manifest().kind == Kind::Tool {
            // Warns of any clash of names now, rather than at the next call.
            runtime.toolbox()?;
        }
        super::done("Installed", &plugin, out)
    }
}

/// Shows what the plugin asks for, and how that differs from the one it replaces.
pub(super) fn ask_consent(proposal: &Proposal, yes: bool) -> Result<()> {
    if proposal.is_approved() {
        return Ok(());
    }
    let plugin = &proposal.plugin;
    describe::card(plugin).iter().for_each(|line| terminal::say(line));
    if let Some(old) = &proposal.replaces {
        let (before, after) = (describe::powers(old.manifest()), describe::powers(plugin.manifest()));
        let change = if before == after { "the same access" } else { "different access:" };
        terminal::say(&format!(
            "It replaces {} {}, with new code and {change}",
            old.name(),
            old.manifest().version
        ));
        for (sign, these, those) in [('+', &after, &before), ('-', &before, &after)] {
            these
                .iter()
                .filter(|power| !those.contains(power))
                .for_each(|power| terminal::say(&format!("  {sign} {power}")));
        }
    }
    let why = match yes.then_some(true).or_else(|| terminal::confirm("Install it?")) {
        Some(true) => return Ok(()),
        Some(false) => "you declined",
        None => "there is no terminal to ask on; pass --yes to agree",
    };
    Err(Reason::PLUGIN_CONSENT_REQUIRED.error(format!("{} was not installed: {why}", plugin.name())))
}
