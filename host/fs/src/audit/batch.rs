//! Events that are written one by one, and synced together.
//!
//! A program may make thousands of changes in a second, and a sync takes milliseconds. An event is still
//! in the log before its change, so only a crash of the whole machine can lose it.

use std::{
    io,
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread::{self, Thread},
    time::Duration,
};

use paddock_common::Result;
use serde_json::Value;

use super::{AuditLog, append::Appender};

/// No event waits longer than this for its sync to begin.
const LONGEST_BATCH: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Batch(Arc<Pending>);

#[derive(Debug, Default)]
struct Pending {
    /// While there are events that are not synced: the open log, and the thread that will sync it. On a
    /// busy disk that takes seconds, for which the program should not wait.
    open: Mutex<Option<(Appender, Thread)>>,
    /// Held during a sync, so that another does not return before those events are on the disk.
    syncing: Mutex<()>,
}

impl AuditLog {
    /// The same log. Its events are synced within a second, and when its last clone is dropped.
    pub(crate) fn batched(&self) -> Self {
        Self {
            path: self.path.clone(),
            batch: Some(Arc::default()),
        }
    }

    /// Puts every event so far on the disk.
    pub(crate) fn sync(&self) -> Result<()> {
        let synced = self.batch.as_ref().map_or(Ok(()), |batch| batch.0.sync());
        synced.map_err(|error| self.unavailable(&error))
    }
}

impl Batch {
    pub(super) fn append(&self, path: &Path, event_type: &str, fields: Value) -> io::Result<()> {
        let mut open = lock(&self.0.open);
        let (appender, _) = match &mut *open {
            Some(open) => open,
            closed => closed.insert((Appender::open(path)?, self.start_timer()?)),
        };
        appender.write(event_type, fields)
    }

    fn start_timer(&self) -> io::Result<Thread> {
        let pending = self.0.clone();
        let timer = thread::Builder::new().spawn(move || {
            thread::park_timeout(LONGEST_BATCH);
            pending.sync_or_warn();
        })?;
        Ok(timer.thread().clone())
    }
}

impl Pending {
    /// Closes the log too, so that the next batch finds it even if it has been moved away.
    fn sync(&self) -> io::Result<()> {
        let _syncing = lock(&self.syncing);
        let Some((appender, timer)) = lock(&self.open).take() else {
            return Ok(());
        };
        timer.unpark();
        appender.sync()
    }

    fn sync_or_warn(&self) {
        if let Err(error) = self.sync() {
            log::warn!("the audit log's last events may not be on the disk: {error}");
        }
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.0.sync_or_warn();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
