//! New content that is not yet in its place.

use std::{
    ffi::{OsStr, OsString},
    fs::{File, Metadata, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
};

use paddock_common::{Reason, Result, store};
use rustix::fs::XattrFlags;

use crate::{Kind, handle::Handle, scope::io_error};

/// Gone without a trace if it is dropped before it is placed.
#[derive(Debug)]
pub(crate) struct Staged {
    pub(crate) file: File,
    directory: Handle,
    name: OsString,
    is_named: bool,
}

/// What becomes of a file that already has the name.
pub(crate) enum Existing {
    Replace,
    /// Placing the new content fails.
    Keep,
}

impl Staged {
    /// Content for a new file.
    pub(crate) fn new(directory: &Handle) -> Result<Self> {
        Self::with_mode(directory, 0o666)
    }

    /// Content that replaces a file starts private, in case the old file was.
    pub(crate) fn private(directory: &Handle) -> Result<Self> {
        Self::with_mode(directory, 0o600)
    }

    fn with_mode(directory: &Handle, mode: u32) -> Result<Self> {
        let name = OsString::from(format!(".paddock-{}.tmp", store::random_hex(8)?));
        let (file, is_named) = match directory.create_unnamed(mode) {
            Some(file) => (file, false),
            None => (directory.create_file(&name, mode).map_err(io_error)?, true),
        };
        Ok(Self {
            file,
            directory: directory.clone(),
            name,
            is_named,
        })
    }

    /// Takes on the owner, mode and extended attributes (so the ACL) of `old`. As with any write,
    /// set-user-ID bits and file capabilities do not carry over to the new content.
    pub(crate) fn resemble(&self, old: &File, metadata: &Metadata) -> Result<()> {
        let new = self.file.metadata().map_err(io_error)?;
        if (new.uid(), new.gid()) != (metadata.uid(), metadata.gid()) {
            fchown(&self.file, Some(metadata.uid()), Some(metadata.gid())).map_err(|_| {
                Reason::IO_FAILED.error(
                    "it belongs to another user or group, and replacing it would change its owner",
                )
            })?;
        }
        let mut names = vec![0; 4 << 10];
        let mut value = vec![0; 64 << 10];
        let length = rustix::fs::flistxattr(old, &mut names[..]).unwrap_or(0);
        for name in names[..length]
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty() && *name != b"security.capability")
        {
            if let Ok(length) = rustix::fs::fgetxattr(old, name, &mut value[..]) {
                let _ =
                    rustix::fs::fsetxattr(&self.file, name, &value[..length], XattrFlags::empty());
            }
        }
        self.file
            .set_permissions(Permissions::from_mode(metadata.mode() & 0o777))
            .map_err(io_error)
    }

    /// Gives the content its name in one step.
    pub(crate) fn place(
        mut self,
        directory: &Handle,
        name: &OsStr,
        existing: Existing,
    ) -> Result<()> {
        if !self.is_named {
            self.directory
                .link(&self.file, &self.name)
                .map_err(io_error)?;
            self.is_named = true;
        }
        let rename = match existing {
            Existing::Replace => Handle::rename_over,
            Existing::Keep => Handle::rename_new,
        };
        rename(&self.directory, &self.name, directory, name).map_err(io_error)?;
        self.is_named = false;
        Ok(())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if self.is_named {
            let _ = self.directory.remove(&self.name, Kind::File);
        }
    }
}
