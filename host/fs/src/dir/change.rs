//! Making, removing and moving.

use std::{ffi::OsStr, io, path::Path};

use paddock_common::{Reason, Result};
use serde_json::json;

use super::{
    Dir,
    staged::{Existing, Staged},
};
use crate::{
    Kind, Resolved,
    handle::Handle,
    scope::{Final, io_error, is_git},
};

impl Dir {
    /// Like `create_dir_all`.
    pub fn create_dir(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.writing("create", path, || {
            let target = self.scope.resolve_writable(path, Final::Follow)?;
            match target.kind() {
                Some(Kind::Directory) => Ok(()),
                Some(_) => Err(Reason::PATH_EXISTS.error("a file is already there")),
                None if self.scope.hides(target.path(), true) => Err(would_be_hidden()),
                None => self.change("directory_created", target.path(), json!({}), || {
                    target
                        .make_parents()?
                        .ensure_dir(&target.name)
                        .map(drop)
                        .map_err(io_error)
                }),
            }
        })
    }

    /// Removes a file, a symlink or a directory. If anything in it is protected, nothing is removed.
    pub fn remove(&self, path: impl AsRef<Path>, recursive: bool) -> Result<()> {
        let path = path.as_ref();
        self.writing("remove", path, || {
            let target = self.whole_tree(path)?;
            let kind = target.existing()?.kind;
            if kind == Kind::Directory
                && !recursive
                && !target.open_dir()?.entries().map_err(io_error)?.is_empty()
            {
                return Err(Reason::PATH_EXISTS
                    .error("the directory is not empty; removing it has to be recursive"));
            }
            self.change(
                "path_removed",
                target.path(),
                json!({ "recursive": recursive }),
                || {
                    let remove = |parent: &Handle, path: &Path, kind| {
                        parent
                            .remove(path.file_name().unwrap_or_default(), kind)
                            .map_err(io_error)
                    };
                    if kind == Kind::Directory && recursive {
                        self.visit_bottom_up(&target.open_dir()?, target.path(), 1, &remove)?;
                    }
                    target.parent.remove(&target.name, kind).map_err(io_error)
                },
            )
        })
    }

    /// Moves `source` to `target`, whose missing parents are made. It never overwrites.
    pub fn rename(&self, source: impl AsRef<Path>, target: impl AsRef<Path>) -> Result<()> {
        let source = source.as_ref();
        let target = target.as_ref();
        let from = self.writing("move", source, || self.whole_tree(source))?;
        self.writing("move to", target, || {
            let to = self.scope.resolve_writable(target, Final::Keep)?;
            if to.kind().is_some() {
                return Err(Reason::PATH_EXISTS
                    .error("something is already there, and a move never overwrites"));
            }
            self.scope.check_write_below(to.path())?;
            if to.path().starts_with(from.path()) {
                return Err(Reason::IO_FAILED.error("a directory cannot be moved into itself"));
            }
            self.check_arrival(&from, to.path())?;
            self.change(
                "path_moved",
                from.path(),
                json!({ "destination": to.path().to_string_lossy() }),
                || {
                    let parent = to.make_parents()?;
                    match from.parent.rename_new(&from.name, &parent, &to.name) {
                        Err(error)
                            if error.kind() == io::ErrorKind::CrossesDevices
                                && from.kind() == Some(Kind::File) =>
                        {
                            self.move_by_copy(&from, &parent, &to.name)
                        }
                        moved => moved.map_err(io_error),
                    }
                },
            )
        })
    }

    /// A move must not put anything at a hidden path.
    fn check_arrival(&self, from: &Resolved, to: &Path) -> Result<()> {
        if self.scope.hide_patterns().is_none() || from.kind() != Some(Kind::Directory) {
            return Ok(());
        }
        if self.scope.hides(to, true) {
            return Err(would_be_hidden());
        }
        self.visit_bottom_up(&from.open_dir()?, to, 1, &|_, _, _| Ok(()))
    }

    /// The playground is often on another file system than the project.
    fn move_by_copy(&self, from: &Resolved, parent: &Handle, name: &OsStr) -> Result<()> {
        let (mut file, metadata) = from.open_file()?;
        self.spend(usize::try_from(metadata.len()).unwrap_or(usize::MAX))?;
        let mut staged = Staged::private(parent)?;
        io::copy(&mut file, &mut staged.file)
            .and_then(|_| staged.file.sync_data())
            .map_err(io_error)?;
        staged.resemble(&file, &metadata)?;
        staged.place(parent, name, Existing::Keep)?;
        from.parent.remove(&from.name, Kind::File).map_err(io_error)
    }

    /// Something that exists and may be taken away, with everything below it.
    fn whole_tree(&self, path: &Path) -> Result<Resolved> {
        let top = self.scope.resolve_writable(path, Final::Keep)?;
        self.scope.check_write_below(top.path())?;
        if top.existing()?.kind == Kind::Directory {
            self.visit_bottom_up(&top.open_dir()?, top.path(), 1, &|_, _, _| Ok(()))?;
        }
        Ok(top)
    }

    /// Visits what is below `directory`, each entry after its own content. Stops at any `.git`, and
    /// at whatever is hidden if `directory` is at `path`.
    pub(crate) fn visit_bottom_up(
        &self,
        directory: &Handle,
        path: &Path,
        depth: usize,
        visit: &dyn Fn(&Handle, &Path, Kind) -> Result<()>,
    ) -> Result<()> {
        self.check_depth(depth)?;
        let entries = directory.entries().map_err(io_error)?;
        if entries.iter().any(|(name, _)| is_git(name)) {
            return Err(Reason::PATH_PROTECTED.error("it holds a .git, which is protected"));
        }
        entries.iter().try_for_each(|(name, kind)| {
            self.caller.deadline.check()?;
            let path = path.join(name);
            if self.scope.hides(&path, *kind == Kind::Directory) {
                return Err(Reason::PATH_PROTECTED.error("a path in it is hidden"));
            }
            if *kind == Kind::Directory {
                self.visit_bottom_up(
                    &directory.open_dir(name).map_err(io_error)?,
                    &path,
                    depth + 1,
                    visit,
                )?;
            }
            visit(directory, &path, *kind)
        })
    }
}

pub(crate) fn would_be_hidden() -> paddock_common::Error {
    Reason::PATH_PROTECTED.error("a directory there would be hidden")
}
