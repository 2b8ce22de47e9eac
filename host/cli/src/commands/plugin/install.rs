use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result};
use paddock_devkit::BUILT_FILE;
use paddock_runtime::{Kind, Manifest, Package, Proposal, Runtime};

use super::describe;
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A plugin's folder, once it is built, or a built file
    path: PathBuf,
    /// Embed this manifest, in place of any that the component has
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Follow each rebuild of the file, as long as it asks for nothing more
    #[arg(long, conflicts_with = "manifest")]
    link: bool,
    /// Agree to what the plugin asks for without being asked
    #[arg(long, short)]
    yes: bool,
}

impl Args {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let limits = runtime.config().limits();
        let file = built_file(&self.path)?;
        let manifest = self
            .manifest
            .map(|path| Manifest::read(&path, limits))
            .transpose()?;
        let package = Package::read(&file, manifest, limits)?;
        let proposal = runtime
            .propose(package)
            .map_err(|error| error.context(file.display()))?;
        ask_consent(&proposal, self.link.then_some(&*file), self.yes)?;
        let plugin = if self.link {
            runtime.install_linked(proposal, &file)
        } else {
            runtime.install(proposal)
        }?;
        if plugin.manifest().kind == Kind::Tool {
            // Warns of any clash of names now, rather than at the next call.
            runtime.toolbox()?;
        }
        super::done("Installed", &plugin, out)
    }
}

/// A folder is not built here, since that would run its code before any consent.
fn built_file(path: &Path) -> Result<PathBuf> {
    if !path.is_dir() {
        return Ok(path.to_owned());
    }
    let file = path.join(BUILT_FILE);
    let advice = format!("run `paddock plugin build {}`", path.display());
    if !file.exists() {
        return Err(
            Reason::IO_FAILED.error(format!("{} has not been built; {advice}", path.display()))
        );
    }
    if paddock_devkit::is_stale(path) {
        log::warn!("{} is older than its sources; {advice}", file.display());
    }
    Ok(file)
}

/// Shows what the plugin asks for, and how that differs from the one it replaces.
pub(super) fn ask_consent(proposal: &Proposal, follows: Option<&Path>, yes: bool) -> Result<()> {
    if proposal.is_approved() && follows.is_none() {
        return Ok(());
    }
    let plugin = &proposal.plugin;
    describe::card(plugin)
        .iter()
        .for_each(|line| terminal::say(line));
    if let Some(file) = follows {
        terminal::say(&format!(
            "Whatever is written to {} later will run with this access too.",
            file.display()
        ));
    }
    if let Some(old) = proposal
        .replaces
        .as_ref()
        .filter(|_| !proposal.is_approved())
    {
        let before = describe::powers(old.manifest());
        let after = describe::powers(plugin.manifest());
        let change = if before == after {
            "the same access"
        } else {
            "different access:"
        };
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
    let why = match yes
        .then_some(true)
        .or_else(|| terminal::confirm("Install it?"))
    {
        Some(true) => return Ok(()),
        Some(false) => "you declined",
        None => "there is no terminal to ask on; pass --yes to agree",
    };
    Err(Reason::PLUGIN_CONSENT_REQUIRED
        .error(format!("{} was not installed: {why}", plugin.name())))
}
