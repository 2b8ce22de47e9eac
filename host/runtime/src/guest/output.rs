//! What a guest prints. It never reaches the host's own streams, where it would corrupt results.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use paddock_common::{Reason, Result};

/// A talkative call is only cut short. One that prints this many times the limit is stopped.
const FLOOD: usize = 16;

#[derive(Clone)]
pub(crate) struct Output {
    limit: usize,
    captured: Arc<Mutex<Captured>>,
}

#[derive(Default)]
struct Captured {
    kept: Vec<u8>,
    /// Everything printed or logged in this call, kept or not.
    total: usize,
}

impl Output {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit,
            captured: Arc::default(),
        }
    }

    /// Counts `length` bytes, and says how many of them are still within the limit.
    pub(super) fn admit(&self, length: usize) -> Result<usize> {
        let mut captured = self.lock();
        let room = self.limit.saturating_sub(captured.total);
        captured.total += length;
        if captured.total > self.limit.saturating_mul(FLOOD) {
            let message = format!(
                "it flooded its output, of which {} KiB are kept",
                self.limit >> 10
            );
            return Err(Reason::PLUGIN_OUTPUT_LIMIT.error(message));
        }
        Ok(room.min(length))
    }

    /// What was printed since the last time.
    pub(crate) fn take(&self) -> String {
        let Captured { kept, total } = std::mem::take(&mut *self.lock());
        let mut text = String::from_utf8_lossy(&kept).into_owned();
        if total > self.limit {
            text.push_str("\n[output cut]");
        }
        text
    }

    /// The bytes that are kept, if [`Self::take`] would change them. A character that was only cut does not count.
    pub(crate) fn unless_text(&self) -> Option<Vec<u8>> {
        let Captured { kept, total } = &*self.lock();
        let fault = str::from_utf8(kept).err()?;
        (fault.error_len().is_some() || *total <= self.limit).then(|| kept.clone())
    }

    pub(super) fn keep(&self, bytes: &[u8]) -> Result<()> {
        let admitted = self.admit(bytes.len())?;
        self.lock().kept.extend(&bytes[..admitted]);
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, Captured> {
        self.captured.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
