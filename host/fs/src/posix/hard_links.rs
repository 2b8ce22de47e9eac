//! Files that have several names.
//!
//! A write in place changes a file under all of its names, and nothing says where the others are. pnpm's
//! store, for one, shares its files with every project. So such a file is first given a copy of its own,
//! unless the program has made all of the other names itself.

use std::{collections::HashMap, fs::File, io, path::Path, sync::Mutex};

use paddock_common::{Error, Reason, Result};
use serde_json::json;

use super::{
    Answer, Directory, FileId, FileSystem, Status, lock,
    lookup::{Found, LastLink},
    open::open_regular,
};
use crate::{
    Kind,
    dir::{Existing, Staged},
    scope::io_error,
};

/// How many names each file has that the program has linked. All of them are known to be writable.
#[derive(Debug, Default)]
pub(super) struct OwnLinks(Mutex<HashMap<FileId, u64>>);

impl OwnLinks {
    fn add_name(&self, file: FileId) {
        *lock(&self.0).entry(file).or_insert(1) += 1;
    }

    pub(super) fn remove_name(&self, file: FileId) {
        let mut counts = lock(&self.0);
        match counts.get_mut(&file) {
            Some(count @ 3..) => *count -= 1,
            _ => _ = counts.remove(&file),
        }
    }

    fn count(&self, file: FileId) -> u64 {
        lock(&self.0).get(&file).copied().unwrap_or(1)
    }
}

impl Directory {
    /// Like `linkat`. Both names have to be writable, since each can change the other's content.
    pub fn link_at(&self, path: &Path, follow: bool, to: &Self, new_path: &Path) -> Answer<()> {
        let files = &self.files;
        let (old, status) = self.attempt("link to", path, || {
            let old = self.find(path, LastLink::followed_if(follow))?;
            let status = old.existing()?;
            files.check_content(&old)?;
            Ok((old, status))
        })?;
        to.attempt("create", new_path, || {
            let new = to.find_free_name(new_path)?;
            if status.kind == Kind::Symlink {
                files.check_moved_link(&old.parent, &old.path, &new.path)?;
            }
            files.check_entry(&new)?;
            let fields = json!({ "target": old.path.to_string_lossy(), "symbolic": false });
            files.dir().change("link_created", &new.path, fields, || {
                let linked = old.parent.hard_link(&old.name, &new.parent, &new.name);
                linked.map_err(io_error)
            })?;
            // A count that took in a foreign name would come to fit, once one of the others was removed.
            if !files.has_foreign_links(&status) {
                files.0.own_links.add_name(status.id);
            }
            Ok(())
        })
    }
}

impl FileSystem {
    pub(super) fn has_foreign_links(&self, status: &Status) -> bool {
        status.kind != Kind::Directory && status.links > self.0.own_links.count(status.id)
    }

    /// Puts a file of its own in the place of a regular file that has other names, and opens it.
    pub(super) fn separate(&self, found: &Found, keeps_content: bool) -> Result<File> {
        let (mut old, status) = open_regular(found, true, false)?;
        let mut staged = Staged::private(&found.parent)?;
        if keeps_content {
            self.dir()
                .spend(status.size.try_into().unwrap_or(usize::MAX))?;
            io::copy(&mut old, &mut staged.file).map_err(io_error)?;
            staged.file.sync_data().map_err(io_error)?;
        }
        staged.resemble(&old, &old.metadata().map_err(io_error)?)?;
        let new = staged.file.try_clone().map_err(io_error)?;
        staged.place(&found.parent, &found.name, Existing::Replace)?;
        self.0.own_links.remove_name(status.id);
        Ok(new)
    }
}

pub(super) fn shared_file() -> Error {
    Reason::PATH_PROTECTED.error("it has another hard link, which may lie outside the workspace")
}
