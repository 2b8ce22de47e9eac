//! Events that are written one by one, and synced together.
//!
//! A program may make thousands of changes in a second, and a sync takes milliseconds. An event is still
//! in the log before its change, so only a crash of the whole machine can lose it.

use std::{
    io,
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use paddock_common::Result;
use serde_json::Value;

use super::{AuditLog, append::Appender};

/// An event that comes this long after the first of a batch ends the batch.
const LONGEST_BATCH: Duration = Duration::from_secs(1);

/// The open log and the time of its first event, while there are events that are not synced.
#[derive(Debug, Default)]
pub(super) struct Batch(Mutex<Option<(Appender, Instant)>>);

impl AuditLog {
    /// The same log. Its events are synced once a second, and when its last clone is dropped.
    pub(crate) fn batched(&self) -> Self {
        Self {
            path: self.path.clone(),
            batch: Some(Arc::default()),
        }
    }

    /// Puts every event so far on the disk.
    pub(crate) fn sync(&self) -> Result<()> {
        let synced = self.batch.as_deref().map_or(Ok(()), Batch::sync);
        synced.map_err(|error| self.unavailable(&error))
    }
}

impl Batch {
    pub(super) fn append(&self, path: &Path, event_type: &str, fields: Value) -> io::Result<()> {
        let mut open = self.lock();
        let (appender, start) = match &mut *open {
            Some(open) => open,
            closed => closed.insert((Appender::open(path)?, Instant::now())),
        };
        appender.write(event_type, fields)?;
        let is_over = start.elapsed() > LONGEST_BATCH;
        drop(open);
        if is_over { self.sync() } else { Ok(()) }
    }

    /// Closes the log too, so that the next batch finds it even if it has been moved away.
    fn sync(&self) -> io::Result<()> {
        let open = self.lock().take();
        open.map_or(Ok(()), |(appender, _)| appender.sync())
    }

    fn lock(&self) -> MutexGuard<'_, Option<(Appender, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        if let Err(error) = self.sync() {
            log::warn!("the audit log's last events may not be on the disk: {error}");
        }
    }
}
