//! Records, in SQLite or in Redis.
//!
//! Everything of a tenant's is under a name that starts with its workspace's id. So another tenant's
//! id is simply not found, and no route has an owner to compare.

mod pool;
mod redis;
mod sqlite;

use std::time::Duration;

use paddock_common::{Error, Reason, Result};
use paddock_worker::Id;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Options, Storage,
    data::{DataDir, require_private_place},
};

/// Version 2 has the providers' keys in the workspaces' records, which release 0.1.0 would drop.
const VERSION: u64 = 2;

/// Tables of keyed texts, streams of numbered texts, and counters that expire. A write is done when
/// it returns.
trait Store: Send + Sync {
    fn get(&self, table: &str, key: &str) -> Result<Option<String>>;
    fn list(&self, table: &str) -> Result<Vec<(String, String)>>;
    fn put(&self, table: &str, key: &str, value: &str) -> Result<()>;
    fn put_if_absent(&self, table: &str, key: &str, value: &str) -> Result<()>;
    fn delete(&self, table: &str, key: &str) -> Result<()>;

    /// Adds to each of `streams` in one step, and keeps only the newest entries of each.
    fn append(&self, streams: &[Append]) -> Result<()>;
    fn read(&self, stream: &str, after: u64, limit: usize) -> Result<Vec<(u64, String)>>;
    /// The number of the newest entry, or 0.
    fn last(&self, stream: &str) -> Result<u64>;

    /// Removes a table or a stream.
    fn clear(&self, name: &str) -> Result<()>;
    /// Drops the copies of removed texts that the store's own log still has.
    fn erase_removed(&self) -> Result<()>;

    fn count(&self, counter: &str) -> Result<u64>;
    /// Returns the new count. It starts again once `window` has passed since the first.
    fn add_one(&self, counter: &str, window: Duration) -> Result<u64>;
}

pub(crate) struct Append {
    pub(crate) stream: String,
    pub(crate) value: String,
    pub(crate) keep: u32,
}

/// A store of JSON.
pub(crate) struct Records(Box<dyn Store>);

impl Records {
    pub(crate) fn open(options: &Options, data: &DataDir) -> Result<Self> {
        let records = Self(match &options.storage {
            Storage::Sqlite(None) => Box::new(sqlite::Sqlite::open(data.join("paddock.sqlite"))?),
            Storage::Sqlite(Some(path)) => {
                let open = || sqlite::Sqlite::open(require_private_place(path)?);
                Box::new(open().map_err(|error| error.context("SQLITE_PATH"))?)
            }
            Storage::Redis { url, prefix } => {
                let opened = redis::Redis::open(url, prefix, options.network);
                Box::new(opened.map_err(|error| error.context("REDIS_URL"))?)
            }
        });
        if records.get::<u64>("meta", "version")? > Some(VERSION) {
            return Err(Reason::FORMAT_NEWER
                .error("the records were written by a newer paddock; upgrade paddock"));
        }
        Ok(records)
    }

    /// Keeps older servers from opening it. This waits until it is known to be the right store.
    pub(crate) fn mark_version(&self) -> Result<()> {
        self.put("meta", "version", &VERSION)
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, table: &str, key: &str) -> Result<Option<T>> {
        self.0
            .get(table, key)?
            .map(|text| decode(&text))
            .transpose()
    }

    pub(crate) fn list<T: DeserializeOwned>(&self, table: &str) -> Result<Vec<T>> {
        self.0
            .list(table)?
            .iter()
            .map(|(_, text)| decode(text))
            .collect()
    }

    pub(crate) fn ids(&self, table: &str) -> Result<Vec<Id>> {
        self.0
            .list(table)?
            .into_iter()
            .map(|(key, _)| key.try_into())
            .collect()
    }

    pub(crate) fn put(&self, table: &str, key: &str, value: &impl Serialize) -> Result<()> {
        self.0
            .put(table, key, &serde_json::json!(value).to_string())
    }

    pub(crate) fn put_if_absent(
        &self,
        table: &str,
        key: &str,
        value: &impl Serialize,
    ) -> Result<()> {
        self.0
            .put_if_absent(table, key, &serde_json::json!(value).to_string())
    }

    pub(crate) fn delete(&self, table: &str, key: &str) -> Result<()> {
        self.0.delete(table, key)
    }

    pub(crate) fn append(&self, streams: &[Append]) -> Result<()> {
        self.0.append(streams)
    }

    pub(crate) fn read<T: DeserializeOwned>(
        &self,
        stream: &str,
        after: u64,
        limit: usize,
    ) -> Result<Vec<(u64, T)>> {
        let entries = self.0.read(stream, after.min(i64::MAX as u64), limit)?;
        entries
            .into_iter()
            .map(|(number, text)| Ok((number, decode(&text)?)))
            .collect()
    }

    pub(crate) fn last(&self, stream: &str) -> Result<u64> {
        self.0.last(stream)
    }

    pub(crate) fn clear(&self, name: &str) -> Result<()> {
        self.0.clear(name)
    }

    pub(crate) fn erase_removed(&self) -> Result<()> {
        self.0.erase_removed()
    }

    pub(crate) fn count(&self, counter: &str) -> Result<u64> {
        self.0.count(counter)
    }

    pub(crate) fn add_one(&self, counter: &str, window: Duration) -> Result<u64> {
        self.0.add_one(counter, window)
    }
}

fn decode<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text)
        .map_err(|error| Reason::IO_FAILED.error(format!("a record is damaged: {error}")))
}

fn unavailable(cause: impl std::fmt::Display) -> Error {
    Reason::STORAGE_UNAVAILABLE.error(format!("the storage cannot be used: {cause}"))
}
