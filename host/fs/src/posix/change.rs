//! Making, removing and moving names.
//!
//! A call that the system would fail anyway fails here first, so that the log has only what was tried in earnest.

use std::path::Path;

use paddock_common::{Reason, Result};
use serde_json::json;

use super::{
    Answer, Directory, Errno, FileSystem, NewTimes, fail,
    hard_links::shared_file,
    lookup::{Found, LastLink, Target},
};
use crate::{Kind, dir::would_be_hidden, handle::Handle, scope::io_error};

impl Directory {
    /// Like `mkdirat`.
    pub fn create_directory_at(&self, path: &Path) -> Answer<()> {
        let files = &self.files;
        self.attempt("create", path, || {
            let new = match self.resolve(path, LastLink::Name)? {
                Target::Inside(new) if new.status.is_none() => new,
                _ => return fail(Errno::EXIST),
            };
            // It may be on the way to a protected path, since it leaves that place free.
            files.check_content(&new)?;
            if files.scope().hides(&new.path, true) {
                return Err(would_be_hidden());
            }
            files
                .dir()
                .change("directory_created", &new.path, json!({}), || {
                    new.parent.create_dir(&new.name).map_err(io_error)
                })
        })
    }

    /// Like `unlinkat`.
    pub fn remove_file_at(&self, path: &Path) -> Answer<()> {
        self.attempt("remove", path, || {
            let found = self.find(path, LastLink::Name)?;
            let status = found.existing()?;
            if status.kind == Kind::Directory {
                return fail(Errno::ISDIR);
            }
            self.files.check_entry(&found)?;
            self.files.remove(&found, status.kind)?;
            self.files.0.own_links.remove_name(status.id);
            Ok(())
        })
    }

    /// Like `unlinkat` with `AT_REMOVEDIR`.
    pub fn remove_directory_at(&self, path: &Path) -> Answer<()> {
        self.attempt("remove", path, || {
            let found = self.find(path, LastLink::Name)?;
            if found.existing()?.kind != Kind::Directory {
                return fail(Errno::NOTDIR);
            }
            if !found.has_name() {
                return fail(Errno::INVAL);
            }
            self.files.check_entry(&found)?;
            self.files.check_empty(&found)?;
            self.files.remove(&found, Kind::Directory)
        })
    }

    /// Like `renameat`.
    pub fn rename_at(&self, path: &Path, to: &Self, new_path: &Path) -> Answer<()> {
        let files = &self.files;
        let old = self.attempt("move", path, || self.find(path, LastLink::Name))?;
        let new = to.attempt("move to", new_path, || to.find(new_path, LastLink::Name))?;
        let status = self.attempt("move", path, || {
            if !old.has_name() || !new.has_name() {
                return fail(Errno::BUSY);
            }
            let status = old.existing()?;
            if new.wants_directory && status.kind != Kind::Directory {
                return fail(Errno::NOTDIR);
            }
            files.check_entry(&old).map(|()| status)
        })?;
        to.attempt("move to", new_path, || files.check_entry(&new))?;
        self.attempt("move", path, || {
            match status.kind {
                _ if new.status.is_some_and(|there| there.id == status.id) => return Ok(()),
                Kind::Directory if new.path.starts_with(&old.path) => return fail(Errno::INVAL),
                Kind::Directory => files.check_moved_tree(&old, &new.path)?,
                Kind::Symlink => files.check_moved_link(&old.parent, &old.path, &new.path)?,
                _ => {}
            }
            let fields = json!({ "destination": new.path.to_string_lossy() });
            files.dir().change("path_moved", &old.path, fields, || {
                let moved = old.parent.rename_over(&old.name, &new.parent, &new.name);
                moved.map_err(io_error)
            })?;
            if let Some(replaced) = new.status {
                files.0.own_links.remove_name(replaced.id);
            }
            Ok(())
        })
    }

    /// Like `utimensat`.
    pub fn set_times_at(&self, path: &Path, follow: bool, times: NewTimes) -> Answer<()> {
        let files = &self.files;
        self.attempt("write", path, || {
            let found = self.find(path, LastLink::followed_if(follow))?;
            let status = found.existing()?;
            files.check_content(&found)?;
            let is_shared = files.has_foreign_links(&status);
            if is_shared && status.kind != Kind::File {
                return Err(shared_file());
            }
            files.dir().change("times_set", &found.path, json!({}), || {
                if is_shared {
                    files.separate(&found, true)?;
                }
                let set = found.parent.set_times(&found.name, &times.to_timestamps());
                set.map_err(io_error)
            })
        })
    }

    /// The place for a new link.
    pub(super) fn find_free_name(&self, path: &Path) -> Result<Found> {
        match self.resolve(path, LastLink::Name)? {
            Target::Inside(new) if new.status.is_none() && new.wants_directory => {
                fail(Errno::NOENT)
            }
            Target::Inside(new) if new.status.is_none() => Ok(new),
            _ => fail(Errno::EXIST),
        }
    }
}

impl FileSystem {
    /// For changing what is at a place.
    pub(super) fn check_content(&self, found: &Found) -> Result<()> {
        let mut names = found.git_link.iter().chain([&found.path]);
        names.try_for_each(|name| self.check_write(name))
    }

    /// For putting something at a place or taking it away, which also decides what lies below it.
    pub(super) fn check_entry(&self, found: &Found) -> Result<()> {
        self.dir().require_write_access()?;
        if let Some(link) = &found.git_link {
            self.check_write(link)?;
        }
        self.scope().check_write_below(&found.path)
    }

    fn remove(&self, found: &Found, kind: Kind) -> Result<()> {
        let fields = json!({ "recursive": false });
        self.dir().change("path_removed", &found.path, fields, || {
            found.parent.remove(&found.name, kind).map_err(io_error)
        })
    }

    /// A directory that only looks empty is a refusal, so that the user learns why it stays.
    fn check_empty(&self, found: &Found) -> Result<()> {
        // One that cannot be listed can still be removed.
        let entries = found.open_dir()?.entries().unwrap_or_default();
        let is_hidden = |(name, kind): &(_, Kind)| {
            let path = found.path.join(name);
            self.scope().hides(&path, *kind == Kind::Directory)
        };
        match entries.iter().all(is_hidden) {
            true if entries.is_empty() => Ok(()),
            true => Err(Reason::PATH_PROTECTED.error("a path in it is hidden")),
            false => fail(Errno::NOTEMPTY),
        }
    }

    /// Nothing in the directory may be hidden or be a `.git`, where it is or where it would be.
    fn check_moved_tree(&self, old: &Found, new: &Path) -> Result<()> {
        if self.scope().hides(new, true) {
            return Err(would_be_hidden());
        }
        let check = |parent: &Handle, from: &Path, kind| {
            let to = new.join(from.strip_prefix(&old.path).unwrap_or(from));
            if self.scope().hides(&to, kind == Kind::Directory) {
                return Err(Reason::PATH_PROTECTED.error("a path in it would be hidden there"));
            }
            match kind {
                Kind::Symlink => self.check_link_in_moved_tree(parent, from, &to, &old.path),
                _ => Ok(()),
            }
        };
        self.dir()
            .visit_bottom_up(&old.open_dir()?, &old.path, 1, &check)
    }
}
