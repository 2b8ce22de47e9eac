//! JSON files that say which version of their format they have, such as agents' records and consent.

use std::path::Path;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{IoContext, Reason, Result, store};

const VERSION: u64 = 1;
const LARGEST: usize = 256 << 20;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u64,
    #[serde(flatten)]
    content: T,
}

/// `None` if there is no such file. `advice` says what to do about one that is damaged.
pub fn read<T: DeserializeOwned>(file: &Path, advice: &str) -> Result<Option<T>> {
    let Some(bytes) = store::read(file, LARGEST, Reason::AGENT_RECORD_DAMAGED)? else {
        return Ok(None);
    };
    let damaged = |error| {
        Reason::AGENT_RECORD_DAMAGED
            .error(format!("{} is damaged ({error}); {advice}", file.display()))
    };
    let Versioned { version, content } =
        serde_json::from_slice::<Versioned<serde_json::Value>>(&bytes).map_err(damaged)?;
    if version > VERSION {
        return Err(Reason::FORMAT_NEWER.error(format!(
            "{} was written by a newer paddock; upgrade paddock",
            file.display()
        )));
    }
    serde_json::from_value(content).map(Some).map_err(damaged)
}

/// Replaces `file` as a whole.
pub fn write(file: &Path, content: &impl Serialize) -> Result<()> {
    let bytes = serde_json::to_vec_pretty(&Versioned {
        version: VERSION,
        content,
    });
    store::write(
        file,
        &bytes.map_err(std::io::Error::from).cannot("write", file)?,
    )
}
