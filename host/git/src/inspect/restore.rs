//! From a git tree back to the work tree. Each of these follows [`Inspection::snapshot`].

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow};

use super::Inspection;
use crate::{CommitId, IndexEntry, TreeId, command::path_list, index};

impl Inspection {
    /// Makes the work tree that of the tree or the commit `wanted`. Whatever is at or below one of
    /// `spared` stays as it is, and so does what is hidden.
    pub fn restore(&self, wanted: &str, spared: &[PathBuf]) -> Result<()> {
        self.switch(wanted, self.index()?, spared).map(drop)
    }

    /// Makes the work tree and the scratch index those of `commit`. What is hidden stays as it is, and
    /// what a sparse checkout leaves out stays out.
    pub fn check_out(&self, commit: &CommitId) -> Result<()> {
        let staged = self.index()?;
        let skipped = staged
            .iter()
            .filter(|entry| entry.is_skipped && !(self.is_hidden)(&entry.path));
        let absent: BTreeSet<_> = skipped
            .map(|entry| self.topmost_absent(&entry.path))
            .collect();
        let spared = self.switch(commit, staged, &Vec::from_iter(absent))?;
        self.stage(&spared)?;
        self.mark_skipped(spared.iter().filter(|entry| !(self.is_hidden)(&entry.path)))
    }

    /// Tells git to leave the hidden files in the scratch index alone, as a command's git has to.
    pub fn skip_hidden(&self) -> Result<()> {
        self.mark_skipped(
            self.index()?
                .iter()
                .filter(|entry| (self.is_hidden)(&entry.path)),
        )
    }

    /// Writes each file of the scratch index anew, even if git has been told to overlook it. What is hidden
    /// stays as it is, and what a sparse checkout leaves out stays out.
    pub fn rewrite_files(&self) -> Result<()> {
        let mut entries = self.index()?;
        let is_left_out = |entry: &IndexEntry| {
            entry.is_skipped && nofollow::metadata(&self.work_tree.join(&entry.path)).is_none()
        };
        entries.retain(|entry| {
            !entry.is_submodule() && !(self.is_hidden)(&entry.path) && !is_left_out(entry)
        });
        // Staging an entry again makes git forget what it knew of the file.
        self.stage(&entries)?;
        let write = self
            .git()
            .args(["checkout-index", "--force", "--index", "-z", "--stdin"]);
        self.capture(
            write,
            Some(path_list(entries.iter().map(|entry| &entry.path))?),
        )
        .map(drop)
    }

    /// Returns the entries of `wanted` that were spared. The scratch index then lacks them.
    fn switch(
        &self,
        wanted: &str,
        staged: Vec<IndexEntry>,
        spared: &[PathBuf],
    ) -> Result<Vec<IndexEntry>> {
        let tops: BTreeSet<&Path> = spared.iter().map(PathBuf::as_path).collect();
        let is_spared = |entry: &IndexEntry| {
            entry.path.ancestors().any(|place| tops.contains(place))
                || (self.is_hidden)(&entry.path)
        };
        let (tree, left_out) = self.tree_without(wanted, is_spared)?;
        let untouched: Vec<_> = staged
            .into_iter()
            .filter(is_spared)
            .map(|entry| entry.path)
            .collect();
        self.unstage(&untouched)?;
        // Without this, a file that was only touched would count as changed since the snapshot.
        self.query(
            self.git()
                .args(["update-index", "-q", "--ignore-submodules", "--refresh"]),
        )?;
        let switch = ["read-tree", "-m", "-u", "--no-recurse-submodules"];
        self.capture(
            self.git().args(switch).args([self.staged_tree()?, tree]),
            None,
        )?;
        Ok(left_out)
    }

    fn tree_without(
        &self,
        wanted: &str,
        is_left_out: impl Fn(&IndexEntry) -> bool,
    ) -> Result<(TreeId, Vec<IndexEntry>)> {
        let git = || {
            self.git()
                .env("GIT_INDEX_FILE", self.scratch().join("other-index"))
        };
        self.capture(git().args(["read-tree", wanted]), None)?;
        let mut left_out = index::parse(&self.capture(git().args(index::LIST), None)?)?;
        left_out.retain(is_left_out);
        if !left_out.is_empty() {
            let remove = git().args(["update-index", "--force-remove", "-z", "--stdin"]);
            self.capture(
                remove,
                Some(path_list(left_out.iter().map(|entry| &entry.path))?),
            )?;
        }
        let tree = self.id(git().args(["write-tree", "--missing-ok"]), None)?;
        Ok((tree, left_out))
    }

    /// The first directory on the way to `path` that the work tree lacks, or else `path` itself.
    fn topmost_absent(&self, path: &Path) -> PathBuf {
        let is_absent = |place: &&Path| nofollow::metadata(&self.work_tree.join(place)).is_none();
        path.ancestors()
            .take_while(is_absent)
            .last()
            .unwrap_or(path)
            .to_owned()
    }

    fn mark_skipped<'a>(&self, entries: impl Iterator<Item = &'a IndexEntry>) -> Result<()> {
        let paths: Vec<&PathBuf> = entries.map(|entry| &entry.path).collect();
        if paths.is_empty() {
            return Ok(());
        }
        let mark = self
            .git()
            .args(["update-index", "--skip-worktree", "-z", "--stdin"]);
        self.capture(mark, Some(path_list(paths)?)).map(drop)
    }
}
