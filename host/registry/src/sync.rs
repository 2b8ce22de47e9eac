//! Making the installed plugins agree with a list.

use std::path::Path;

use paddock_common::{Error, Result};
use paddock_runtime::{Plugin, Proposal, Runtime};

use crate::list::{Listed, read_list};

/// What becomes of an installed plugin that the list does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unlisted {
    /// It stays, and is reported.
    Keep,
    /// It is removed.
    Remove,
}

/// What [`sync`] did about one plugin.
#[derive(Debug)]
pub enum Synced {
    /// These very bytes were installed already.
    Kept(Plugin),
    /// It was fetched and installed.
    Installed(Plugin),
    /// It could not be installed. The others are still tried.
    Failed(Error),
    /// It is not in the list, and is still installed.
    Unlisted(Plugin),
    /// It was not in the list, and has been removed.
    Removed(Plugin),
}

/// Installs exactly the plugins that the list at `path` pins. `consent` is asked about each new one,
/// and `report` is told of each step as it is done.
pub fn sync<E: From<Error>>(
    runtime: &Runtime,
    path: &Path,
    unlisted: Unlisted,
    consent: impl Fn(&Proposal) -> Result<()>,
    mut report: impl FnMut(Synced) -> Result<(), E>,
) -> Result<(), E> {
    let entries = read_list(path, runtime.config().limits())?;
    let mut has_failed = false;
    for entry in &entries {
        let step = obtain(runtime, entry, &consent);
        has_failed |= step.is_err();
        report(step.unwrap_or_else(Synced::Failed))?;
    }
    // What is not listed may then be the last working version of something that is.
    if has_failed {
        return Ok(());
    }
    for plugin in runtime.plugins()? {
        if plugin.is_bundled()
            || entries
                .iter()
                .any(|entry| entry.digest() == plugin.digest())
        {
            continue;
        }
        report(match unlisted {
            Unlisted::Keep => Synced::Unlisted(plugin),
            Unlisted::Remove => Synced::Removed(runtime.remove(plugin.name())?),
        })?;
    }
    Ok(())
}

/// What is already installed is not fetched, so a second sync needs no network.
fn obtain(
    runtime: &Runtime,
    entry: &Listed,
    consent: impl Fn(&Proposal) -> Result<()>,
) -> Result<Synced> {
    let is_pinned =
        |plugin: &Plugin| plugin.digest() == entry.digest() && plugin.linked_file().is_none();
    if let Some(plugin) = runtime.plugins()?.into_iter().find(is_pinned)
        && runtime.check(&plugin).is_ok()
    {
        return Ok(Synced::Kept(plugin));
    }
    let proposal = runtime.propose(entry.fetch(runtime.config().limits())?)?;
    consent(&proposal)?;
    runtime.install(proposal).map(Synced::Installed)
}
