//! Which plugins there are, and what the user agreed to.

mod copy;
mod install;
mod link;
mod origin;
mod pins;
mod plain;
mod plugin;
mod world;

use paddock_common::{Reason, Result, text};
use paddock_package::Kind;

pub use install::Proposal;
pub use origin::{Origin, Signer, SignerPolicy};
use pins::Pins;
pub use plugin::Plugin;
use plugin::{Bundled, Source};
pub(crate) use world::check_program;

use crate::Runtime;

/// `build.rs` writes this list.
static BUNDLED: &[Bundled] = include!(concat!(env!("OUT_DIR"), "/bundled.rs"));

impl Runtime {
    /// Every plugin, enabled or not: the installed ones by name, then the bundled ones by name.
    pub fn plugins(&self) -> Result<Vec<Plugin>> {
        self.plugins_under(&self.current_pins()?)
    }

    /// The plugin called `name`.
    pub fn plugin(&self, name: &str) -> Result<Plugin> {
        find(&self.plugins()?, name).cloned()
    }

    /// Turns a plugin on or off. It stays installed and keeps its consent.
    pub fn set_enabled(&self, name: &str, enabled: bool) -> Result<Plugin> {
        if !enabled {
            self.require_optional(name, "disabled")?;
        }
        let _lock = Pins::lock(self.config())?;
        let mut pins = Pins::read(self.config())?;
        let plugin = find(&self.plugins_under(&pins)?, name)?.clone();
        if enabled && !plugin.enabled {
            // Others may have taken the names of its tools meanwhile.
            let pin = pins.take(name);
            pins.installed.extend(pin);
        }
        pins.disabled.retain(|disabled| disabled != name);
        pins.disabled.extend((!enabled).then(|| name.to_owned()));
        pins.write(self.config())?;
        Ok(Plugin { enabled, ..plugin })
    }

    /// Fails unless each plugin that the machine's settings require is there and enabled.
    pub fn check_required(&self) -> Result<()> {
        let required = self.config().required();
        for name in &required.plugins {
            let remedy = match self.plugins()?.iter().find(|plugin| plugin.name() == name) {
                Some(plugin) if plugin.enabled => continue,
                Some(_) => format!("run `paddock plugin enable {name}`"),
                None => "install it with `paddock plugin install`".to_owned(),
            };
            let what = format!("no agent is made or run without the plugin {name}, so {remedy}");
            return Err(required.refusal("plugins", what));
        }
        Ok(())
    }

    fn require_optional(&self, name: &str, done: &str) -> Result<()> {
        let required = self.config().required();
        if required.plugins.iter().any(|plugin| plugin == name) {
            return Err(required.refusal("plugins", format!("the plugin {name} cannot be {done}")));
        }
        Ok(())
    }

    /// The enabled plugins of one kind, in the order of [`Self::plugins`].
    pub fn enabled(&self, kind: Kind) -> Result<impl Iterator<Item = Plugin> + use<>> {
        let of_kind = BUNDLED
            .iter()
            .filter(|bundled| bundled.kind == kind.as_str());
        let plugins = self.installed_and(&self.current_pins()?, of_kind)?;
        self.check_settings_tables(&plugins)?;
        Ok(plugins
            .into_iter()
            .filter(move |plugin| plugin.enabled && plugin.manifest().kind == kind))
    }

    /// Settings are often written before their plugin is installed, so an unknown name is only a
    /// warning. A mistyped one is an error, since it may hold a restriction.
    fn check_settings_tables(&self, plugins: &[Plugin]) -> Result<()> {
        let file = self.config().file();
        let bundled = BUNDLED.iter().map(|bundled| bundled.name);
        let names: Vec<&str> = plugins.iter().map(Plugin::name).chain(bundled).collect();
        for table in file
            .get::<toml::Table>(&["plugins"])?
            .keys()
            .filter(|table| !names.contains(&table.as_str()))
        {
            if let Some(meant) = names.iter().find(|name| text::is_typo_of(table, name)) {
                return Err(file.invalid(
                    &["plugins", table],
                    format_args!("unknown key; did you mean `{meant}`?"),
                ));
            }
        }
        self.settings_checked().call_once(|| {
            file.unknown_keys(&["plugins"], &names)
                .iter()
                .for_each(|unknown| log::warn!("{unknown}"))
        });
        Ok(())
    }

    fn plugins_under(&self, pins: &Pins) -> Result<Vec<Plugin>> {
        self.installed_and(pins, BUNDLED.iter())
    }

    /// Every installed plugin, and these of the bundled ones.
    fn installed_and(
        &self,
        pins: &Pins,
        wanted: impl Iterator<Item = &'static Bundled>,
    ) -> Result<Vec<Plugin>> {
        let config = self.config();
        let mut plugins = Vec::new();
        for (index, pin) in pins.installed.iter().enumerate() {
            let source = Source::Installed {
                stored: install::stored_path(config.dirs(), &pin.digest),
                follows: pin.link.as_ref().map(|link| link.path.clone()),
            };
            let mut plugin = Plugin::new(pin.manifest.clone(), pin.digest.clone(), source);
            plugin.origin = pin.origin.clone().map(Into::into);
            plugin.seniority = index + 1;
            plugins.push(plugin);
        }
        plugins.sort_by(|a, b| a.name().cmp(b.name()));
        for bundled in wanted {
            let manifest = bundled.manifest()?;
            let digest = bundled
                .digest
                .parse()
                .map_err(|why| Reason::PLUGIN_INVALID.error(why))?;
            // A name that a later release starts to bundle stays with the user's plugin.
            if plugins.iter().all(|plugin| plugin.name() != manifest.name) {
                plugins.push(Plugin::new(manifest, digest, Source::Bundled(bundled)));
            }
        }
        for plugin in &mut plugins {
            plugin.enabled = !pins.disabled.contains(plugin.name());
        }
        Ok(plugins)
    }
}

fn find<'a>(plugins: &'a [Plugin], name: &str) -> Result<&'a Plugin> {
    plugins
        .iter()
        .find(|plugin| plugin.name() == name)
        .ok_or_else(|| {
            let hint = text::did_you_mean(name, plugins.iter().map(Plugin::name));
            Reason::PLUGIN_NOT_FOUND.error(format!("there is no plugin named `{name}`{hint}"))
        })
}

#[test]
fn each_bundled_manifest_is_the_one_that_its_component_carries() {
    let limits = paddock_common::Limits::default();
    for bundled in BUNDLED {
        let package = paddock_package::Package::parse(bundled.component, &limits).unwrap();
        assert_eq!(package.manifest(), &bundled.manifest().unwrap());
        assert_eq!(package.manifest().name, bundled.name);
        assert_eq!(package.manifest().kind.as_str(), bundled.kind);
    }
}
