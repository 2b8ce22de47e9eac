//! Making the installed plugins agree with a list.

use std::path::Path;

use paddock_common::{Error, Result, TomlFile};
use paddock_runtime::{Origin, Plugin, Proposal, SignerPolicy};

use crate::{
    Client,
    list::{Listed, entries_of},
};

/// What becomes of an installed plugin that the list does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unlisted {
    /// It stays, and is reported.
    Keep,
    /// It is removed.
    Remove,
}

/// What [`Client::sync`] did about one plugin.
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

impl Client<'_> {
    /// Installs exactly the plugins that the list at `path` pins. `consent` is asked about each new one,
    /// and `report` is told of each step as it is done.
    pub fn sync<E: From<Error>>(
        &self,
        path: &Path,
        unlisted: Unlisted,
        consent: impl Fn(&Proposal) -> Result<()>,
        mut report: impl FnMut(Synced) -> Result<(), E>,
    ) -> Result<(), E> {
        let entries = entries_of(&TomlFile::read(path, self.config().limits())?)?;
        let mut has_failed = false;
        for entry in &entries {
            let step = self.obtain(entry, &consent);
            has_failed |= step.is_err();
            report(step.unwrap_or_else(Synced::Failed))?;
        }
        // What is not listed may then be the last working version of something that is.
        if has_failed {
            return Ok(());
        }
        for plugin in self.runtime.plugins()? {
            if plugin.is_bundled() || entries.iter().any(|entry| is_listed_by(entry, &plugin)) {
                continue;
            }
            report(match unlisted {
                Unlisted::Keep => Synced::Unlisted(plugin),
                Unlisted::Remove => Synced::Removed(self.runtime.remove(plugin.name())?),
            })?;
        }
        Ok(())
    }

    /// What is already installed is not fetched, so a second sync needs no network.
    fn obtain(&self, entry: &Listed, consent: impl Fn(&Proposal) -> Result<()>) -> Result<Synced> {
        let policy = SignerPolicy::read(self.config())?;
        let is_pinned =
            |plugin: &Plugin| is_listed_by(entry, plugin) && plugin.linked_file().is_none();
        if let Some(plugin) = self.runtime.plugins()?.into_iter().find(is_pinned)
            && policy.admit(&plugin).is_ok()
            && self.runtime.check(&plugin).is_ok()
        {
            return Ok(Synced::Kept(plugin));
        }
        let proposal = self.propose_listed(entry)?;
        consent(&proposal)?;
        self.runtime.install(proposal).map(Synced::Installed)
    }
}

/// A component that came without a manifest is stored with one, and so under another digest.
fn is_listed_by(entry: &Listed, plugin: &Plugin) -> bool {
    let came_as_listed =
        |origin: &Origin| origin.sha256 == entry.sha256 && !origin.has_local_manifest;
    *plugin.digest() == entry.sha256 || plugin.origin().is_some_and(came_as_listed)
}
