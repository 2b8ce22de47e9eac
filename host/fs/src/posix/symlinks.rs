//! Keeping a program from leaving a symlink that leads out of the scope.
//!
//! Paddock would never follow one, but the user's editor and build would.

use std::{
    iter,
    path::{Component, Path, PathBuf},
};

use paddock_common::{Reason, Result};
use serde_json::json;

use super::{Answer, Directory, FileSystem, lookup::check_text};
use crate::{
    handle::Handle,
    scope::{Final, collapse, io_error},
};

impl Directory {
    /// Like `symlinkat`. The target need not exist, but it has to be in the scope, and not hidden.
    pub fn symlink_at(&self, target: &Path, path: &Path) -> Answer<()> {
        let files = &self.files;
        self.attempt("create", path, || {
            check_text(target)?;
            let new = self.find_free_name(path)?;
            files.check_entry(&new)?;
            files.check_target(&new.path, target)?;
            let fields = json!({ "target": target.to_string_lossy(), "symbolic": true });
            files.dir().change("link_created", &new.path, fields, || {
                new.parent.symlink(target, &new.name).map_err(io_error)
            })
        })
    }
}

impl FileSystem {
    /// For giving the link at `from`, which is in `parent`, the name `to`.
    pub(super) fn check_moved_link(&self, parent: &Handle, from: &Path, to: &Path) -> Result<()> {
        self.check_link_in_moved_tree(parent, from, to, from)
    }

    /// The same for a link that moves together with all else in `tree`.
    pub(super) fn check_link_in_moved_tree(
        &self,
        parent: &Handle,
        from: &Path,
        to: &Path,
        tree: &Path,
    ) -> Result<()> {
        let name = from.file_name().unwrap_or_default();
        let target = parent.read_link(name).map_err(io_error)?;
        // What it leads to is not the program's doing if that stays the same, or moves along.
        let start = start_of(from, &target);
        if start == start_of(to, &target) || start.starts_with(tree) {
            return Ok(());
        }
        self.check_target(to, &target)
    }

    fn check_target(&self, link: &Path, target: &Path) -> Result<()> {
        let refuse = |why: &str| {
            let target = target.display();
            Err(Reason::SYMLINK_ESCAPE.error(format!("a link to {target} {why}")))
        };
        let mut after_a_name = target
            .components()
            .skip_while(|part| !matches!(part, Component::Normal(_)));
        if after_a_name.any(|part| part == Component::ParentDir) {
            // Where `a/..` leads depends on what `a` is, and that can be changed later.
            return refuse("has `..` after a name, and so could lead out of the workspace");
        }
        let end = link.parent().unwrap_or(link).join(target);
        match self.scope().resolve_real_path(&end, Final::Follow) {
            Err(error) if *error.reason() == Reason::PATH_PROTECTED => {
                refuse("would lead to a hidden path")
            }
            Err(error)
                if [Reason::PATH_ESCAPE, Reason::SYMLINK_ESCAPE].contains(error.reason()) =>
            {
                refuse("would lead out of the workspace")
            }
            // It may dangle, or be part of a loop.
            _ => Ok(()),
        }
    }
}

/// The directory in which a link at the real path `link` looks up the first name of its `target`.
fn start_of(link: &Path, target: &Path) -> PathBuf {
    let parent = link.parent().unwrap_or(link).as_os_str();
    let leading = target
        .components()
        .take_while(|part| !matches!(part, Component::Normal(_)))
        .map(Component::as_os_str);
    collapse(&iter::once(parent).chain(leading).collect::<PathBuf>())
}
