//! Stdin and stdout on the event loop itself. tokio's own hand each read, write and flush to another
//! thread, which takes longer than a small call does.

use std::{
    io::{self, IsTerminal},
    os::fd::{AsFd, OwnedFd},
};

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::unix::pipe::{Receiver, Sender},
};

pub(crate) type Input = Box<dyn AsyncRead + Send + Unpin>;
pub(crate) type Output = Box<dyn AsyncWrite + Send + Unpin>;

/// Puts the streams' flags back, since they are shared with whoever started this process.
pub(crate) struct Restore(Vec<(OwnedFd, OFlags)>);

/// A terminal or a file cannot be used that way, and gets tokio's.
pub(crate) fn open() -> (Input, Output, Restore) {
    let mut restore = Restore(Vec::new());
    let input = restore.unblock(io::stdin(), Receiver::from_owned_fd_unchecked);
    let output = restore.unblock(io::stdout(), Sender::from_owned_fd_unchecked);
    (
        input.map_or_else(
            || Box::new(tokio::io::stdin()) as Input,
            |pipe| Box::new(pipe),
        ),
        output.map_or_else(
            || Box::new(tokio::io::stdout()) as Output,
            |pipe| Box::new(pipe),
        ),
        restore,
    )
}

impl Restore {
    fn unblock<T>(
        &mut self,
        stream: impl AsFd + IsTerminal,
        register: fn(OwnedFd) -> io::Result<T>,
    ) -> Option<T> {
        let copy = || {
            stream
                .as_fd()
                .try_clone_to_owned()
                .ok()
                .filter(|_| !stream.is_terminal())
        };
        let registered = register(copy()?).ok()?;
        let flags = fcntl_getfl(&stream).ok()?;
        self.0.push((copy()?, flags));
        fcntl_setfl(&stream, flags | OFlags::NONBLOCK)
            .ok()
            .map(|()| registered)
    }
}

impl Drop for Restore {
    /// In reverse, since the two may be one socket.
    fn drop(&mut self) {
        self.0
            .iter()
            .rev()
            .for_each(|(stream, flags)| _ = fcntl_setfl(stream, *flags));
    }
}
