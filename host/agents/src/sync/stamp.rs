//! Telling that files have not changed, without reading them.

use std::{
    collections::BTreeSet,
    ffi::OsString,
    fs::{self, Metadata},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use paddock_common::{Digest, nofollow};
use paddock_git::git_dirs_in;
use serde::{Deserialize, Serialize};

use super::DEEPEST_SUBMODULE;

/// A file that is written twice within this time may keep its times.
pub(crate) const CLOCK_TICK: Duration = Duration::from_millis(12);

/// One version of a file that is replaced whenever it changes, as git's are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    inode: u64,
    size: u64,
    seconds: i64,
    nanoseconds: i64,
}

/// One version of all the files of a work tree that git does not ignore.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TreeStamp {
    /// `None` if a file was so new that a further change might not show.
    digest: Option<Digest>,
    ignored: Vec<OsString>,
}

impl Stamp {
    /// `None` if nothing is at `path`.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        path.symlink_metadata().ok().as_ref().map(Self::from)
    }
}

impl From<&Metadata> for Stamp {
    fn from(found: &Metadata) -> Self {
        Self {
            inode: found.ino(),
            size: found.size(),
            seconds: found.mtime(),
            nanoseconds: found.mtime_nsec(),
        }
    }
}

impl TreeStamp {
    /// The stamp of the tree at `top` as it was at `time`. `ignored` is relative to `top`.
    pub(crate) fn as_of(time: SystemTime, top: &Path, ignored: &[PathBuf]) -> Self {
        let (digest, newest) = walk(top, &ignored.iter().map(PathBuf::as_path).collect());
        Self {
            digest: (newest + CLOCK_TICK < time).then_some(digest),
            ignored: ignored.iter().map(OsString::from).collect(),
        }
    }

    /// Whether the tree at `top` is still the same.
    pub(crate) fn holds_for(&self, top: &Path) -> bool {
        let ignored = self.ignored.iter().map(Path::new).collect();
        self.digest
            .as_ref()
            .is_some_and(|digest| *digest == walk(top, &ignored).0)
    }
}

/// The digest of the names and times below `top`, and when the last of them changed.
fn walk(top: &Path, ignored: &BTreeSet<&Path>) -> (Digest, SystemTime) {
    let changed = |found: &Metadata| {
        UNIX_EPOCH + Duration::new(found.ctime().max(0) as u64, found.ctime_nsec() as u32)
    };
    let mut bytes = Vec::new();
    let mut newest = UNIX_EPOCH;
    let mut unread = vec![PathBuf::new()];
    while let Some(directory) = unread.pop() {
        // A directory's own time covers the names that have gone from it.
        newest = top
            .join(&directory)
            .symlink_metadata()
            .map_or(newest, |found| newest.max(changed(&found)));
        for entry in fs::read_dir(top.join(&directory))
            .into_iter()
            .flatten()
            .flatten()
        {
            let path = directory.join(entry.file_name());
            if path.ends_with(".git") || ignored.contains(path.as_path()) {
                continue;
            }
            bytes.extend(path.as_os_str().as_encoded_bytes());
            bytes.push(0);
            match entry.metadata() {
                Ok(found) if found.is_dir() => unread.push(path),
                Ok(found) => {
                    newest = newest.max(changed(&found));
                    let numbers = [
                        found.ino(),
                        found.size(),
                        found.ctime() as u64,
                        found.ctime_nsec() as u64,
                    ];
                    bytes.extend(numbers.map(u64::to_le_bytes).as_flattened());
                }
                Err(_) => {}
            }
        }
    }
    (Digest::of(bytes), newest)
}

/// The files and directories of which one changes with any of the user's branches, tags or remotes. git
/// replaces a ref's file, which shows in the time of its directory.
pub(super) fn of_refs(git_dir: &Path) -> Vec<(PathBuf, Option<Stamp>)> {
    let of_agents = git_dir.join("refs/heads/paddock");
    let tops = [
        "packed-refs",
        "reftable",
        "refs/heads",
        "refs/remotes",
        "refs/tags",
    ];
    let mut unread = tops.map(|name| git_dir.join(name)).to_vec();
    let mut stamps = Vec::new();
    while let Some(path) = unread.pop() {
        stamps.push((path.clone(), Stamp::of(&path)));
        let entries = fs::read_dir(&path).into_iter().flatten().flatten();
        let directories = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        unread.extend(
            directories
                .map(|entry| entry.path())
                .filter(|path| *path != of_agents),
        );
    }
    stamps
}

/// A digest that changes with the refs, the stash and the index in `inner`, and in its submodules.
pub(super) fn inner_digest(inner: &Path) -> Digest {
    let mut text = String::new();
    let mut unread = vec![(inner.to_owned(), 0)];
    while let Some((git_dir, depth)) = unread.pop() {
        let refs = git_dir.join("refs");
        let loose = nofollow::files_below(&refs).unwrap_or_default();
        let others = [
            "HEAD",
            "index",
            "packed-refs",
            "logs/refs/stash",
            "FETCH_HEAD",
            "MERGE_HEAD",
            "CHERRY_PICK_HEAD",
            "REVERT_HEAD",
        ]
        .map(|name| git_dir.join(name));
        let worktrees = git_dir.join("worktrees");
        let added = nofollow::entries(&worktrees).unwrap_or_default();
        let heads = added
            .iter()
            .map(|entry| worktrees.join(&entry.name).join("HEAD"));
        for path in loose
            .iter()
            .map(|name| refs.join(name))
            .chain(others)
            .chain(heads)
        {
            text.push_str(&format!("{path:?} {:?}\n", Stamp::of(&path)));
        }
        if depth < DEEPEST_SUBMODULE {
            let modules = git_dir.join("modules");
            unread.extend(
                git_dirs_in(&modules)
                    .iter()
                    .map(|name| (modules.join(name), depth + 1)),
            );
        }
    }
    Digest::of(text)
}
