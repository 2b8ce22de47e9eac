use std::{
    fs::{File, Metadata},
    os::unix::fs::{FileExt, MetadataExt},
    path::Path,
};

use paddock_common::Result;

use super::Dir;
use crate::scope::{Final, io_error};

/// An open regular file.
#[derive(Debug)]
pub struct Reader {
    file: File,
    version: Version,
    longest_read: usize,
}

/// Tells one state of a file from another. While the file is open, its inode cannot be reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    inode: (u64, u64),
    size: u64,
    changed: (i64, i64),
}

impl From<&Metadata> for Version {
    fn from(found: &Metadata) -> Self {
        Self {
            inode: (found.dev(), found.ino()),
            size: found.len(),
            changed: (found.ctime(), found.ctime_nsec()),
        }
    }
}

impl Dir {
    /// Opens a regular file. Anything else is refused at once.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Reader> {
        let path = path.as_ref();
        self.reading("read", path, || {
            let (file, metadata) = self.scope.resolve(path, Final::Follow)?.open_file()?;
            Ok(Reader {
                file,
                version: Version::from(&metadata),
                longest_read: self.caller.limits.message(),
            })
        })
    }
}

impl Reader {
    /// The size when the file was opened.
    pub fn size(&self) -> u64 {
        self.version.size
    }

    /// The state that the file was in when it was opened.
    pub fn version(&self) -> Version {
        self.version
    }

    /// Up to `max` bytes. None means the end of the file.
    pub fn read_at(&self, offset: u64, max: usize) -> Result<Vec<u8>> {
        // The size is only a hint: a file may grow, and those in /proc claim to be empty.
        let expected = usize::try_from(self.size().saturating_sub(offset))
            .unwrap_or(usize::MAX)
            .max(4096);
        let mut bytes = vec![0; max.min(expected).min(self.longest_read)];
        let length = self.file.read_at(&mut bytes, offset).map_err(io_error)?;
        bytes.truncate(length);
        Ok(bytes)
    }
}
