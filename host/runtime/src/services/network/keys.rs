//! Putting the operator's keys on a request. No message here quotes what could be one.

use std::{env, path::PathBuf};

use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use paddock_common::{Config, Error, Reason, Result, store, text};
use paddock_net::{HostGrant, Target};
use paddock_package::Manifest;
use serde::Deserialize;

/// More than any server takes in a header.
const LARGEST_KEY: usize = 64 << 10;

/// A `[keys.NAME]` table of `config.toml`. Commands get their keys from the same tables.
#[derive(Deserialize)]
struct Binding {
    host: HostGrant,
    /// Without it, the value is that of Paddock's own variable.
    file: Option<PathBuf>,
}

/// Adds the keys that `manifest` has for `target` to `headers`, and returns their values.
pub(super) fn add(
    config: &Config,
    manifest: &Manifest,
    target: &Target,
    headers: &mut HeaderMap,
) -> Result<Vec<String>> {
    let mut secrets = Vec::new();
    for (name, key) in manifest
        .keys
        .iter()
        .filter(|(_, key)| key.host.allows(target))
    {
        let secret = match look_up(config, name, target)? {
            Ok(secret) => secret,
            Err(_) if key.optional => continue,
            Err(why) => return Err(missing(name, &why)),
        };
        let header = HeaderName::try_from(key.header())
            .map_err(|_| missing(name, "its header is malformed"))?;
        let mut value = HeaderValue::try_from(format!("{}{secret}", key.prefix()))
            .map_err(|_| missing(name, "its value has to be one line"))?;
        value.set_sensitive(true);
        headers.insert(header, value);
        secrets.push(secret);
    }
    Ok(secrets)
}

/// The key's value, or why the operator has none for `target`. A key that is there but cannot be read
/// is an error, even if the plugin could do without it.
fn look_up(config: &Config, name: &str, target: &Target) -> Result<Result<String, String>> {
    let settings = config.file();
    let host = target.as_grant();
    if !settings.has(&["keys", name]) {
        return Ok(Err(format!(
            "add [keys.{name}] with host = \"{host}\" and file = \"PATH\" to {}",
            settings.path().display()
        )));
    }
    let binding: Binding = settings.get(&["keys", name])?;
    if !binding.host.names_one_host() || !binding.host.allows(target) {
        return Ok(Err(format!(
            "your settings bind it to {}, and not to {host}",
            binding.host
        )));
    }
    let Some(file) = binding.file else {
        let value = env::var(name).unwrap_or_default();
        return Ok(match value.trim() {
            "" => Err("Paddock has no such variable; set it, or name a `file`".to_owned()),
            value => Ok(value.to_owned()),
        });
    };
    // Somebody will put the key itself there, so the file is not named.
    let bytes = store::read(
        &config.dirs().expand(file),
        LARGEST_KEY,
        Reason::SETTINGS_TOO_LARGE,
    )
    .ok()
    .flatten()
    .ok_or_else(|| {
        missing(
            name,
            "its `file` has to be the path of a small file that you can read",
        )
    })?;
    let value = text::decode(&bytes).map_err(|why| missing(name, &why))?;
    match value.trim() {
        "" => Err(missing(name, "its file is empty")),
        value => Ok(Ok(value.to_owned())),
    }
}

fn missing(name: &str, why: &str) -> Error {
    Reason::PLUGIN_KEY_MISSING.error(format!("cannot use the key {name}: {why}"))
}
