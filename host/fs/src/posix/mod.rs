//! A scope as the file system of an ordinary program.
//!
//! A [`Dir`] replaces a file in one step, never overwrites in a move, and takes `..` as text. Here each
//! call means what it does in POSIX, and fails with the system's own error numbers. Both ask the scope
//! the same questions, and record the same events.
//!
//! It is plumbing for `paddock-runtime`, which offers it as WASI.

mod change;
mod directory;
mod file;
mod hard_links;
mod lookup;
mod open;
mod preopens;
mod symlinks;

use std::{
    error::Error as _,
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use paddock_common::{Error, Reason, Result};
use rustix::fs::{Timespec, Timestamps, UTIME_NOW, UTIME_OMIT};
pub use rustix::io::Errno;

pub use crate::handle::{FileId, Listed, Status};
use crate::{Dir, Scope, handle::Handle, scope::io_error};
pub use directory::Directory;
pub use file::OpenFile;
use hard_links::OwnLinks;
pub use open::OpenOptions;
pub use preopens::Rename;

/// The result of a call, as a program sees it.
pub type Answer<T> = Result<T, Errno>;

/// A program may be refused much that it only looks for. What makes it fail comes last.
const MOST_REFUSALS_KEPT: usize = 5;

/// One program's view of a scope. Cheap to clone.
#[derive(Clone, Debug)]
pub struct FileSystem(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    dir: Dir,
    /// The roots, under the paths that they have on this machine.
    roots: Vec<Entrance>,
    /// The roots, under the names that the program knows.
    named: Vec<Entrance>,
    own_links: OwnLinks,
    refusals: Mutex<Vec<Error>>,
}

/// A name under which a root is entered.
#[derive(Clone, Debug)]
struct Entrance {
    name: PathBuf,
    /// The root's real path.
    path: PathBuf,
    handle: Handle,
}

/// What a program has open.
#[derive(Clone, Debug)]
pub enum Descriptor {
    /// A regular file.
    File(OpenFile),
    /// A directory.
    Directory(Directory),
}

/// What one of a file's times is to become.
#[derive(Clone, Copy, Debug)]
pub enum NewTime {
    /// What it is.
    Unchanged,
    /// The time of the call.
    Now,
    /// This long after 1970.
    At(Duration),
}

/// The times to give a file.
#[derive(Clone, Copy, Debug)]
pub struct NewTimes {
    /// When it was last read.
    pub accessed: NewTime,
    /// When its content last changed.
    pub modified: NewTime,
}

impl FileSystem {
    /// All that `dir` allows. A root has its real path for a name, unless `renames` gives it another.
    pub fn new(dir: &Dir, renames: &[Rename]) -> Result<Self> {
        let roots = preopens::open_roots(dir)?;
        Ok(Self(Arc::new(Shared {
            named: preopens::name_roots(dir.scope(), &roots, renames),
            roots,
            dir: dir.with_batched_log(),
            own_links: OwnLinks::default(),
            refusals: Mutex::default(),
        })))
    }

    /// The last few refusals. A program gets only a number, and these say why, and what would allow it.
    pub fn refusals(&self) -> Vec<Error> {
        lock(&self.0.refusals).clone()
    }

    fn dir(&self) -> &Dir {
        &self.0.dir
    }

    fn scope(&self) -> &Scope {
        self.dir().scope()
    }

    /// Every call that can be refused goes through here, so that none is refused off the record.
    fn attempt<T>(&self, verb: &str, path: &Path, call: impl FnOnce() -> Result<T>) -> Answer<T> {
        let project = self.scope().project_root();
        let shown = path.strip_prefix(project).ok().filter(|rest| *rest != "");
        let outcome = self.dir().reading(verb, shown.unwrap_or(path), call);
        outcome.map_err(|error| {
            let errno = errno_for(&error);
            if error.reason().is_refusal() {
                self.remember(error);
            }
            errno
        })
    }

    fn remember(&self, refusal: Error) {
        let mut refusals = lock(&self.0.refusals);
        refusals.retain(|earlier| *earlier != refusal);
        if refusals.len() == MOST_REFUSALS_KEPT {
            refusals.remove(0);
        }
        refusals.push(refusal);
    }

    /// For changing what is at the real path `path`.
    fn check_write(&self, path: &Path) -> Result<()> {
        self.dir().require_write_access()?;
        self.scope().check_write(path)
    }
}

impl Descriptor {
    /// Like `fstat`.
    pub fn status(&self) -> Answer<Status> {
        match self {
            Self::File(file) => file.status(),
            Self::Directory(directory) => directory.status(),
        }
    }

    /// Like `futimens`.
    pub fn set_times(&self, times: NewTimes) -> Answer<()> {
        match self {
            Self::File(file) => file.set_times(times),
            Self::Directory(directory) => directory.set_times_at(Path::new("."), false, times),
        }
    }

    /// Like `fsync`. The audit log is synced first, so that no change outlasts its event.
    pub fn sync(&self) -> Answer<()> {
        match self {
            Self::File(file) => file.sync(),
            Self::Directory(directory) => directory.sync(),
        }
    }
}

impl NewTimes {
    fn to_timestamps(self) -> Timestamps {
        let convert = |time| match time {
            NewTime::Unchanged => Timespec {
                tv_sec: 0,
                tv_nsec: UTIME_OMIT,
            },
            NewTime::Now => Timespec {
                tv_sec: 0,
                tv_nsec: UTIME_NOW,
            },
            NewTime::At(time) => Timespec {
                tv_sec: time.as_secs().try_into().unwrap_or(i64::MAX),
                tv_nsec: time.subsec_nanos().into(),
            },
        };
        Timestamps {
            last_access: convert(self.accessed),
            last_modification: convert(self.modified),
        }
    }
}

/// Fails as the system would, with no rule of the scope involved.
fn fail<T>(errno: Errno) -> Result<T> {
    Err(io_error(errno.into()))
}

fn errno_of(error: io::Error) -> Errno {
    Errno::from_io_error(&error).unwrap_or(Errno::IO)
}

fn errno_for(error: &Error) -> Errno {
    let of_system = error.source().and_then(|cause| cause.downcast_ref());
    if let Some(errno) = of_system.and_then(Errno::from_io_error) {
        return errno;
    }
    match error.reason() {
        reason if *reason == Reason::READ_ONLY => Errno::ROFS,
        reason if *reason == Reason::PATH_PROTECTED => Errno::ACCESS,
        reason if *reason == Reason::WRITE_LIMIT => Errno::DQUOT,
        reason if *reason == Reason::AUDIT_UNAVAILABLE => Errno::IO,
        // What WASI gives for a path that leaves a directory.
        reason if reason.is_refusal() => Errno::PERM,
        _ => Errno::IO,
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
