//! A program's stdin, stdout and stderr, for both generations of WASI.
//!
//! No call here waits for longer than a tick without checking the deadline. So a time limit also ends
//! a program that waits for input, or whose reader has stalled.

use std::{
    io::{self, IsTerminal as _},
    os::fd::BorrowedFd,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll},
    time::Duration,
};

use bytes::{Buf, Bytes};
use paddock_common::Deadline;
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    fs::FileType,
    io::Errno,
    pipe::PIPE_BUF,
    stdio,
};
use tokio::io::{AsyncRead, AsyncWrite};
use wasmtime_wasi::{
    I32Exit,
    cli::{IsTerminal, StdinStream, StdoutStream},
    p2::{InputStream, OutputStream, Pollable, StreamError, StreamResult},
};

use super::{Fault, Output};
use crate::engine::TICK;

/// What a shell reports for a process that `SIGPIPE` has ended.
const PIPE_CLOSED: i32 = 141;
/// The most that a stream of WASI 0.2 takes or gives at once.
pub(super) const LARGEST_PART: usize = 1 << 20;
/// As much as a pipe holds.
const LARGEST_READ: usize = 64 << 10;

/// Where a program's stdin comes from.
#[derive(Clone)]
pub(crate) enum Source {
    Given(Arc<Mutex<Bytes>>),
    /// This process's own stdin.
    Inherited(Deadline),
}

/// Where a program's stdout or stderr goes.
#[derive(Clone)]
pub(crate) enum Sink {
    Captured(Output),
    Inherited {
        descriptor: BorrowedFd<'static>,
        /// Whether a write can have to wait for a reader.
        can_stall: bool,
        deadline: Deadline,
    },
}

impl Source {
    pub(crate) fn given(bytes: impl Into<Bytes>) -> Self {
        Self::Given(Arc::new(Mutex::new(bytes.into())))
    }

    /// Whether a read would return at once, after a wait of at most `patience`.
    pub(super) fn is_ready(&self, patience: Duration) -> bool {
        matches!(self, Self::Given(_)) || is_ready(stdio::stdin(), PollFlags::IN, patience)
    }

    /// Waits for some bytes. None means the end.
    pub(super) fn read_into(&self, buffer: &mut [u8]) -> Result<usize, Fault> {
        match self {
            Self::Given(rest) => {
                let mut rest = lock(rest);
                let length = buffer.len().min(rest.len());
                rest.copy_to_slice(&mut buffer[..length]);
                Ok(length)
            }
            Self::Inherited(deadline) => loop {
                wait_for(stdio::stdin(), PollFlags::IN, deadline)?;
                match rustix::io::read(stdio::stdin(), &mut *buffer) {
                    Err(Errno::INTR | Errno::AGAIN) => {}
                    outcome => return Ok(outcome?),
                }
            },
        }
    }

    fn read_part(&self, size: usize) -> StreamResult<Bytes> {
        let mut buffer = vec![0; size.min(LARGEST_READ)];
        match self.read_into(&mut buffer)? {
            0 if size > 0 => Err(StreamError::Closed),
            length => {
                buffer.truncate(length);
                Ok(buffer.into())
            }
        }
    }

    fn check_deadline(&self) -> Result<(), Fault> {
        match self {
            Self::Given(_) => Ok(()),
            Self::Inherited(deadline) => Ok(deadline.check()?),
        }
    }
}

impl Sink {
    pub(crate) fn inherited(descriptor: BorrowedFd<'static>, deadline: &Deadline) -> Self {
        let kind =
            rustix::fs::fstat(descriptor).map(|found| FileType::from_raw_mode(found.st_mode));
        Self::Inherited {
            descriptor,
            can_stall: kind != Ok(FileType::RegularFile),
            deadline: deadline.clone(),
        }
    }

    pub(super) fn write_all(&self, mut bytes: &[u8]) -> Result<(), Fault> {
        let (descriptor, can_stall, deadline) = match self {
            Self::Captured(output) => return Ok(output.keep(bytes)?),
            Self::Inherited {
                descriptor,
                can_stall,
                deadline,
            } => (*descriptor, *can_stall, deadline),
        };
        while !bytes.is_empty() {
            let mut part = bytes;
            if can_stall {
                // The descriptor is shared with other processes, so it cannot be made non-blocking.
                // A pipe that is ready takes this much without waiting.
                wait_for(descriptor, PollFlags::OUT, deadline)?;
                part = &bytes[..bytes.len().min(PIPE_BUF)];
            }
            match rustix::io::write(descriptor, part) {
                Ok(written) => bytes = &bytes[written..],
                Err(Errno::INTR | Errno::AGAIN) => {}
                // Programs count on the signal here, and many would otherwise write for ever.
                Err(Errno::PIPE) => return Err(Fault::Trap(I32Exit(PIPE_CLOSED).into())),
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(())
    }
}

/// A descriptor that has failed counts as ready, so that the next call on it says why.
fn is_ready(descriptor: BorrowedFd, wanted: PollFlags, patience: Duration) -> bool {
    let patience = Timespec::try_from(patience).ok();
    let outcome = poll(&mut [PollFd::new(&descriptor, wanted)], patience.as_ref());
    !matches!(outcome, Ok(0) | Err(Errno::INTR))
}

fn wait_for(descriptor: BorrowedFd, wanted: PollFlags, deadline: &Deadline) -> Result<(), Fault> {
    loop {
        deadline.check()?;
        if is_ready(descriptor, wanted, TICK) {
            return Ok(());
        }
    }
}

fn lock(bytes: &Mutex<Bytes>) -> MutexGuard<'_, Bytes> {
    bytes.lock().unwrap_or_else(PoisonError::into_inner)
}

impl IsTerminal for Source {
    fn is_terminal(&self) -> bool {
        matches!(self, Self::Inherited(_)) && stdio::stdin().is_terminal()
    }
}

impl StdinStream for Source {
    fn p2_stream(&self) -> Box<dyn InputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncRead + Send + Sync> {
        match self {
            Self::Given(rest) => Box::new(io::Cursor::new(std::mem::take(&mut *lock(rest)))),
            Self::Inherited(_) => io::stdin().async_stream(),
        }
    }
}

#[async_trait::async_trait]
impl InputStream for Source {
    fn read(&mut self, size: usize) -> StreamResult<Bytes> {
        self.check_deadline()?;
        if self.is_ready(Duration::ZERO) {
            self.read_part(size)
        } else {
            Ok(Bytes::new())
        }
    }

    async fn blocking_read(&mut self, size: usize) -> StreamResult<Bytes> {
        self.read_part(size)
    }
}

#[async_trait::async_trait]
impl Pollable for Source {
    /// It runs on the program's own thread, so its short waits hold up nobody else.
    async fn ready(&mut self) {
        let mut patience = Duration::ZERO;
        while !self.is_ready(patience) && self.check_deadline().is_ok() {
            tokio::task::yield_now().await;
            patience = TICK / 2;
        }
    }
}

impl IsTerminal for Sink {
    fn is_terminal(&self) -> bool {
        matches!(self, Self::Inherited { descriptor, .. } if descriptor.is_terminal())
    }
}

impl StdoutStream for Sink {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

impl OutputStream for Sink {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        Ok(self.write_all(&bytes)?)
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(LARGEST_PART)
    }
}

#[async_trait::async_trait]
impl Pollable for Sink {
    async fn ready(&mut self) {}
}

impl AsyncWrite for Sink {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = self.write_all(bytes).map_err(|fault| match fault {
            Fault::Failed(errno) => errno.into(),
            Fault::Trap(error) => io::Error::other(error.to_string()),
        });
        Poll::Ready(written.map(|()| bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
