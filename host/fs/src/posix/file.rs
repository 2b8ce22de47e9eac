//! An open regular file.

use std::{
    fs::File,
    io::IoSlice,
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

use rustix::io::ReadWriteFlags;
use serde_json::json;

use super::{
    Answer, Errno, FileSystem, NewTimes, OpenOptions, Status, errno_of, hard_links::shared_file,
    lookup::Found,
};
use crate::scope::io_error;

/// An open file. It was checked and recorded when it was opened, so its writes are only counted.
/// It has no position of its own. Cheap to clone.
#[derive(Clone, Debug)]
pub struct OpenFile(Arc<Opened>);

#[derive(Debug)]
struct Opened {
    files: FileSystem,
    file: File,
    /// The real path at which it was opened.
    path: PathBuf,
    git_link: Option<PathBuf>,
    options: OpenOptions,
    /// A write that starts within this many bytes is known to leave no hole.
    known_size: AtomicU64,
    is_over_limit: AtomicBool,
}

impl OpenFile {
    pub(super) fn new(files: &FileSystem, file: File, found: Found, options: OpenOptions) -> Self {
        Self(Arc::new(Opened {
            files: files.clone(),
            file,
            path: found.path,
            git_link: found.git_link,
            options,
            known_size: AtomicU64::new(0),
            is_over_limit: AtomicBool::new(false),
        }))
    }

    /// How it was opened.
    pub fn options(&self) -> OpenOptions {
        self.0.options
    }

    /// Like `fstat`.
    pub fn status(&self) -> Answer<Status> {
        Status::of_file(&self.0.file).map_err(errno_of)
    }

    /// Like `pread`.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Answer<usize> {
        if !self.options().read {
            return Err(Errno::BADF);
        }
        self.0.file.read_at(buffer, offset).map_err(errno_of)
    }

    /// Like `pwrite`, but it writes all of `bytes`.
    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Answer<()> {
        self.require_writable()?;
        if bytes.is_empty() {
            return Ok(());
        }
        let length = bytes.len() as u64;
        self.spend(self.growth_to(offset)?.saturating_add(length))?;
        self.0.file.write_all_at(bytes, offset).map_err(errno_of)?;
        let end = offset.saturating_add(length);
        self.0.known_size.fetch_max(end, Ordering::Relaxed);
        self.sync_if_asked()
    }

    /// Writes all of `bytes` at the end, wherever other writers have put that.
    pub fn append(&self, mut bytes: &[u8]) -> Answer<()> {
        self.require_writable()?;
        self.spend(bytes.len() as u64)?;
        while !bytes.is_empty() {
            let parts = [IoSlice::new(bytes)];
            let written = rustix::io::pwritev2(&self.0.file, &parts, 0, ReadWriteFlags::APPEND)?;
            bytes = &bytes[written..];
        }
        self.sync_if_asked()
    }

    /// Like `ftruncate`.
    pub fn set_size(&self, size: u64) -> Answer<()> {
        if !self.options().write {
            return Err(Errno::INVAL);
        }
        self.spend(self.growth_to(size)?)?;
        rustix::fs::ftruncate(&self.0.file, size)?;
        self.0.known_size.store(size, Ordering::Relaxed);
        Ok(())
    }

    pub(super) fn set_times(&self, times: NewTimes) -> Answer<()> {
        let Opened {
            files, file, path, ..
        } = &*self.0;
        let set = || rustix::fs::futimens(file, &times.to_timestamps());
        if self.options().write {
            return set();
        }
        let status = self.status()?;
        files.attempt("write", path, || {
            let mut names = self.0.git_link.iter().chain([path]);
            names.try_for_each(|name| files.check_write(name))?;
            if files.has_foreign_links(&status) {
                return Err(shared_file());
            }
            let set = || set().map_err(|errno| io_error(errno.into()));
            files.dir().change("times_set", path, json!({}), set)
        })
    }

    pub(super) fn sync(&self) -> Answer<()> {
        let files = &self.0.files;
        files.attempt("sync", &self.0.path, || files.dir().sync_log())?;
        self.0.file.sync_all().map_err(errno_of)
    }

    fn sync_if_asked(&self) -> Answer<()> {
        if self.options().sync {
            self.sync()?;
        }
        Ok(())
    }

    fn require_writable(&self) -> Answer<()> {
        self.options().write.then_some(()).ok_or(Errno::BADF)
    }

    /// A hole counts like the zeros that it stands for, since a copy or a commit of the file has them.
    fn growth_to(&self, size: u64) -> Answer<u64> {
        if size <= self.0.known_size.load(Ordering::Relaxed) {
            return Ok(0);
        }
        let now = self.status()?.size;
        self.0.known_size.store(now, Ordering::Relaxed);
        Ok(size.saturating_sub(now))
    }

    /// A refusal is recorded once, however often the program tries.
    fn spend(&self, bytes: u64) -> Answer<()> {
        let files = &self.0.files;
        if self.0.is_over_limit.load(Ordering::Relaxed) {
            return Err(Errno::DQUOT);
        }
        let Err(refusal) = files.dir().spend(bytes.try_into().unwrap_or(usize::MAX)) else {
            return Ok(());
        };
        self.0.is_over_limit.store(true, Ordering::Relaxed);
        files.attempt("write", &self.0.path, || Err(refusal))
    }
}
