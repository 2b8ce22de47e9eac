//! One typed caller for each kind of plugin.

pub(crate) mod discovery;
pub(crate) mod forge;
pub(crate) mod tool;

use paddock_core::{Reason, Result};
use paddock_package::Kind;

use crate::{Plugin, Runtime, guest::Guest};

/// Compiles and instantiates `plugin`, which checks the type of every import and export.
pub(crate) fn try_out(runtime: &Runtime, plugin: &Plugin) -> Result<()> {
    match plugin.manifest().kind {
        Kind::Forge => Guest::<forge::ForgePlugin>::new(runtime, plugin.clone()).call(|_, _| Ok(())),
        Kind::Discovery => {
            Guest::<discovery::DiscoveryPlugin>::new(runtime, plugin.clone()).call(|_, _| Ok(()))
        }
        Kind::Tool => tool::describe(runtime, plugin).map(drop),
        kind => Err(Reason::PLUGIN_WRONG_WORLD.error(format!("this paddock runs no {kind} plugins"))),
    }
}
