use paddock_common::{Config, Dirs, Result, store};

use super::install::stored_path;
use crate::Runtime;

impl Runtime {
    /// Copies the settings and the plugins as they are now to `dirs`, and returns a runtime on the
    /// copy. The enabled plugins are compiled there, so that a server's workers need only read it.
    pub fn copy_to(&self, dirs: &Dirs) -> Result<Self> {
        let limits = self.config().limits();
        self.config().copy_to(dirs)?;
        let copy = Self::new(Config::load(dirs.clone())?);
        let mut pins = self.current_pins()?;
        let plugins = self.plugins_under(&pins)?;
        for pin in &mut pins.installed {
            pin.link = None;
            pin.origin = None;
        }
        pins.write(copy.config())?;

        for plugin in plugins.iter().filter(|plugin| plugin.enabled) {
            if !plugin.is_bundled() {
                store::write(&stored_path(dirs, plugin.digest()), &plugin.bytes(limits)?)?;
            }
            // Through the user's own cache, so that the next copy compiles nothing.
            self.load(plugin)?;
            self.cache().copy_to(copy.cache(), plugin.digest());
            copy.load(plugin)?;
        }
        Ok(copy)
    }
}
