//! The only module that uses cap-std.
//!
//! Each operation takes one name, not a path, and follows no symlink. That is stricter than
//! cap-std, whose own path resolution cannot allow absolute links, and off Linux mishandles a
//! trailing slash.

use std::{
    ffi::{OsStr, OsString},
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, FileType, MetadataExt, OpenOptions, OpenOptionsExt};
use rustix::{
    fs::{Access, AtFlags, DirEntryExt, Mode, OFlags, RenameFlags, Timestamps},
    io::Errno,
};

/// What is at a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A device, a FIFO or a socket.
    Other,
}

/// What the file system records of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metadata {
    /// What it is.
    pub kind: Kind,
    /// Its length in bytes.
    pub size: u64,
    /// Its permission bits.
    pub mode: u32,
    /// When its content last changed.
    pub modified: Option<SystemTime>,
    /// When it was last read.
    pub accessed: Option<SystemTime>,
    /// When it was made, where the file system knows.
    pub created: Option<SystemTime>,
}

/// What `stat` says of a file.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Status {
    /// What it is.
    pub kind: Kind,
    /// Which file it is, under any name.
    pub id: FileId,
    /// How many names it has.
    pub links: u64,
    /// Its length in bytes.
    pub size: u64,
    /// When it was last read, since 1970. An earlier time is zero.
    pub accessed: Duration,
    /// When its content last changed.
    pub modified: Duration,
    /// When anything about it last changed.
    pub changed: Duration,
}

/// Tells one file from all others that exist at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    /// Its file system.
    pub device: u64,
    /// Its number there.
    pub inode: u64,
}

/// A name in a directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listed {
    /// The name.
    pub name: OsString,
    /// What has it.
    pub kind: Kind,
    /// That file's number.
    pub inode: u64,
}

impl Status {
    pub(crate) fn of_file(file: &File) -> io::Result<Self> {
        cap_std::fs::Metadata::from_file(file).map(Self::new)
    }

    fn new(found: cap_std::fs::Metadata) -> Self {
        let time = |seconds: i64, nanoseconds: i64| match u64::try_from(seconds) {
            Ok(seconds) => Duration::new(seconds, nanoseconds as u32),
            Err(_) => Duration::ZERO,
        };
        Self {
            kind: kind_of(found.file_type()).unwrap_or(Kind::Other),
            id: FileId {
                device: found.dev(),
                inode: found.ino(),
            },
            links: found.nlink(),
            size: found.len(),
            accessed: time(found.atime(), found.atime_nsec()),
            modified: time(found.mtime(), found.mtime_nsec()),
            changed: time(found.ctime(), found.ctime_nsec()),
        }
    }
}

/// An open directory. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Handle(Arc<Dir>);

impl Handle {
    pub(crate) fn open_ambient(path: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority()).map(|dir| Self(Arc::new(dir)))
    }

    pub(crate) fn open_dir(&self, name: &OsStr) -> io::Result<Self> {
        self.0
            .open_dir_nofollow(name)
            .map(|dir| Self(Arc::new(dir)))
    }

    /// The directory that holds this one now. It may lie outside every scope.
    pub(crate) fn open_ambient_parent(&self) -> io::Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let parent = rustix::fs::openat(&*self.0, "..", flags, Mode::empty())?;
        Ok(Self(Arc::new(Dir::from_std_file(parent.into()))))
    }

    /// The directory as a file, which can be locked, read or handed to another program.
    pub(crate) fn to_file(&self) -> io::Result<File> {
        self.0.open(".").map(cap_std::fs::File::into_std)
    }

    /// Non-blocking, so that a FIFO swapped in for a file cannot hold the caller.
    pub(crate) fn open_file(&self, name: &OsStr) -> io::Result<File> {
        self.open_file_for(name, true, false)
    }

    /// Like [`Self::open_file`], for reading, for writing in place, or for both.
    pub(crate) fn open_file_for(&self, name: &OsStr, read: bool, write: bool) -> io::Result<File> {
        let file = self.0.open_with(
            name,
            OpenOptions::new()
                .read(read)
                .write(write)
                .follow(FollowSymlinks::No)
                .nonblock(true),
        )?;
        Ok(file.into_std())
    }

    pub(crate) fn create_file(&self, name: &OsStr, mode: u32) -> io::Result<File> {
        Ok(self
            .0
            .open_with(
                name,
                OpenOptions::new()
                    .read(true)
                    .write(true)
                    .create_new(true)
                    .mode(mode),
            )?
            .into_std())
    }

    /// A file with no name yet, of which a crash leaves no trace. `None` where that is not possible.
    pub(crate) fn create_unnamed(&self, mode: u32) -> Option<File> {
        #[cfg(target_os = "linux")]
        if Path::new("/proc/self/fd").is_dir() {
            let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
            return rustix::fs::openat(&*self.0, ".", flags, mode.into())
                .ok()
                .map(File::from);
        }
        None
    }

    /// Gives a name to a file from [`Self::create_unnamed`].
    pub(crate) fn link(&self, file: &File, name: &OsStr) -> io::Result<()> {
        let ambient_source = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
        Ok(rustix::fs::linkat(
            rustix::fs::CWD,
            ambient_source,
            &*self.0,
            name,
            AtFlags::SYMLINK_FOLLOW,
        )?)
    }

    /// `None` if nothing has that name.
    pub(crate) fn metadata(&self, name: &OsStr) -> io::Result<Option<Metadata>> {
        let found = match self.0.symlink_metadata(name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            found => found?,
        };
        let time = |time: io::Result<cap_std::time::SystemTime>| {
            time.ok().map(cap_std::time::SystemTime::into_std)
        };
        Ok(Some(Metadata {
            kind: kind_of(found.file_type()).unwrap_or(Kind::Other),
            size: found.len(),
            mode: found.mode() & 0o7777,
            modified: time(found.modified()),
            accessed: time(found.accessed()),
            created: time(found.created()),
        }))
    }

    /// `None` if nothing has that name.
    pub(crate) fn status(&self, name: &OsStr) -> io::Result<Option<Status>> {
        match self.0.symlink_metadata(name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            found => Ok(Some(Status::new(found?))),
        }
    }

    pub(crate) fn own_status(&self) -> io::Result<Status> {
        self.0.dir_metadata().map(Status::new)
    }

    pub(crate) fn set_times(&self, name: &OsStr, times: &Timestamps) -> io::Result<()> {
        let flags = AtFlags::SYMLINK_NOFOLLOW;
        Ok(rustix::fs::utimensat(&*self.0, name, times, flags)?)
    }

    pub(crate) fn kind(&self, name: &OsStr) -> io::Result<Option<Kind>> {
        Ok(self.metadata(name)?.map(|found| found.kind))
    }

    pub(crate) fn check_writable(&self, name: &OsStr) -> io::Result<()> {
        Ok(rustix::fs::accessat(
            &*self.0,
            name,
            Access::WRITE_OK,
            AtFlags::empty(),
        )?)
    }

    pub(crate) fn read_link(&self, name: &OsStr) -> io::Result<PathBuf> {
        self.0.read_link_contents(name)
    }

    /// Sorted by name.
    pub(crate) fn entries(&self) -> io::Result<Vec<(OsString, Kind)>> {
        let listing = self.list()?.into_iter();
        Ok(listing.map(|entry| (entry.name, entry.kind)).collect())
    }

    /// Sorted by name.
    pub(crate) fn list(&self) -> io::Result<Vec<Listed>> {
        let mut entries = Vec::new();
        for entry in self.0.entries()? {
            let entry = entry?;
            let name = entry.file_name();
            // Some file systems do not give the kind with the name.
            let kind = kind_of(entry.file_type()?).or_else(|| self.kind(&name).ok()?);
            entries.push(Listed {
                name,
                kind: kind.unwrap_or(Kind::Other),
                inode: entry.ino(),
            });
        }
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    }

    /// Opens the directory `name`, and makes it first if need be.
    pub(crate) fn ensure_dir(&self, name: &OsStr) -> io::Result<Self> {
        match self.0.create_dir(name) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
            _ => self.open_dir(name),
        }
    }

    pub(crate) fn create_dir(&self, name: &OsStr) -> io::Result<()> {
        self.0.create_dir(name)
    }

    pub(crate) fn symlink(&self, target: &Path, name: &OsStr) -> io::Result<()> {
        self.0.symlink_contents(target, name)
    }

    pub(crate) fn hard_link(
        &self,
        name: &OsStr,
        target: &Self,
        new_name: &OsStr,
    ) -> io::Result<()> {
        self.0.hard_link(name, &target.0, new_name)
    }

    pub(crate) fn remove(&self, name: &OsStr, kind: Kind) -> io::Result<()> {
        if kind == Kind::Directory {
            self.0.remove_dir(name)
        } else {
            self.0.remove_file(name)
        }
    }

    pub(crate) fn rename_over(
        &self,
        name: &OsStr,
        target: &Self,
        new_name: &OsStr,
    ) -> io::Result<()> {
        self.0.rename(name, &target.0, new_name)
    }

    /// Fails with `AlreadyExists` rather than overwrite.
    pub(crate) fn rename_new(
        &self,
        name: &OsStr,
        target: &Self,
        new_name: &OsStr,
    ) -> io::Result<()> {
        match rustix::fs::renameat_with(
            &*self.0,
            name,
            &*target.0,
            new_name,
            RenameFlags::NOREPLACE,
        ) {
            // Network file systems lack the flag, and leave a moment between the look and the move.
            Err(Errno::INVAL | Errno::NOSYS) if target.kind(new_name)?.is_some() => {
                Err(Errno::EXIST.into())
            }
            Err(Errno::INVAL | Errno::NOSYS) => self.rename_over(name, target, new_name),
            renamed => Ok(renamed?),
        }
    }
}

fn kind_of(found: FileType) -> Option<Kind> {
    let kinds = [
        (found.is_file(), Kind::File),
        (found.is_dir(), Kind::Directory),
        (found.is_symlink(), Kind::Symlink),
    ];
    kinds.into_iter().find_map(|(is, kind)| is.then_some(kind))
}
