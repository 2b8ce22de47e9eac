//! From what the user has agreed to, to a command's rights.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result, store, text};
use paddock_net::{Key, Policy};
use paddock_sandbox::{Access, Rule, Spec, is_always_visible};

use super::{
    Launch,
    ask::{Ask, KeySource, host_and_port},
    settings_copy,
};
use crate::sandbox::{Overlay, read_key};

const LARGEST_SETTINGS: usize = 1 << 20;

impl Launch {
    /// The command to start: the user's, with the further arguments of the plugins.
    pub fn command(&self) -> Vec<OsString> {
        let Some((typed, arguments)) = self.typed.split_first() else {
            return Vec::new();
        };
        // The workspace may be on the PATH inside, with another program of this name.
        let program = self
            .granted
            .iter()
            .filter(|ask| ask.requires_network)
            .find_map(|ask| ask.program.clone());
        let mut command = vec![program.map_or_else(|| typed.clone(), PathBuf::into_os_string)];
        for ask in &self.granted {
            command.extend(
                ask.arguments
                    .iter()
                    .map(|word| with_variables(word, ask).into()),
            );
        }
        command.extend_from_slice(arguments);
        command
    }

    /// Adds the hosts and the keys that are granted.
    pub fn add_to_policy(&self, policy: &mut Policy) -> Result<()> {
        for ask in &self.granted {
            policy.hosts.extend(ask.hosts.iter().cloned());
            for key in &ask.keys {
                let wrong = |why: String| {
                    Reason::USAGE.error(format!("cannot use the key {}: {why}", key.name))
                };
                let value = match &key.source {
                    KeySource::Value(value) => value.clone(),
                    KeySource::File(file) => read_key(&key.name, file)?,
                };
                let host = host_and_port(&key.target).parse().map_err(wrong)?;
                policy.add_key(Key::new(&key.name, host, value.trim()).map_err(wrong)?);
            }
        }
        Ok(())
    }

    /// Files for the command's `HOME`, by their relative paths. One that is there already is to stay.
    pub fn home_files(&self) -> impl Iterator<Item = (&str, &str)> {
        let files = self.granted.iter().flat_map(|ask| &ask.home_files);
        files.map(|(path, content)| (path.as_str(), content.as_str()))
    }

    /// Adds the directories to read and the variables, for a caller that has no layers to offer.
    pub fn add_to_spec(&self, spec: &mut Spec) -> Result<()> {
        self.grant_files(spec)?;
        self.variables()
            .for_each(|(name, value)| spec.set_env(name, value));
        Ok(())
    }

    pub(crate) fn variables(&self) -> impl Iterator<Item = (&String, &String)> {
        let variables = self.granted.iter().flat_map(|ask| &ask.variables);
        variables.filter_map(|(name, value)| Some((name, value.as_ref()?)))
    }

    /// Returns the overlays, which need layers. What the user has granted otherwise stays as it is.
    pub(crate) fn grant_files(&self, spec: &mut Spec) -> Result<Vec<Overlay>> {
        let each = |paths: fn(&Ask) -> &Vec<PathBuf>| {
            let mut all: Vec<_> = self.granted.iter().flat_map(paths).collect();
            all.sort();
            all
        };
        for path in each(|ask| &ask.scratch) {
            if spec.access_to(path).is_none() && (path.is_dir() || !is_always_visible(path)) {
                spec.set_rule(path, Rule::Scratch);
            }
        }
        for path in each(|ask| &ask.read) {
            if is_free(spec, path) && (path.is_dir() || path.is_file()) {
                spec.grant(path, Access::Read);
            }
        }
        let can_be_mounted = |path: &&PathBuf| path.exists() || is_free(spec, path);
        let overlays: Vec<_> = each(|ask| &ask.overlay)
            .into_iter()
            .filter(can_be_mounted)
            .map(|path| Overlay::in_place(path))
            .collect();
        let is_in_overlay = |path: &Path| {
            overlays
                .iter()
                .any(|overlay| path.starts_with(&overlay.target))
        };

        for (path, keys) in self.granted.iter().flat_map(|ask| &ask.copies) {
            if is_free(spec, path) && !is_in_overlay(path) && path.is_file() {
                spec.set_rule(path, Rule::File(copy_of(path, keys)?.into_bytes()));
            }
        }
        for (link, target) in self.granted.iter().flat_map(|ask| &ask.links) {
            let is_in_sandboxs_own = ["/dev", "/proc", Spec::HOME]
                .iter()
                .any(|own| link.starts_with(own));
            if is_free(spec, link) && !is_in_overlay(link) && !is_in_sandboxs_own && link != "/tmp"
            {
                spec.set_rule(link, Rule::Link(target.clone()));
            }
        }
        Ok(overlays)
    }
}

/// Whether the command has nothing at `path` so far.
fn is_free(spec: &Spec, path: &Path) -> bool {
    match path
        .ancestors()
        .find_map(|place| spec.rules.get_key_value(place))
    {
        Some((_, Rule::Scratch)) => true,
        // The playground stands in for /tmp, and makes room for what really is there.
        Some((
            place,
            Rule::Grant {
                source: Some(_), ..
            },
        )) => place == "/tmp",
        Some(_) => false,
        None => !is_always_visible(path),
    }
}

fn copy_of(path: &Path, keys: &[String]) -> Result<String> {
    let bytes =
        store::read(path, LARGEST_SETTINGS, Reason::SETTINGS_TOO_LARGE)?.unwrap_or_default();
    let text =
        text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
    Ok(settings_copy::copy(&text, keys))
}

/// `word`, with the value of each variable that `ask` sets in place of `${NAME}`.
fn with_variables(word: &str, ask: &Ask) -> String {
    let mut word = word.to_owned();
    for (name, value) in &ask.variables {
        word = word.replace(
            &format!("${{{name}}}"),
            value.as_deref().unwrap_or_default(),
        );
    }
    word
}
