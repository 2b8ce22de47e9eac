use std::{
    fs::{File, TryLockError},
    io::Write,
    path::{Path, PathBuf},
    sync::atomic::Ordering,
    thread,
    time::Duration,
};

use paddock_common::{Reason, Result};
use serde_json::json;

use super::{
    Dir, Version,
    staged::{Existing, Staged},
};
use crate::{
    Resolved,
    scope::{Final, io_error, require_file},
};

/// New content for a file. Dropped without [`commit`](Self::commit), it changes nothing.
///
/// The file is replaced, never written through: a symlink to it keeps working, but another hard
/// link, which may lie outside the scope, keeps the old content.
#[derive(Debug)]
pub struct Writer {
    dir: Dir,
    typed: PathBuf,
    target: Resolved,
    /// An error once a write has failed, so that half of the content is never committed.
    staged: Result<Staged>,
    size: usize,
    expected: Option<Version>,
}

impl Dir {
    /// Starts a new file, or new content for an old one. Missing parents are made at the commit.
    pub fn replace(&self, path: impl AsRef<Path>) -> Result<Writer> {
        let path = path.as_ref();
        self.writing("write", path, || {
            let target = self.scope.resolve_writable(path, Final::Follow)?;
            if let Some(kind) = target.kind() {
                require_file(kind)?;
                // A rename would get around the file's own permissions.
                target
                    .parent
                    .check_writable(&target.name)
                    .map_err(io_error)?;
            }
            self.scope.check_write_below(target.path())?;
            let staged = match target.kind() {
                Some(_) => Staged::private(&target.parent)?,
                None => Staged::new(&target.parent)?,
            };
            Ok(Writer {
                dir: self.clone(),
                typed: path.to_owned(),
                target,
                staged: Ok(staged),
                size: 0,
                expected: None,
            })
        })
    }

    /// Counts `bytes` against the call's limit.
    pub(crate) fn spend(&self, bytes: usize) -> Result<()> {
        let Some(limit) = self.caller.write_limit else {
            return Ok(());
        };
        // So that the sum cannot wrap around.
        let bytes = bytes.min(limit.saturating_add(1));
        if self
            .caller
            .written
            .fetch_add(bytes, Ordering::Relaxed)
            .saturating_add(bytes)
            > limit
        {
            return Err(Reason::WRITE_LIMIT
                .error(format!("one call may write at most {} MiB", limit >> 20)));
        }
        Ok(())
    }
}

impl Writer {
    /// Adds to the new content.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let staged = self.staged.as_mut().map_err(|error| error.clone())?;
        self.size += bytes.len();
        let written = self.dir.writing("write", &self.typed, || {
            self.dir.spend(bytes.len())?;
            staged.file.write_all(bytes).map_err(io_error)
        });
        written.inspect_err(|error| self.staged = Err(error.clone()))
    }

    /// Makes the commit fail unless the file is still as a reader found it.
    pub fn if_unchanged(&mut self, original: Version) {
        self.expected = Some(original);
    }

    /// Puts the new content in place, in one step.
    pub fn commit(self) -> Result<()> {
        let Self {
            dir,
            typed,
            mut target,
            staged,
            size,
            expected,
        } = self;
        let staged = staged?;
        dir.writing("write", &typed, || {
            staged.file.sync_data().map_err(io_error)?;
            // Held from the comparison to the rename, so that of two edits neither is lost.
            let _lock = lock(&dir, &target)?;
            if target.missing.is_empty() {
                target.metadata = target.parent.metadata(&target.name).map_err(io_error)?;
            }
            let old = target.kind().map(|_| target.open_file()).transpose()?;
            if expected.is_some() && expected != old.as_ref().map(|(_, metadata)| metadata.into()) {
                return Err(Reason::FILE_CHANGED.error("it has changed since it was read"));
            }
            if let Some((file, metadata)) = &old {
                staged.resemble(file, metadata)?;
            }
            dir.change(
                "file_written",
                target.path(),
                json!({ "bytes": size }),
                || staged.place(&target.make_parents()?, &target.name, Existing::Replace),
            )
        })
    }
}

/// Polls, because any process can hold a directory's lock, and the deadline has to hold too.
fn lock(dir: &Dir, target: &Resolved) -> Result<File> {
    let directory = target.parent.to_file().map_err(io_error)?;
    // A file system without locks leaves only the comparison.
    while let Err(TryLockError::WouldBlock) = directory.try_lock() {
        dir.caller.deadline.check()?;
        thread::sleep(Duration::from_micros(500));
    }
    Ok(directory)
}
