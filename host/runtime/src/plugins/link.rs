//! Plugins that follow a file while it is being developed.
//!
//! A linked plugin is installed like any other. When its file changes it is installed again without
//! a question, as long as it asks for nothing new.

use std::{
    fs,
    os::unix::fs::{MetadataExt, symlink},
    path::{Path, PathBuf},
};

use paddock_common::{Dirs, IoContext, Reason, Result, store};
use paddock_package::Package;
use serde::{Deserialize, Serialize};

use super::{
    Plugin, Proposal,
    pins::{Pin, Pins},
};
use crate::Runtime;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Link {
    pub(super) path: PathBuf,
    /// The state of the file when it was last read, so that an unchanged one is not hashed again.
    seen: String,
}

impl Link {
    fn to(path: &Path) -> Result<Self> {
        let found = fs::metadata(path).cannot("read", path)?;
        Ok(Self {
            path: path.to_owned(),
            seen: format!(
                "{}:{}:{}.{}",
                found.ino(),
                found.len(),
                found.ctime(),
                found.ctime_nsec()
            ),
        })
    }
}

impl Runtime {
    /// Like [`Self::install`], and consents to every later version of `file` that asks for no more.
    pub fn install_linked(&self, proposal: Proposal, file: &Path) -> Result<Plugin> {
        let link = Link::to(&file.canonicalize().cannot("open", file)?)?;
        self.pin(&proposal.plugin, Some(link))?;
        self.plugin(proposal.plugin.name())
    }

    /// The pins, once every linked file that has changed is installed again.
    pub(super) fn current_pins(&self) -> Result<Pins> {
        let pins = Pins::read(self.config())?;
        let mut has_changed = false;
        for pin in &pins.installed {
            // While a file is missing, as after a clean, the last version stays.
            let Some(now) = pin
                .link
                .as_ref()
                .and_then(|link| Link::to(&link.path).ok().filter(|now| now != link))
            else {
                continue;
            };
            if self.refused_links().contains(&now.seen) {
                continue;
            }
            match self.follow(pin, &now) {
                Ok(()) => has_changed = true,
                Err(error) => {
                    log::warn!(
                        "keeping the last version of the plugin {}: {error}",
                        pin.manifest.name
                    );
                    self.refused_links().insert(now.seen);
                }
            }
        }
        if has_changed {
            Pins::read(self.config())
        } else {
            Ok(pins)
        }
    }

    fn follow(&self, pin: &Pin, link: &Link) -> Result<()> {
        let plugin =
            Plugin::from_package(Package::read(&link.path, None, self.config().limits())?)?;
        let old = &pin.manifest;
        let new = plugin.manifest();
        if new.name != old.name || !new.asks_no_more_than(old) {
            return Err(Reason::PLUGIN_CONSENT_REQUIRED.error(format!(
                "{} now asks for more; install it again to agree",
                link.path.display()
            )));
        }
        self.pin(&plugin, Some(link.clone()))
    }
}

/// Leaves a symlink to a linked file where scopes look for what they must protect: whoever can
/// write that file can change the plugin.
pub(super) fn publish(dirs: &Dirs, name: &str, link: Option<&Link>) -> Result<()> {
    let marker = dirs.linked_plugins().join(name);
    if fs::read_link(&marker).ok().as_ref() == link.map(|link| &link.path) {
        return Ok(());
    }
    store::remove(&marker)?;
    link.map_or(Ok(()), |link| {
        store::create_private_dir(&dirs.linked_plugins())
            .and_then(|()| symlink(&link.path, &marker).cannot("write", &marker))
    })
}
