//! What is left to do in a checkout once its branch has moved. Each step can be repeated.

use std::{
    collections::BTreeMap,
    env,
    ffi::OsString,
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, nofollow, store};
use serde::{Deserialize, Serialize};

use crate::{CommitId, IndexEntry};

const FILE: &str = "journal.json";

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Journal {
    /// Its full name.
    pub(super) branch: String,
    pub(super) from: CommitId,
    pub(super) to: CommitId,
    /// The index that the staged one was made from.
    pub(super) index: Option<Stamp>,
    pub(super) changes: Vec<Change>,
}

/// One path that changes.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Change {
    /// Relative to the top of the checkout.
    path: OsString,
    pub(super) old: Kind,
    pub(super) new: Kind,
    /// The file that is there now. If another is found later, that is the user's, and stays.
    pub(super) found: Option<Stamp>,
}

/// What the index has at a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Nothing,
    File,
    /// A file that git has been told not to look at, or that a sparse checkout leaves out.
    Overlooked,
    Submodule,
}

/// One version of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Stamp {
    pub(super) inode: u64,
    size: u64,
    time: (i64, i64),
}

impl Stamp {
    /// `None` for a directory too.
    pub(super) fn of(path: &Path) -> Option<Self> {
        let found = nofollow::metadata(path).filter(|found| !found.is_dir())?;
        Some(Self {
            inode: found.ino(),
            size: found.size(),
            time: (found.mtime(), found.mtime_nsec()),
        })
    }
}

impl Change {
    /// The differences between two lists of entries, for the checkout at `top`.
    pub(super) fn between(old: &[IndexEntry], new: &[IndexEntry], top: &Path) -> Vec<Self> {
        let mut pairs: BTreeMap<&PathBuf, [Option<&IndexEntry>; 2]> = BTreeMap::new();
        for (side, entries) in [old, new].into_iter().enumerate() {
            for entry in entries {
                pairs.entry(&entry.path).or_default()[side] = Some(entry);
            }
        }
        let kind = |entry: Option<&IndexEntry>| match entry {
            None => Kind::Nothing,
            Some(entry) if entry.is_submodule() => Kind::Submodule,
            Some(entry) if entry.is_skipped || entry.is_assumed_unchanged => Kind::Overlooked,
            Some(_) => Kind::File,
        };
        let differing = pairs.into_iter().filter(|(_, [old, new])| old != new);
        let change = |(path, [old, new]): (&PathBuf, [Option<&IndexEntry>; 2])| Self {
            path: path.into(),
            old: kind(old),
            new: kind(new),
            found: Stamp::of(&top.join(path)),
        };
        differing.map(change).collect()
    }

    pub(super) fn path(&self) -> &Path {
        Path::new(&self.path)
    }

    /// Takes the old file away, and the directories that this leaves empty. As in git, a submodule goes
    /// only if it is empty.
    fn remove_old(&self, top: &Path) -> Result<()> {
        let path = top.join(self.path());
        if self.found.is_some() && Stamp::of(&path) == self.found {
            nofollow::remove_file(&path)?;
        }
        // As in git, the directory that the user's shell is in stays.
        let here = env::current_dir().unwrap_or_default();
        let is_gone = |place: &Path| match nofollow::metadata(place) {
            Some(found) => found.is_dir() && place != here && fs::remove_dir(place).is_ok(),
            None => true,
        };
        let _ = path
            .ancestors()
            .take_while(|place| *place != top)
            .all(is_gone);
        Ok(())
    }

    fn place_new(&self, staged: &Path, top: &Path) -> Result<()> {
        let path = top.join(self.path());
        if Stamp::of(&path).is_some_and(|now| Some(now) != self.found) {
            log::warn!(
                "{} was changed during the merge, and stays as it is; `git diff` shows how it differs",
                path.display()
            );
            return Ok(());
        }
        if nofollow::metadata(&path).is_some_and(|found| found.is_dir())
            && nofollow::files_below(&path)?.is_empty()
        {
            store::remove_tree(&path)?;
        }
        nofollow::rename(staged, &path).or_else(|_| copy_across(staged, &path))
    }
}

/// For a checkout that is on another file system than its git directory.
fn copy_across(staged: &Path, path: &Path) -> Result<()> {
    if let Ok(target) = staged.read_link() {
        nofollow::remove_file(path)?;
        nofollow::create_link(path, &target)?;
    } else {
        let file = nofollow::open_file(staged)?;
        let mode = file.metadata().cannot("read", staged)?.mode();
        nofollow::replace(path, mode & 0o777, file)?;
    }
    store::remove(staged)
}

impl Journal {
    pub(super) fn read(staging: &Path) -> Result<Option<Self>> {
        let file = staging.join(FILE);
        let bytes = store::read(&file, usize::MAX, Reason::IO_FAILED)?;
        let journal = bytes
            .map(|bytes| serde_json::from_slice(&bytes))
            .transpose();
        journal.map_err(io::Error::from).cannot("read", &file)
    }

    pub(super) fn write(&self, staging: &Path) -> Result<()> {
        let file = staging.join(FILE);
        let bytes = serde_json::to_vec(self)
            .map_err(io::Error::from)
            .cannot("write", &file)?;
        store::write(&file, &bytes)
    }

    pub(super) fn remove(staging: &Path) -> Result<()> {
        store::remove(&staging.join(FILE))
    }

    /// Moves what is still in the directory `staged` into the checkout at `top`.
    pub(super) fn place_files(&self, staged: &Path, top: &Path) -> Result<()> {
        let is_staged = |change: &Change| Stamp::of(&staged.join(change.path())).is_some();
        // What goes may be in the way of what comes, as when a directory becomes a file.
        for change in &self.changes {
            let is_replaced = change.new == Kind::File || is_staged(change);
            if change.old != Kind::Nothing && change.old != change.new && !is_replaced {
                change.remove_old(top)?;
            }
        }
        for change in &self.changes {
            if is_staged(change) {
                change.place_new(&staged.join(change.path()), top)?;
            } else if change.new == Kind::Submodule && change.old != Kind::Submodule {
                nofollow::create_dir(&top.join(change.path()))?;
            }
        }
        Ok(())
    }
}
