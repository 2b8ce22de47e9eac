use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result};
use paddock_devkit::BUILT_FILE;
use paddock_registry::{Client, Source};
use paddock_runtime::{Access, Kind, Manifest, Package, Plugin, Proposal, Runtime};

use super::{describe, transfer::Transfers};
use crate::{
    compiling,
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A plugin's folder once it is built, the file of any component or WASI program, an https:// URL or an oci:// reference
    source: PathBuf,
    /// Embed this manifest, in place of any that the component has
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Let a component or a program use the files of each call, through WASI
    #[arg(long, value_name = "HOW", conflicts_with_all = ["manifest", "link"])]
    access: Option<FileAccess>,
    /// Follow each rebuild of the file, as long as it asks for nothing more
    #[arg(long, conflicts_with = "manifest")]
    link: bool,
    /// Agree to what the plugin asks for without being asked
    #[arg(long, short)]
    yes: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FileAccess {
    /// Read them
    Read,
    /// Read and change them
    Write,
}

impl Args {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let limits = runtime.config().limits();
        let source = source_of(&self.source)?;
        let manifest = self
            .manifest
            .map(|path| Manifest::read(&path, limits))
            .transpose()?;
        let plugin = if self.link {
            install_linked(runtime, &source, self.yes)?
        } else {
            let mut proposal =
                Client::new(runtime, &Transfers::default()).propose(&source, manifest)?;
            if let Some(access) = self.access {
                let access = match access {
                    FileAccess::Read => Access::Read,
                    FileAccess::Write => Access::Write,
                };
                proposal = runtime.propose_with_files(proposal, access)?;
            }
            ask_consent(&proposal, None, self.yes)?;
            let name = proposal.plugin.name().to_owned();
            compiling::with_progress(name, || runtime.install(proposal))?
        };
        if plugin.manifest().kind == Kind::Tool {
            warn_of_taken_names(runtime, &plugin)?;
        }
        super::done("Installed", &plugin, out)
    }
}

fn warn_of_taken_names(runtime: &Runtime, plugin: &Plugin) -> Result<()> {
    let toolbox = runtime.toolbox()?;
    for tool in toolbox
        .tools()
        .filter(|tool| tool.plugin().name() == plugin.name())
    {
        let wanted = tool.own_name().replace('.', "_");
        if tool.name() != wanted {
            log::warn!(
                "the name `{wanted}` is taken, so this tool is offered as `{}`",
                tool.name()
            );
        }
    }
    Ok(())
}

/// A link counts as unsigned, since its later builds will be.
fn install_linked(runtime: &Runtime, source: &Source, yes: bool) -> Result<Plugin> {
    let Source::File(file) = source else {
        return Err(Reason::USAGE.error("--link follows a file on this machine, and no URL"));
    };
    let package = Package::read(file, None, runtime.config().limits())?;
    let proposal = runtime
        .propose(package)
        .map_err(|error| error.context(file.display()))?;
    ask_consent(&proposal, Some(file), yes)?;
    runtime.install_linked(proposal, file)
}

/// What the user means by `given`, which is a path unless it has a scheme.
pub(super) fn source_of(given: &Path) -> Result<Source> {
    match given.to_str().map(str::parse) {
        None | Some(Ok(Source::File(_))) => built_file(given).map(Source::File),
        Some(Ok(remote)) => Ok(remote),
        Some(Err(why)) => Err(Reason::USAGE.error(format!("cannot use that source: {why}"))),
    }
}

/// A folder is not built here, since that would run its code before any consent.
pub(super) fn built_file(path: &Path) -> Result<PathBuf> {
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
pub(super) fn show(proposal: &Proposal, follows: Option<&Path>) {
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
        let (added, removed) = describe::change_of_powers(old, plugin);
        let change = if added.is_empty() && removed.is_empty() {
            "the same access"
        } else {
            "different access:"
        };
        terminal::say(&format!(
            "It replaces {} {}, with new code and {change}",
            old.name(),
            old.manifest().version
        ));
        for (sign, powers) in [('+', added), ('-', removed)] {
            for power in powers {
                terminal::say(&format!("  {sign} {power}"));
            }
        }
    }
}

/// Fails unless the user agrees to the proposal, or has agreed to these very bytes before.
pub(super) fn ask_consent(proposal: &Proposal, follows: Option<&Path>, yes: bool) -> Result<()> {
    if proposal.is_approved() && follows.is_none() {
        return Ok(());
    }
    show(proposal, follows);
    let plugin = &proposal.plugin;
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
