//! Finding a key's value. No message here quotes what could be one.

use std::{
    env,
    path::{self, PathBuf},
};

use paddock_common::{Config, Reason, Result, store};
use paddock_net::Key;
use paddock_repos::check_variable;

use super::{
    Boundary, Settings,
    settings::{Binding, Host},
};
use crate::sandbox::read_key;

impl Boundary {
    /// `text` is `NAME@HOST[:PORT][=FILE]`, or the name of a key that the settings bind.
    pub(super) fn add_key(&mut self, settings: &Settings, text: &str) -> Result<()> {
        let (name, binding) = settings.binding(text)?;
        let wrong = |why: &str| Reason::USAGE.error(format!("cannot use the key {name}: {why}"));
        let value = match &binding.file {
            None => env::var(name)
                .map_err(|_| wrong("Paddock has no such variable; set it, or name a file"))?,
            Some(file) => read_key(name, &settings.dirs.expand(file))?,
        };
        self.policy.add_key(
            Key::new(name, binding.host.0.clone(), value.trim()).map_err(|why| wrong(&why))?,
        );
        self.key_files.extend(settings.real_file(&binding));
        Ok(())
    }
}

impl Settings {
    fn binding<'a>(&self, text: &'a str) -> Result<(&'a str, Binding)> {
        let usage = |why: &str| {
            Reason::USAGE.error(format!("a key is NAME@HOST[:PORT]=FILE, the same without a file, or a NAME from `[keys]` in config.toml; {why}"))
        };
        let (place, file) = text
            .split_once('=')
            .map_or((text, None), |(place, file)| (place, Some(file.into())));
        let Some((name, host)) = place.split_once('@') else {
            let bound = self
                .keys
                .get(text)
                .ok_or_else(|| usage("this one is not bound to a host"))?;
            return check_variable(text, "").map(|()| (text, bound.clone()));
        };
        check_variable(name, "").map_err(|_| usage("this NAME cannot be a variable's"))?;
        Ok((
            name,
            Binding {
                host: Host(host.parse().map_err(|why: String| usage(&why))?),
                file,
            },
        ))
    }

    fn real_file(&self, binding: &Binding) -> Option<PathBuf> {
        let path = path::absolute(self.dirs.expand(binding.file.as_ref()?)).ok()?;
        Some(store::real_path(&path)).filter(|real| real.is_file())
    }

    /// The files of all keys in the settings, whether or not a command is given them.
    pub(super) fn key_files(&self) -> Vec<PathBuf> {
        self.files_of(&self.sandbox.keys)
            .chain(
                self.keys
                    .values()
                    .filter_map(|binding| self.real_file(binding)),
            )
            .collect()
    }

    fn files_of(&self, keys: &[String]) -> impl Iterator<Item = PathBuf> {
        keys.iter()
            .filter_map(|text| self.real_file(&self.binding(text).ok()?.1))
    }
}

/// The real paths of the files of `keys`, as [`CommandOptions::keys`](crate::CommandOptions::keys) has
/// them, and of the keys in the user's settings. A scope for tools should hide them, as a sandbox does.
pub fn key_files(config: &Config, keys: &[String]) -> Result<Vec<PathBuf>> {
    let settings = Settings::read(config)?;
    Ok(settings
        .files_of(keys)
        .chain(settings.key_files())
        .collect())
}
