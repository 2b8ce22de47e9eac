//! What a guest prints. It never reaches the host's own streams, where it would corrupt results.

use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll},
};

use bytes::Bytes;
use paddock_common::{Reason, Result};
use tokio::io::AsyncWrite;
use wasmtime_wasi::{
    cli::{IsTerminal, StdoutStream},
    p2::{OutputStream, Pollable, StreamError, StreamResult},
};

/// A talkative call is only cut short. One that prints this many times the limit is stopped.
const FLOOD: usize = 16;

#[derive(Clone)]
pub(super) struct Output {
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
    pub(super) fn new(limit: usize) -> Self {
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
    pub(super) fn take(&self) -> String {
        let Captured { kept, total } = std::mem::take(&mut *self.lock());
        let mut text = String::from_utf8_lossy(&kept).into_owned();
        if total > self.limit {
            text.push_str("\n[output cut]");
        }
        text
    }

    fn keep(&self, bytes: &[u8]) -> Result<()> {
        let admitted = self.admit(bytes.len())?;
        self.lock().kept.extend(&bytes[..admitted]);
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, Captured> {
        self.captured.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl IsTerminal for Output {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Output {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

impl OutputStream for Output {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.keep(&bytes)
            .map_err(|flood| StreamError::Trap(flood.into()))
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(64 << 10)
    }
}

#[async_trait::async_trait]
impl Pollable for Output {
    async fn ready(&mut self) {}
}

impl AsyncWrite for Output {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(
            self.keep(bytes)
                .map(|()| bytes.len())
                .map_err(io::Error::other),
        )
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
