//! One typed caller for each kind of plugin.

pub(crate) mod discovery;
pub(crate) mod forge;
pub(crate) mod launch;
pub(crate) mod plan;
pub(crate) mod provision;
pub(crate) mod tool;

use paddock_common::Result;
use paddock_package::Kind;

use crate::{
    Plugin, Runtime,
    guest::{Guest, World},
};

impl Runtime {
    /// Compiles and instantiates `plugin`, which checks the type of every import and export.
    pub fn check(&self, plugin: &Plugin) -> Result<()> {
        match plugin.manifest().kind {
            Kind::Tool => tool::check(self, plugin),
            Kind::Provision => self.instantiate::<provision::ProvisionPlugin>(plugin),
            Kind::Launch => self.instantiate::<launch::LaunchPlugin>(plugin),
            Kind::Discovery => self.instantiate::<discovery::DiscoveryPlugin>(plugin),
            _ => self.instantiate::<forge::ForgePlugin>(plugin),
        }
    }

    fn instantiate<W: World>(&self, plugin: &Plugin) -> Result<()> {
        Guest::<W>::new(self, plugin.clone()).call(|_, _| Ok(()))
    }
}
