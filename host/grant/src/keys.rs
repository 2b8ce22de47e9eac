//! The keys that a command is given. No message here quotes what could be one.

use std::path::{self, PathBuf};

use paddock_common::{Config, Reason, Result, store};
use paddock_net::{HostGrant, Key, KeyBinding};
use paddock_repos::check_variable;

use crate::{Asker, Grant, Right, settings::SandboxSettings};

/// One of the user's keys, for one host.
#[derive(Clone)]
pub struct KeyUse {
    pub(crate) name: String,
    pub(crate) host: HostGrant,
    pub(crate) source: KeySource,
    /// Whether the user has given the key this host, and no plugin.
    pub(crate) is_bound_by_user: bool,
}

#[derive(Clone)]
pub(crate) enum KeySource {
    Value(String),
    /// A key that a plugin asks for is read only once the user has agreed.
    Unread(KeyBinding),
}

impl KeyUse {
    pub(crate) fn open(&self) -> Result<Key> {
        let value = match &self.source {
            KeySource::Value(value) => value.trim().to_owned(),
            KeySource::Unread(binding) => read(&self.name, binding)?,
        };
        Key::new(&self.name, self.host.clone(), &value).map_err(|why| unusable(&self.name, &why))
    }
}

fn read(name: &str, binding: &KeyBinding) -> Result<String> {
    let value = binding.read(name).map_err(|why| unusable(name, &why))?;
    value.ok_or_else(|| unusable(name, KeyBinding::NO_VARIABLE))
}

fn unusable(name: &str, why: &str) -> paddock_common::Error {
    Reason::USAGE.error(format!("cannot use the key {name}: {why}"))
}

impl Grant {
    /// `text` is `NAME@HOST[:PORT][=FILE]`, or the name of a key that the settings bind.
    pub(crate) fn add_key(
        &mut self,
        asker: &Asker,
        settings: &SandboxSettings,
        text: &str,
    ) -> Result<()> {
        let (name, binding) = settings.binding(text)?;
        let key = KeyUse {
            name: name.to_owned(),
            host: binding.host.clone(),
            source: KeySource::Value(read(name, &binding)?),
            is_bound_by_user: true,
        };
        key.open()?;
        self.key_files.extend(real_file(&binding));
        self.add(asker, Right::Key(key));
        Ok(())
    }
}

impl SandboxSettings {
    fn binding<'a>(&self, text: &'a str) -> Result<(&'a str, KeyBinding)> {
        let usage = |why: &str| {
            Reason::USAGE.error(format!("a key is NAME@HOST[:PORT]=FILE, the same without a file, or a NAME from `[keys]` in config.toml; {why}"))
        };
        let (place, file) = match text.split_once('=') {
            Some((place, file)) => (place, Some(self.dirs.expand(file))),
            None => (text, None),
        };
        let Some((name, host)) = place.split_once('@') else {
            let bound = self
                .keys
                .get(text)
                .ok_or_else(|| usage("this one is not bound to a host"))?;
            return check_variable(text, "").map(|()| (text, bound.clone()));
        };
        check_variable(name, "").map_err(|_| usage("this NAME cannot be a variable's"))?;
        let host = host.parse().map_err(|why: String| usage(&why))?;
        Ok((name, KeyBinding { host, file }))
    }

    /// The files of all keys in the settings, whether or not a command is given them.
    pub(crate) fn key_files(&self) -> Vec<PathBuf> {
        let bound = self.keys.values().filter_map(real_file);
        let given = self
            .layers
            .iter()
            .flat_map(|(_, table)| self.files_of(&table.keys));
        given.chain(bound).collect()
    }

    fn files_of(&self, keys: &[String]) -> impl Iterator<Item = PathBuf> {
        keys.iter()
            .filter_map(|text| real_file(&self.binding(text).ok()?.1))
    }
}

fn real_file(binding: &KeyBinding) -> Option<PathBuf> {
    let path = path::absolute(binding.file.as_ref()?).ok()?;
    Some(store::real_path(&path)).filter(|real| real.is_file())
}

/// The real paths of the files of `keys`, as [`CommandOptions::keys`](crate::CommandOptions::keys) has
/// them, and of the keys in the user's settings. A scope for tools should hide them, as a sandbox does.
pub fn key_files(config: &Config, keys: &[String]) -> Result<Vec<PathBuf>> {
    let settings = SandboxSettings::of(config)?;
    Ok(settings
        .files_of(keys)
        .chain(settings.key_files())
        .collect())
}
