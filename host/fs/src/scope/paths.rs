//! Paths as text.

use std::path::{Component, Path, PathBuf};

/// Removes `.` and `..` from an absolute path without looking at the disk.
pub(super) fn collapse(path: &Path) -> PathBuf {
    let mut collapsed = PathBuf::with_capacity(path.as_os_str().len());
    for component in path.components() {
        match component {
            Component::ParentDir => drop(collapsed.pop()),
            other => collapsed.push(other),
        }
    }
    collapsed
}

/// Where the absolute `path` is, or would be if it were made: dangling symlinks are followed too.
pub(super) fn real_ambient(path: &Path) -> PathBuf {
    fn follow(path: &Path, links_left: u8) -> PathBuf {
        if let Ok(real) = path.canonicalize() {
            return real;
        }
        let Some(parent) = path.parent() else { return path.to_owned() };
        match path.read_link() {
            Ok(target) if links_left > 0 => follow(&parent.join(target), links_left - 1),
            _ => collapse(
                &follow(parent, links_left).join(path.components().next_back().unwrap_or(Component::CurDir)),
            ),
        }
    }
    follow(path, 8)
}

/// Like `starts_with`, but blind to ASCII case, as some file systems are. For refusals only.
pub(super) fn lies_in(path: &Path, directory: &Path) -> bool {
    let mut names = path.iter();
    directory.iter().all(|expected| names.next().is_some_and(|name| name.eq_ignore_ascii_case(expected)))
}
