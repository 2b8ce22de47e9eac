//! A job whose output is passed on as it comes, and so may have any size.

use std::time::Duration;

use paddock_common::Result;
use paddock_worker::jobs::Job;

use super::{
    Worker,
    channel::{Channel, Piece},
};
use crate::locks::LockGuard;

pub(crate) struct Download {
    channel: Channel,
    /// After `channel`, so that it is held until the worker has ended.
    guard: LockGuard,
    allowed: Duration,
    /// A piece that has been read ahead.
    first: Option<Piece>,
}

/// A worker that has been given its job.
pub(crate) struct Started(Channel, Duration);

impl Worker<'_> {
    /// Starts `job` in a worker of its own, since its client may be slow.
    pub(crate) fn begin(&self, job: impl Job<Answer = ()>) -> Result<Started> {
        let mut channel = self.start()?;
        channel.send(job.into(), Vec::new());
        Ok(Started(channel, self.time_limit()))
    }
}

impl Download {
    /// Waits for the first piece, so that a job which fails at once is an ordinary failure.
    pub(crate) fn new(Started(channel, allowed): Started, guard: LockGuard) -> Result<Self> {
        let mut download = Self {
            channel,
            guard,
            allowed,
            first: None,
        };
        let first = download.read()?;
        if let Piece::Done(Err(error)) = first {
            return Err(error);
        }
        download.first = Some(first);
        Ok(download)
    }

    /// The next piece, or `None` once all has come.
    pub(crate) fn next_piece(&mut self) -> Result<Option<Vec<u8>>> {
        match self.first.take().map_or_else(|| self.read(), Ok)? {
            Piece::Bytes(bytes) => Ok(Some(bytes)),
            Piece::Done(outcome) => outcome.map(|_| None),
        }
    }

    /// Whether a deletion is waiting for it.
    pub(crate) fn has_to_stop(&self) -> bool {
        self.guard.is_asked_to_stop()
    }

    fn read(&mut self) -> Result<Piece> {
        self.channel
            .next(self.allowed, || self.guard.is_asked_to_stop())
    }
}
