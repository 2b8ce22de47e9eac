//! What every plugin may ask of the host. In a native test there is none.

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;

pub use crate::bindings::shared::paddock::plugin::host::Level;
use crate::{Failure, Result, bindings::shared::paddock::plugin::host};

const HOSTED: bool = cfg!(target_family = "wasm");

/// Fails in a native test, where an imported function cannot be called.
pub(crate) fn require_host() -> Result<()> {
    if HOSTED {
        return Ok(());
    }
    let message = "a native test has no network and no state; use `paddock plugin test`";
    Err(Failure::new("plugin_access_denied", message))
}

/// Writes to the host's log. Warnings and errors always show; the rest needs `--verbose`.
pub fn log(level: Level, message: &str) {
    if HOSTED {
        host::log(level, message)
    } else {
        eprintln!("{level:?}: {message}")
    }
}

/// The operator's `[plugins.NAME]` table, which is empty in a native test.
///
/// If it does not fit `T`, the failure names the file, the line and the key.
pub fn settings<T: DeserializeOwned>() -> Result<T> {
    let json = if HOSTED {
        host::settings()
    } else {
        "{}".to_owned()
    };
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(&json)).map_err(
        |error| {
            let key = error.path().iter().filter_map(|segment| match segment {
                Segment::Map { key } | Segment::Enum { variant: key } => Some(key.clone()),
                Segment::Seq { index } => Some(index.to_string()),
                Segment::Unknown => None,
            });
            // The position is one in JSON that the operator never sees.
            let message = error.inner().to_string();
            let message = message
                .rsplit_once(" at line ")
                .map_or(&*message, |(message, _)| message);
            invalid_setting(&key.collect::<Vec<_>>(), message)
        },
    )
}

/// The failure for a wrong setting, which names its file and line. `key` is a path of table keys and
/// list positions within [`settings`].
pub fn invalid_setting(key: &[String], message: &str) -> Failure {
    if HOSTED {
        host::invalid_setting(key, message).into()
    } else {
        Failure::new("settings_invalid", message)
    }
}
