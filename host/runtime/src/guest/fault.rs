//! How a call of WASI fails.

use std::io;

use paddock_fs::posix::Errno;
use wasmtime::component::ResourceTableError;
use wasmtime_wasi::p2::{FsError, StreamError};

pub(super) enum Fault {
    /// The guest is told, and can go on.
    Failed(Errno),
    /// The guest is stopped.
    Trap(wasmtime::Error),
}

impl From<Errno> for Fault {
    fn from(errno: Errno) -> Self {
        Self::Failed(errno)
    }
}

/// A limit has been reached.
impl From<paddock_common::Error> for Fault {
    fn from(error: paddock_common::Error) -> Self {
        Self::Trap(error.into())
    }
}

impl From<ResourceTableError> for Fault {
    fn from(error: ResourceTableError) -> Self {
        Self::Trap(error.into())
    }
}

impl From<Fault> for StreamError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Failed(errno) => Self::LastOperationFailed(io::Error::from(errno).into()),
            Fault::Trap(error) => Self::Trap(error),
        }
    }
}

impl From<Fault> for FsError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Failed(errno) => super::filesystem::code_for(errno).into(),
            Fault::Trap(error) => Self::trap(error),
        }
    }
}
