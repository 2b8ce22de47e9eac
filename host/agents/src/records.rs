//! Agents' records, `agents/SEGMENT/record.json`, and the locks on them.

use std::{
    fs::{self, File},
    path::PathBuf,
    thread,
    time::Duration,
};

use paddock_common::{Digest, Dirs, IoContext, Reason, Result, store};
use serde::{Deserialize, Serialize};

use crate::Agent;

const VERSION: u64 = 1;
const LARGEST: usize = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u64,
    #[serde(flatten)]
    content: T,
}

pub(crate) struct Records {
    directory: PathBuf,
}

impl Records {
    pub(crate) fn new(dirs: &Dirs) -> Self {
        Self {
            directory: dirs.data.join("agents"),
        }
    }

    /// The segments that have a record, sorted.
    pub(crate) fn segments(&self) -> Vec<String> {
        let names = fs::read_dir(&self.directory)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let mut segments: Vec<_> = names.filter(|name| self.file(name).exists()).collect();
        segments.sort();
        segments
    }

    pub(crate) fn read(&self, segment: &str) -> Result<Option<Agent>> {
        let file = self.file(segment);
        let Some(bytes) = store::read(&file, LARGEST, Reason::AGENT_RECORD_DAMAGED)? else {
            return Ok(None);
        };
        let damaged = |error| {
            Reason::AGENT_RECORD_DAMAGED.error(format!(
                "{} is damaged ({error}); delete it, and create the agent again to save its work",
                file.display()
            ))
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

    pub(crate) fn write(&self, agent: &Agent) -> Result<()> {
        let file = self.file(&agent.segment);
        let bytes = serde_json::to_vec_pretty(&Versioned {
            version: VERSION,
            content: agent,
        })
        .map_err(std::io::Error::from)
        .cannot("write", &file)?;
        store::write(&file, &bytes)
    }

    pub(crate) fn delete(&self, segment: &str) -> Result<()> {
        store::remove_tree(&self.directory.join(segment))
    }

    /// The right to make or remove one agent. Names share 256 locks, so that none is ever deleted.
    pub(crate) fn lock(&self, segment: &str) -> Result<File> {
        store::lock(
            &self
                .directory
                .join(".locks")
                .join(&Digest::of(segment).hex()[..2]),
        )
    }

    /// Held while agents are counted and one is added.
    pub(crate) fn lock_all(&self) -> Result<File> {
        store::lock(&self.directory)
    }

    /// Marks the agent as in use until the file is closed, or the process dies.
    pub(crate) fn mark_in_use(&self, segment: &str) -> Result<File> {
        let directory = self.directory.join(segment);
        File::open(&directory)
            .and_then(|held| held.lock_shared().map(|()| held))
            .cannot("lock", &directory)
    }

    pub(crate) fn is_in_use(&self, segment: &str) -> bool {
        let is_held =
            || File::open(self.directory.join(segment)).is_ok_and(|held| held.try_lock().is_err());
        // Somebody else who is asking the same holds the lock for a moment.
        is_held()
            && (0..3).all(|_| {
                thread::sleep(Duration::from_millis(5));
                is_held()
            })
    }

    fn file(&self, segment: &str) -> PathBuf {
        self.directory.join(segment).join("record.json")
    }
}
