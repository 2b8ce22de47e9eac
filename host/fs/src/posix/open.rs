//! Opening and making files.

use std::{fs::File, path::Path};

use paddock_common::{Reason, Result};
use serde_json::json;

use super::{
    Answer, Descriptor, Directory, Errno, FileSystem, OpenFile, Status, fail,
    lookup::{Found, LastLink, Target},
};
use crate::{Kind, scope::io_error};

/// The flags of `open`.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenOptions {
    /// The file may be read.
    pub read: bool,
    /// The file may be written.
    pub write: bool,
    /// `O_CREAT`.
    pub create: bool,
    /// `O_EXCL`.
    pub exclusive: bool,
    /// `O_TRUNC`.
    pub truncate: bool,
    /// `O_DIRECTORY`.
    pub directory: bool,
    /// The opposite of `O_NOFOLLOW`.
    pub follow: bool,
    /// `O_SYNC`.
    pub sync: bool,
}

impl OpenOptions {
    fn changes_content(&self) -> bool {
        self.write || self.truncate
    }

    fn needs_new_file(&self) -> bool {
        self.create && self.exclusive
    }
}

impl Directory {
    /// Like `openat`. It opens no device, FIFO or socket, since that could act on one, or wait for ever.
    pub fn open_at(&self, path: &Path, options: OpenOptions) -> Answer<Descriptor> {
        let is_write = options.changes_content() || options.create;
        self.attempt(if is_write { "write" } else { "read" }, path, || {
            loop {
                match self.open_once(path, options) {
                    // Somebody else has made the file since it was looked for.
                    Err(error) if *error.reason() == Reason::PATH_EXISTS && !options.exclusive => {
                        self.files.dir().deadline().check()?;
                    }
                    opened => return opened,
                }
            }
        })
    }

    fn open_once(&self, path: &Path, options: OpenOptions) -> Result<Descriptor> {
        let files = &self.files;
        if options.create && options.directory {
            return fail(Errno::INVAL);
        }
        let last = if options.needs_new_file() {
            LastLink::Name
        } else {
            LastLink::followed_if(options.follow)
        };
        let found = match self.resolve(path, last)? {
            Target::Inside(found) => found,
            Target::Above(_) if options.changes_content() || options.create => {
                return fail(Errno::ISDIR);
            }
            Target::Above(name) => return Ok(Descriptor::Directory(Self::above(files, name))),
        };
        if options.create && found.wants_directory && found.has_name() {
            return fail(Errno::ISDIR);
        }
        let file = if options.create && found.status.is_none() {
            files.create(&found)?
        } else {
            match found.existing()?.kind {
                _ if options.needs_new_file() => return fail(Errno::EXIST),
                Kind::Directory if options.changes_content() || options.create => {
                    return fail(Errno::ISDIR);
                }
                Kind::Directory => {
                    let directory = Self::opened(files, found.open_dir()?, found.path)?;
                    return Ok(Descriptor::Directory(directory));
                }
                _ if options.directory => return fail(Errno::NOTDIR),
                Kind::Symlink => return fail(Errno::LOOP),
                Kind::Other => return fail(Errno::NOTSUP),
                Kind::File if options.changes_content() => files.open_to_change(&found, options)?,
                Kind::File => open_regular(&found, true, false)?.0,
            }
        };
        Ok(Descriptor::File(OpenFile::new(files, file, found, options)))
    }
}

impl FileSystem {
    fn create(&self, found: &Found) -> Result<File> {
        self.check_entry(found)?;
        self.dir()
            .change("file_written", &found.path, json!({}), || {
                let created = found.parent.create_file(&found.name, 0o666);
                created.map_err(io_error)
            })
    }

    fn open_to_change(&self, found: &Found, options: OpenOptions) -> Result<File> {
        self.check_content(found)?;
        // The file that is checked for other links is the open one, so nothing can be swapped in.
        let (file, status) = open_regular(found, options.read, true)?;
        self.dir()
            .change("file_written", &found.path, json!({}), || {
                if self.has_foreign_links(&status) {
                    return self.separate(found, !options.truncate);
                }
                if options.truncate {
                    file.set_len(0).map_err(io_error)?;
                }
                Ok(file)
            })
    }
}

/// Looks again once it is open, since something else may have taken the name.
pub(super) fn open_regular(found: &Found, read: bool, write: bool) -> Result<(File, Status)> {
    let opened = found.parent.open_file_for(&found.name, read, write);
    let file = opened.map_err(io_error)?;
    match Status::of_file(&file).map_err(io_error)? {
        status if status.kind == Kind::File => Ok((file, status)),
        _ => fail(Errno::NOTSUP),
    }
}
