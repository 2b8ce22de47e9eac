//! Lasting values that are private to the plugin and the project. They need `access = ["state"]`.
//!
//! ```no_run
//! use paddock_sdk::state;
//!
//! let calls: u64 = state::get("calls")?.unwrap_or(0);
//! state::set("calls", &(calls + 1))?;
//! # Ok::<(), paddock_sdk::Failure>(())
//! ```
//!
//! A call's writes are kept only if it succeeds, and then all together. No other call writes in between.
//! Values are stored as JSON.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Failure, Result, bindings::shared::paddock::plugin::state as wit, host::require_host};

/// The value under `key`. If it does not fit `T`, the failure is `state_invalid`.
pub fn get<T: DeserializeOwned>(key: &str) -> Result<Option<T>> {
    require_host()?;
    wit::get(key)?
        .map(|json| serde_json::from_slice(&json).map_err(|error| invalid(key, &error)))
        .transpose()
}

/// Puts `value` under `key`. Past the quota, the failure is `plugin_state_limit`.
pub fn set(key: &str, value: &impl Serialize) -> Result<()> {
    require_host()?;
    let json = serde_json::to_vec(value).map_err(|error| invalid(key, &error))?;
    Ok(wit::set(key, &json)?)
}

/// Removes the value under `key`, if there is one.
pub fn remove(key: &str) -> Result<()> {
    require_host()?;
    Ok(wit::remove(key)?)
}

/// The keys that start with `prefix`, sorted.
pub fn keys(prefix: &str) -> Result<Vec<String>> {
    require_host()?;
    Ok(wit::keys(prefix)?)
}

fn invalid(key: &str, error: &serde_json::Error) -> Failure {
    Failure::new("state_invalid", format!("the value of {key:?}: {error}"))
}
