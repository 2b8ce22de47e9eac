use std::{path::PathBuf, sync::Arc};

use paddock_common::{Digest, Dirs, Reason, Result, store};
use paddock_fs::AuditLog;
use paddock_package::{Access, Kind, Package};
use serde_json::json;

use super::{
    Origin, Plugin, find,
    link::{self, Link},
    origin::check_signer,
    pins::{Pin, Pins},
    plugin::Source,
    world,
};
use crate::Runtime;

/// A plugin that fits its world and waits for the user's consent. None of its code has been
/// compiled or run.
#[derive(Debug)]
#[non_exhaustive]
pub struct Proposal {
    /// What would be installed.
    pub plugin: Plugin,
    /// The installed plugin of the same name.
    pub replaces: Option<Plugin>,
}

impl Proposal {
    /// Whether these very bytes are already pinned, so that no new consent is needed.
    pub fn is_approved(&self) -> bool {
        self.replaces
            .as_ref()
            .is_some_and(|old| old.digest() == self.plugin.digest())
    }
}

impl Plugin {
    /// A plugin that can be called without being installed, once it is seen to fit its world.
    pub fn from_package(package: Package) -> Result<Self> {
        let manifest = package.manifest().clone();
        world::check(&package)?;
        Ok(Self::new(
            manifest,
            Digest::of(package.bytes()),
            Source::Loose(package),
        ))
    }
}

impl Runtime {
    /// The first step of an installation: what to show the user.
    pub fn propose(&self, package: Package) -> Result<Proposal> {
        self.propose_plugin(Plugin::from_package(package)?)
    }

    /// Like [`Self::propose`], and the pin will remember `origin`. The caller has checked its signature.
    pub fn propose_from(&self, package: Package, origin: Origin) -> Result<Proposal> {
        let mut plugin = Plugin::from_package(package)?;
        plugin.origin = Some(origin.into());
        self.propose_plugin(plugin)
    }

    /// `proposal`, with `access` to files through WASI in place of what its manifest asks of files.
    pub fn propose_with_files(&self, proposal: Proposal, access: Access) -> Result<Proposal> {
        let Proposal { plugin, .. } = proposal;
        let mut manifest = plugin.manifest().clone();
        if manifest.kind != Kind::Tool {
            return Err(Reason::USAGE.error("only a tool plugin is given files through WASI"));
        }
        manifest.access.remove(&Access::Write);
        manifest
            .access
            .extend([Access::Read, Access::WasiFilesystem, access]);
        let package = Package::assemble(&plugin.bytes(self.config().limits())?, manifest)?;
        let mut changed = Plugin::from_package(package)?;
        changed.origin = plugin.origin().map(|origin| {
            Arc::new(Origin {
                has_local_manifest: true,
                ..origin.clone()
            })
        });
        self.propose_plugin(changed)
    }

    fn propose_plugin(&self, plugin: Plugin) -> Result<Proposal> {
        let replaces = self
            .plugins()?
            .into_iter()
            .find(|known| known.name() == plugin.name());
        if replaces.as_ref().is_some_and(Plugin::is_bundled) {
            let message = format!(
                "`{}` is the name of a bundled plugin; give yours another",
                plugin.name()
            );
            return Err(Reason::PLUGIN_BUNDLED.error(message));
        }
        check_signer(
            self.config(),
            &plugin,
            replaces.as_ref().and_then(Plugin::signer),
        )?;
        Ok(Proposal { plugin, replaces })
    }

    /// Compiles, stores and pins a plugin. Calling this is the user's consent.
    pub fn install(&self, Proposal { plugin, .. }: Proposal) -> Result<Plugin> {
        self.pin(&plugin, None)?;
        self.plugin(plugin.name())
    }

    pub(super) fn pin(&self, plugin: &Plugin, link: Option<Link>) -> Result<()> {
        self.check(plugin)?;
        let config = self.config();
        let _lock = Pins::lock(config)?;
        let mut pins = Pins::read(config)?;
        let place = self.place_among(&pins, plugin)?;
        let old = pins.take(plugin.name());
        // Again, since another process may have installed something while the user was asked.
        let earlier_signer = old
            .as_ref()
            .and_then(|old| old.origin.as_ref()?.signer.as_ref());
        check_signer(config, plugin, earlier_signer)?;
        record(self, "plugin_installed", plugin)?;
        // The file comes first and the old one goes last, so that a pin never lacks its file.
        store::write(
            &stored_path(config.dirs(), plugin.digest()),
            &plugin.bytes(config.limits())?,
        )?;
        link::publish(config.dirs(), plugin.name(), link.as_ref())?;
        let pin = Pin {
            digest: plugin.digest().clone(),
            link,
            manifest: plugin.manifest().clone(),
            origin: plugin.origin().cloned(),
        };
        pins.installed
            .insert(place.unwrap_or(pins.installed.len()), pin);
        pins.write(config)?;
        old.filter(|old| old.digest != *plugin.digest())
            .map_or(Ok(()), |old| discard(self, &old.digest))
    }

    /// A new version keeps the place of the old one, unless it would so take a name from a later plugin.
    fn place_among(&self, pins: &Pins, new: &Plugin) -> Result<Option<usize>> {
        let plugins = self.plugins_under(pins)?;
        let Some(old) = find(&plugins, new.name())
            .ok()
            .filter(|old| !old.is_bundled())
        else {
            return Ok(None);
        };
        let added = &self.tool_names(new) - &self.tool_names(old);
        let mut later = plugins
            .iter()
            .filter(|other| other.seniority > old.seniority);
        let takes_a_name =
            !added.is_empty() && later.any(|other| !self.tool_names(other).is_disjoint(&added));
        Ok((!takes_a_name).then(|| old.seniority - 1))
    }

    /// Drops the compiled code of a build that has been replaced, unless that build is installed.
    pub fn forget_compiled(&self, digest: &Digest) -> Result<()> {
        if Pins::read(self.config())?
            .installed
            .iter()
            .all(|pin| pin.digest != *digest)
        {
            self.cache().forget(digest);
        }
        Ok(())
    }

    /// Removes an installed plugin, its consent, its state and its compiled code.
    pub fn remove(&self, name: &str) -> Result<Plugin> {
        self.require_optional(name, "removed")?;
        let config = self.config();
        let _lock = Pins::lock(config)?;
        let mut pins = Pins::read(config)?;
        let plugin = find(&self.plugins_under(&pins)?, name)?.clone();
        let pin = pins.take(name).ok_or_else(|| {
            Reason::PLUGIN_BUNDLED.error(format!(
                "{name} is part of paddock; turn it off with `paddock plugin disable {name}`"
            ))
        })?;
        record(self, "plugin_removed", &plugin)?;
        // First, so that no later plugin of this name can come upon it.
        store::remove_tree(&config.dirs().plugin_state().join(name))?;
        pins.disabled.remove(name);
        pins.write(config)?;
        link::publish(config.dirs(), name, None)?;
        discard(self, &pin.digest)?;
        Ok(plugin)
    }
}

fn record(runtime: &Runtime, event_type: &str, plugin: &Plugin) -> Result<()> {
    let manifest = plugin.manifest();
    let fields = json!({
        "plugin": manifest.name, "plugin_version": manifest.version, "kind": manifest.kind,
        "digest": plugin.digest(), "access": manifest.access,
        "network": manifest.network, "keys": Vec::from_iter(manifest.keys.keys()),
        "source": plugin.origin().map(|origin| &origin.source), "signer": plugin.signer(),
    });
    AuditLog::new(runtime.config().dirs()).append(event_type, fields)
}

pub(super) fn stored_path(dirs: &Dirs, digest: &Digest) -> PathBuf {
    dirs.data
        .join("plugins")
        .join(format!("{}.wasm", digest.hex()))
}

fn discard(runtime: &Runtime, digest: &Digest) -> Result<()> {
    runtime.cache().forget(digest);
    store::remove(&stored_path(runtime.config().dirs(), digest))
}
