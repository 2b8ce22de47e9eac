//! The work tree as a git tree.
//!
//! `git add` is never used, since it runs git in each submodule, under that one's settings.

use std::path::PathBuf;

use paddock_common::Result;

use super::Inspection;
use crate::{
    Changes, IndexEntry, TreeId,
    command::{fields, input, path_list, to_path},
    index,
    repository::{CHECK_FILTERS, parse_filters},
};

impl Inspection {
    /// Like [`WorkTree::changes`](crate::WorkTree::changes) with no rule for ignoring, for a directory that has no index.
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

    /// Stages `changes` in the scratch index, and returns the tree of it. The files in `known` have been
    /// stored before, and are not read.
    pub fn snapshot(&self, changes: &Changes, known: &[IndexEntry]) -> Result<TreeId> {
        self.unstage(&changes.deleted)?;
        self.stage(known)?;
        let submodules = changes.moved_submodules.iter().map(|(path, _)| path);
        let changed = changes
            .modified
            .iter()
            .chain(&changes.untracked)
            .chain(submodules);
        let unread: Vec<_> = changed
            .filter(|path| known.iter().all(|entry| entry.path != **path))
            .collect();
        if !unread.is_empty() {
            // A larger file would go into a pack, where it could not be told from the others.
            let git = self.git().config("core.bigFileThreshold", "1024g");
            let add = git.args([
                "update-index",
                "--add",
                "--remove",
                "--replace",
                "-z",
                "--stdin",
            ]);
            self.capture(add, Some(path_list(unread)?))?;
        }
        self.staged_tree()
    }

    /// What the scratch index has at `paths`.
    pub fn staged_at(&self, paths: &[PathBuf]) -> Result<Vec<IndexEntry>> {
        let listing = self.capture(self.git().args(index::LIST), None)?;
        index::parse_at(&listing, paths)
    }

    /// Those of `paths` to which the attributes give a filter, each with the filter's name.
    pub fn filters_of(&self, paths: &[PathBuf]) -> Result<Vec<(PathBuf, String)>> {
        Ok(parse_filters(&self.capture(
            self.git().args(CHECK_FILTERS),
            Some(path_list(paths)?),
        )?))
    }

    /// The tree that has nothing.
    pub fn empty_tree(&self) -> Result<TreeId> {
        self.id(self.git().arg("mktree"), Some(input("")?))
    }

    pub(super) fn staged_tree(&self) -> Result<TreeId> {
        self.id(self.git().args(["write-tree", "--missing-ok"]), None)
    }

    pub(super) fn stage(&self, entries: &[IndexEntry]) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let lines: Vec<Vec<u8>> = entries.iter().map(IndexEntry::index_info).collect();
        let add = self.git().args(["update-index", "-z", "--index-info"]);
        self.capture(add, Some(input(lines.concat())?)).map(drop)
    }

    pub(super) fn unstage(&self, paths: &[PathBuf]) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let remove = self
            .git()
            .args(["update-index", "--force-remove", "-z", "--stdin"]);
        self.capture(remove, Some(path_list(paths)?)).map(drop)
    }
}
