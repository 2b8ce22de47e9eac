//! One call's view of a plugin's state, which is one file that is replaced whole.

use std::{
    collections::BTreeMap,
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use paddock_common::{Deadline, IoContext, Reason, Result, store, text};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::services::denied;

const VERSION: u64 = 1;
const FILE: &str = "state.json";
/// What each entry counts for beside its key and its value, so that empty ones are not free.
const ENTRY_OVERHEAD: usize = 32;
const LOCK_INTERVAL: Duration = Duration::from_millis(2);

pub(crate) struct Transaction {
    file: PathBuf,
    values: BTreeMap<String, Vec<u8>>,
    size: usize,
    /// `None` for a call that only reads.
    writer: Option<Writer>,
}

struct Writer {
    /// It keeps every other writer out, in this process or another.
    _lock: File,
    quota: usize,
    has_written: bool,
}

#[derive(Deserialize)]
struct Stored {
    version: u64,
    /// Each value is in Base64. A newer version may have something else here.
    #[serde(default)]
    values: Value,
}

impl Transaction {
    /// Waits until no other call may write, and then reads the state in `directory`.
    pub(super) fn begin(directory: &Path, quota: usize, deadline: &Deadline) -> Result<Self> {
        let writer = Writer {
            _lock: lock(directory, deadline)?,
            quota,
            has_written: false,
        };
        Ok(Self {
            writer: Some(writer),
            ..Self::read_only(directory)?
        })
    }

    /// The state as the last successful call left it. It waits for nobody.
    pub(super) fn read_only(directory: &Path) -> Result<Self> {
        let file = directory.join(FILE);
        // Whatever its size, since the quota may have been higher when it was written.
        let values = match store::read(&file, usize::MAX, Reason::PLUGIN_STATE_LIMIT)? {
            Some(bytes) => parse(&file, &bytes)?,
            None => BTreeMap::new(),
        };
        Ok(Self {
            size: values
                .iter()
                .map(|(key, value)| size_of_entry(key, value))
                .sum(),
            file,
            values,
            writer: None,
        })
    }

    pub(super) fn get(&self, key: &str) -> Option<&[u8]> {
        self.values.get(key).map(Vec::as_slice)
    }

    pub(super) fn keys(&self, prefix: &str) -> Vec<String> {
        let keys = self.values.keys().filter(|key| key.starts_with(prefix));
        keys.cloned().collect()
    }

    pub(super) fn set(&mut self, key: String, value: Vec<u8>) -> Result<()> {
        let before = self.size;
        let after = before - self.size_under(&key) + size_of_entry(&key, &value);
        let writer = self.writer()?;
        // State that is over a lowered quota can still be made smaller.
        if after > writer.quota.max(before) {
            return Err(Reason::PLUGIN_STATE_LIMIT.error(format!(
                "its state would be over the quota of {}; `limits.state_kib` raises that",
                text::size(writer.quota as u64)
            )));
        }
        writer.has_written = true;
        self.size = after;
        self.values.insert(key, value);
        Ok(())
    }

    pub(super) fn remove(&mut self, key: &str) -> Result<()> {
        self.writer()?.has_written = true;
        self.size -= self.size_under(key);
        self.values.remove(key);
        Ok(())
    }

    pub(crate) fn commit(self) -> Result<()> {
        if !self
            .writer
            .as_ref()
            .is_some_and(|writer| writer.has_written)
        {
            return Ok(());
        }
        let values: Map<String, Value> = self
            .values
            .iter()
            .map(|(key, value)| (key.clone(), STANDARD.encode(value).into()))
            .collect();
        let stored = json!({ "version": VERSION, "values": values });
        store::write(&self.file, stored.to_string().as_bytes())
    }

    fn size_under(&self, key: &str) -> usize {
        self.get(key).map_or(0, |value| size_of_entry(key, value))
    }

    fn writer(&mut self) -> Result<&mut Writer> {
        self.writer
            .as_mut()
            .ok_or_else(|| denied("a tool that declares itself read-only cannot change its state"))
    }
}

fn size_of_entry(key: &str, value: &[u8]) -> usize {
    key.len() + value.len() + ENTRY_OVERHEAD
}

/// A plain wait for the lock could outlast the deadline.
fn lock(directory: &Path, deadline: &Deadline) -> Result<File> {
    store::create_private_dir(directory)?;
    let held = File::open(directory).cannot("open", directory)?;
    loop {
        match held.try_lock() {
            Ok(()) => return Ok(held),
            Err(TryLockError::WouldBlock) => deadline.check()?,
            Err(TryLockError::Error(error)) => return Err(error).cannot("lock", directory),
        }
        thread::sleep(LOCK_INTERVAL);
    }
}

fn parse(file: &Path, bytes: &[u8]) -> Result<BTreeMap<String, Vec<u8>>> {
    let damaged = || {
        Reason::IO_FAILED.error(format!(
            "{} is damaged; move it away, and the plugin starts afresh",
            file.display()
        ))
    };
    let stored: Stored = serde_json::from_slice(bytes).map_err(|_| damaged())?;
    if stored.version > VERSION {
        return Err(Reason::FORMAT_NEWER.error(format!(
            "{} has format version {}, and this paddock reads up to {VERSION}; upgrade paddock",
            file.display(),
            stored.version
        )));
    }
    let mut values = BTreeMap::new();
    for (key, value) in stored.values.as_object().ok_or_else(damaged)? {
        let value = value.as_str().and_then(|text| STANDARD.decode(text).ok());
        values.insert(key.clone(), value.ok_or_else(damaged)?);
    }
    Ok(values)
}
