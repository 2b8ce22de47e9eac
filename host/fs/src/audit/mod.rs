//! The audit log: JSON Lines, where each line holds the hash of the one before it.
//!
//! A line is `{"version":1,"time":…,"event_type":…,FIELDS…,"prev":…,"hash":…}`. `prev` is the SHA-256
//! of the whole previous line, or of nothing for the first. `hash` is that of the line itself up to
//! the comma before `"hash"`, so that a change to the last line shows too.

mod append;
mod batch;
mod read;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use paddock_common::{Digest, Dirs};
use serde_json::Value;

pub use read::Verified;

const VERSION: u64 = 1;
const HASH_KEY: &str = r#","hash":""#;
/// Far above any real line. It bounds the memory that a damaged log can take.
const LONGEST_LINE: usize = 1 << 20;

/// The log of one user. Any number of processes may append to it at once.
#[derive(Clone, Debug)]
pub struct AuditLog {
    path: PathBuf,
    /// Without it, each event is synced by itself.
    batch: Option<Arc<batch::Batch>>,
}

impl AuditLog {
    /// The log in `dirs`. It is made by the first event.
    pub fn new(dirs: &Dirs) -> Self {
        Self {
            path: dirs.state.join("audit.jsonl"),
            batch: None,
        }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// The SHA-256 of `value` as compact JSON with sorted keys.
pub fn json_digest(mut value: Value) -> Digest {
    value.sort_all_objects();
    Digest::of(value.to_string())
}

/// Completes a line that has been written up to the end of its `prev`.
fn seal(body: &str) -> String {
    format!("{body}{HASH_KEY}{}\"}}", Digest::of(body))
}

fn is_sealed(line: &[u8]) -> bool {
    str::from_utf8(line).is_ok_and(|line| {
        line.rsplit_once(HASH_KEY)
            .is_some_and(|(body, _)| seal(body) == line)
    })
}
