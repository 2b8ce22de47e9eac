//! Paths as text.

use std::path::{Component, Path, PathBuf};

use super::spelling::look_alike;

/// Removes `.` and `..` from an absolute path without looking at the disk.
pub(crate) fn collapse(path: &Path) -> PathBuf {
    let mut collapsed = PathBuf::with_capacity(path.as_os_str().len());
    for component in path.components() {
        match component {
            Component::ParentDir => drop(collapsed.pop()),
            other => collapsed.push(other),
        }
    }
    collapsed
}

/// Like `starts_with`, but blind to ASCII case and to normal forms, as some file systems are.
/// For refusals only.
pub(super) fn lies_in(path: &Path, directory: &Path) -> bool {
    let mut names = path.iter();
    directory.iter().all(|expected| {
        names
            .next()
            .is_some_and(|name| name.eq_ignore_ascii_case(expected) || look_alike(name, expected))
    })
}

/// Like `strip_prefix`, but blind to normal forms.
pub(super) fn strip_alike<'a>(path: &'a Path, directory: &Path) -> Option<&'a Path> {
    let mut names = path.iter();
    let is_inside = directory
        .iter()
        .all(|expected| names.next().is_some_and(|name| look_alike(name, expected)));
    is_inside.then_some(names.as_path())
}
