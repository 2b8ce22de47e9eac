//! What a work tree holds beyond its commit.
//!
//! This is the one place that decides it, for the user's checkouts and for agents' workspaces.

use std::path::{Path, PathBuf};

use paddock_common::{Result, nofollow};

use crate::{
    CommitId,
    command::{fields, to_path},
    index::{self, is_inside},
};

/// git only warns of what it cannot look into, and goes on. These are its words for that.
const COULD_NOT_READ: [&str; 4] = [
    "could not open directory",
    "Permission denied",
    "File name too long",
    "Input/output error",
];

/// How a work tree and its index differ from `HEAD`. Each path is relative to the work tree.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// What differs between `HEAD` and the index.
    pub staged: Vec<PathBuf>,
    /// Files whose content is not the one in the index.
    pub modified: Vec<PathBuf>,
    /// What is in the index, and no longer in the work tree.
    pub deleted: Vec<PathBuf>,
    /// Files that are neither in the index nor ignored.
    pub untracked: Vec<PathBuf>,
    /// Directories that are untracked repositories of their own.
    pub repositories: Vec<PathBuf>,
    /// Submodules that are at another commit than the one in the index, each with that one.
    pub moved_submodules: Vec<(PathBuf, CommitId)>,
    /// The files and whole directories that a rule ignores.
    pub ignored: Vec<PathBuf>,
    /// Whether some of the modified files have a conflict that is not resolved.
    pub has_conflicts: bool,
    /// What git has said of each place that it could not read. Any of them may hold work.
    pub unreadable: Vec<String>,
}

/// What the index says that `git status` does not.
#[derive(Clone, Debug, Default)]
pub struct Overlooked {
    /// Files that are there, and whose changes git has been told to pass over.
    pub files: Vec<PathBuf>,
    /// The directories of submodules that are not empty. git does not look into them.
    pub submodules: Vec<PathBuf>,
}

/// A work tree in which git can be run, be it confined or not.
pub trait WorkTree {
    /// The real path of its top.
    fn top(&self) -> &Path;

    /// Runs a git that changes nothing and speaks English, and returns its stdout and its stderr.
    fn read(&self, arguments: &[&str]) -> Result<(Vec<u8>, String)>;

    /// Whether the file at the relative `path` counts as ignored, even if it is tracked.
    fn is_hidden(&self, _path: &Path) -> bool {
        false
    }

    /// What `git status` says. It does not look into submodules.
    fn changes(&self) -> Result<Changes> {
        let (listing, complaint) = self.read(&[
            "status",
            "--porcelain=v2",
            "-z",
            "--untracked-files=all",
            "--ignored=matching",
            "--no-renames",
            "--ignore-submodules=dirty",
        ])?;
        let is_about_reading = |line: &&str| {
            // The user's own files of rules are named by their full paths, and hold no work.
            COULD_NOT_READ.iter().any(|words| line.contains(words))
                && !line.contains("unable to access '")
        };
        let unreadable = complaint.lines().filter(is_about_reading);
        let mut changes = Changes {
            unreadable: unreadable
                .map(|line| line.trim_start_matches("warning: ").to_owned())
                .collect(),
            ..Changes::default()
        };
        for entry in fields(&listing).filter_map(Entry::parse) {
            let is_hidden = self.is_hidden(&entry.path);
            changes.add(entry, is_hidden);
        }
        Ok(changes)
    }

    /// Where there may be changes that [`Self::changes`] does not show.
    fn overlooked(&self) -> Result<Overlooked> {
        let (listing, _) = self.read(&index::LIST)?;
        // `H` marks an entry that git does look at.
        let is_unusual = |line: &[u8]| !line.starts_with(b"H ") || line.starts_with(b"H 160000");
        let mut overlooked = Overlooked::default();
        for entry in index::parse_chosen(&listing, is_unusual)? {
            let path = self.top().join(&entry.path);
            if entry.is_submodule() {
                let has_files =
                    nofollow::entries(&path).map_or(path.is_dir(), |inside| !inside.is_empty());
                overlooked
                    .submodules
                    .extend(has_files.then_some(entry.path));
            } else if (entry.is_skipped || entry.is_assumed_unchanged)
                && nofollow::metadata(&path).is_some()
            {
                overlooked.files.push(entry.path);
            }
        }
        Ok(overlooked)
    }
}

/// One line of `git status --porcelain=v2`.
struct Entry {
    path: PathBuf,
    is_directory: bool,
    /// `1` for a change, `u` for a conflict, `?` for an untracked file and `!` for an ignored one.
    kind: u8,
    /// git's letters for the index and for the work tree. `.` is no change.
    staged: u8,
    unstaged: u8,
    /// The commit in the index, if the index and the work tree both have a submodule here.
    submodule: Option<CommitId>,
}

impl Entry {
    fn parse(line: &[u8]) -> Option<Self> {
        let kind = *line.first()?;
        let count = match kind {
            b'1' => 9,
            b'u' => 11,
            b'?' | b'!' => 2,
            _ => return None,
        };
        let words: Vec<&[u8]> = line.splitn(count, |&byte| byte == b' ').collect();
        let name = words.get(count - 1)?;
        let [staged, unstaged] = if count > 2 {
            words[1].try_into().ok()?
        } else {
            [b'.', kind]
        };
        let is_submodule = kind == b'1' && words[4] == b"160000" && words[5] == b"160000";
        let recorded = || {
            String::from_utf8_lossy(words[7])
                .into_owned()
                .try_into()
                .ok()
        };
        let path: PathBuf = to_path(name).components().collect();
        is_inside(&path).then(|| Self {
            path,
            is_directory: name.ends_with(b"/"),
            kind,
            staged,
            unstaged,
            submodule: is_submodule.then(recorded).flatten(),
        })
    }
}

impl Changes {
    /// Every path but the ignored ones. Some may come twice.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        let lists = [
            &self.staged,
            &self.modified,
            &self.deleted,
            &self.untracked,
            &self.repositories,
        ];
        let submodules = self.moved_submodules.iter().map(|(path, _)| path);
        lists.into_iter().flatten().chain(submodules)
    }

    fn add(&mut self, entry: Entry, is_hidden: bool) {
        let Entry {
            path,
            is_directory,
            kind,
            staged,
            unstaged,
            submodule,
        } = entry;
        self.has_conflicts |= kind == b'u';
        if staged != b'.' {
            self.staged.push(path.clone());
        }
        match (staged, unstaged, submodule) {
            (_, b'.', _) => {}
            _ if is_hidden || kind == b'!' => self.ignored.push(path),
            (_, b'?', _) if is_directory => self.repositories.push(path),
            (_, b'?', _) => self.untracked.push(path),
            (_, _, Some(recorded)) => self.moved_submodules.push((path, recorded)),
            // In this kind of conflict, it is the other side that has deleted the file.
            (b'U', b'D', _) => self.modified.push(path),
            (_, b'D', _) => self.deleted.push(path),
            _ => self.modified.push(path),
        }
    }
}
