//! The work tree as a git tree, and back.
//!
//! `git add` is never used, since it runs git in each submodule, under that one's settings.

use std::path::PathBuf;

use paddock_common::Result;

use super::Inspection;
use crate::{
    command::{fields, input, path_list, to_path},
    index::is_inside,
};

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
    /// The files and whole directories that a rule ignores.
    pub ignored: Vec<PathBuf>,
}

impl Changes {
    /// Every path but the ignored ones. Some may come twice.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        [
            &self.staged,
            &self.modified,
            &self.deleted,
            &self.untracked,
            &self.repositories,
        ]
        .into_iter()
        .flatten()
    }
}

impl Inspection {
    /// What `git status` says. It does not look into submodules.
    pub fn changes(&self) -> Result<Changes> {
        let status = [
            "status",
            "--porcelain",
            "-z",
            "--untracked-files=all",
            "--ignored=matching",
            "--no-renames",
            "--ignore-submodules=dirty",
        ];
        let mut changes = Changes::default();
        for entry in fields(&self.capture(self.git().args(status), None)?) {
            let [staged, unstaged, b' ', name @ ..] = entry else {
                continue;
            };
            let path: PathBuf = to_path(name).components().collect();
            if !is_inside(&path) {
                continue;
            }
            if !b" ?!".contains(staged) {
                changes.staged.push(path.clone());
            }
            match (staged, unstaged) {
                (_, b' ') => {}
                _ if (self.is_hidden)(&path) => changes.ignored.push(path),
                (_, b'!') => changes.ignored.push(path),
                (_, b'?') if name.ends_with(b"/") => changes.repositories.push(path),
                (_, b'?') => changes.untracked.push(path),
                // In this kind of conflict, it is the other side that has deleted the file.
                (b'U', b'D') => changes.modified.push(path),
                (_, b'D') => changes.deleted.push(path),
                _ => changes.modified.push(path),
            }
        }
        Ok(changes)
    }

    /// Like [`Self::changes`] with no rule for ignoring, for a directory that has no index.
    pub fn all_files(&self) -> Result<Changes> {
        let listing = self.capture(self.git().args(["ls-files", "-z", "--others"]), None)?;
        let (repositories, files): (Vec<_>, Vec<_>) = fields(&listing)
            .filter(|name| !(self.is_hidden)(&to_path(name)))
            .partition(|name| name.ends_with(b"/"));
        Ok(Changes {
            untracked: files.into_iter().map(to_path).collect(),
            repositories: repositories.into_iter().map(to_path).collect(),
            ..Changes::default()
        })
    }

    /// Stages `changes` in the scratch index, and returns the tree of it.
    pub fn snapshot(&self, changes: &Changes) -> Result<String> {
        self.unstage(&changes.deleted)?;
        if !changes.modified.is_empty() || !changes.untracked.is_empty() {
            let add = self.git().args([
                "update-index",
                "--add",
                "--remove",
                "--replace",
                "-z",
                "--stdin",
            ]);
            self.capture(
                add,
                Some(path_list(
                    changes.modified.iter().chain(&changes.untracked),
                )?),
            )?;
        }
        self.id(self.git().args(["write-tree", "--missing-ok"]), None)
    }

    /// After [`Self::snapshot`], makes the work tree that of `tree`. Whatever is at or below one of
    /// `spared` stays as it is, and so does what is hidden.
    pub fn restore(&self, tree: &str, spared: &[PathBuf]) -> Result<()> {
        let is_spared = |path: &PathBuf| {
            spared.iter().any(|top| path.starts_with(top)) || (self.is_hidden)(path)
        };
        let tree = &self.tree_without(tree, is_spared)?;
        let paths: Vec<_> = self
            .index()?
            .into_iter()
            .map(|entry| entry.path)
            .filter(is_spared)
            .collect();
        self.unstage(&paths)?;
        // Without this, a file that was only touched would count as changed since the snapshot.
        self.query(
            self.git()
                .args(["update-index", "-q", "--ignore-submodules", "--refresh"]),
        )?;
        let switch = ["read-tree", "-m", "-u", "--no-recurse-submodules"];
        let current = self.id(self.git().args(["write-tree", "--missing-ok"]), None)?;
        self.capture(self.git().args(switch).args([&current, tree]), None)
            .map(drop)
    }

    /// The tree that has nothing.
    pub fn empty_tree(&self) -> Result<String> {
        self.id(self.git().arg("mktree"), Some(input("")?))
    }

    fn tree_without(&self, tree: &str, is_left_out: impl Fn(&PathBuf) -> bool) -> Result<String> {
        let git = || {
            self.git()
                .env("GIT_INDEX_FILE", self.scratch().join("other-index"))
        };
        let listing = self.capture(
            git().args(["ls-tree", "-r", "-z", "--name-only", tree]),
            None,
        )?;
        let left_out: Vec<_> = fields(&listing).map(to_path).filter(is_left_out).collect();
        if left_out.is_empty() {
            return Ok(tree.to_owned());
        }
        self.capture(git().args(["read-tree", tree]), None)?;
        let remove = git().args(["update-index", "--force-remove", "-z", "--stdin"]);
        self.capture(remove, Some(path_list(&left_out)?))?;
        self.id(git().args(["write-tree", "--missing-ok"]), None)
    }

    fn unstage(&self, paths: &[PathBuf]) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let remove = self
            .git()
            .args(["update-index", "--force-remove", "-z", "--stdin"]);
        self.capture(remove, Some(path_list(paths)?)).map(drop)
    }
}
