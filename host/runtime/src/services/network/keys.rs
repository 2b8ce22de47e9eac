//! Putting the operator's keys on a request. No message here quotes what could be one.

use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use paddock_common::{Config, Error, Reason, Result};
use paddock_net::{KeyBinding, Target};
use paddock_package::Manifest;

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
    let host = target.as_grant();
    let bindings = KeyBinding::all(config)?;
    let Some(binding) = bindings.get(name) else {
        return Ok(Err(format!(
            "add [keys.{name}] with host = \"{host}\" and file = \"PATH\" to {}",
            config.file().path().display()
        )));
    };
    if !binding.host.names_one_host() || !binding.host.allows(target) {
        return Ok(Err(format!(
            "your settings bind it to {}, and not to {host}",
            binding.host
        )));
    }
    let value = binding.read(name).map_err(|why| missing(name, &why))?;
    Ok(value.ok_or_else(|| KeyBinding::NO_VARIABLE.to_owned()))
}

fn missing(name: &str, why: &str) -> Error {
    Reason::PLUGIN_KEY_MISSING.error(format!("cannot use the key {name}: {why}"))
}
