//! The index of a workspace, as git sees it from outside.

use std::{collections::BTreeSet, fs::File, path::PathBuf};

use paddock_common::{IoContext, Result};

use super::Source;
use crate::{
    IndexEntry,
    command::{Git, input, path_list},
    index,
};

impl Source<'_> {
    /// The entries of the index.
    pub fn index(&self) -> Result<Vec<IndexEntry>> {
        index::parse(&self.offline().args(index::LIST).bytes()?)
    }

    /// Changes the index from `old` to `new`. The entries that stay keep what git knows of their files.
    pub fn update_index(&self, old: &[IndexEntry], new: &[IndexEntry]) -> Result<()> {
        let old: BTreeSet<_> = old.iter().collect();
        let new: BTreeSet<_> = new.iter().collect();
        let changed: BTreeSet<&PathBuf> = old
            .symmetric_difference(&new)
            .map(|entry| &entry.path)
            .collect();
        let removed = old.iter().filter(|entry| changed.contains(&entry.path));
        let added: Vec<_> = new
            .iter()
            .filter(|entry| changed.contains(&entry.path))
            .collect();

        let mut script = Vec::new();
        for entry in removed {
            script.extend(
                IndexEntry {
                    mode: "0",
                    ..(*entry).clone()
                }
                .index_info(),
            );
        }
        script.extend(added.iter().flat_map(|entry| entry.index_info()));

        self.keeping_index_time(|| {
            self.index_writer()
                .args(["update-index", "-z", "--index-info"])
                .reading(input(script)?)
                .run()?;
            let set_flag = |flag: &str, is_set: fn(&IndexEntry) -> bool| {
                let paths: Vec<_> = added
                    .iter()
                    .filter(|entry| is_set(entry))
                    .map(|entry| &entry.path)
                    .collect();
                if paths.is_empty() {
                    return Ok(());
                }
                let git = self
                    .index_writer()
                    .args(["update-index", flag, "-z", "--stdin"]);
                git.reading(path_list(paths)?).run().map(drop)
            };
            set_flag("--skip-worktree", |entry| entry.is_skipped)?;
            set_flag("--assume-unchanged", |entry| entry.is_assumed_unchanged)
        })
    }

    /// Tells git to leave the files of the entries at `paths` alone, or to look at them again.
    pub fn set_skipped(&self, paths: &[PathBuf], is_skipped: bool) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let flag = if is_skipped {
            "--skip-worktree"
        } else {
            "--no-skip-worktree"
        };
        self.keeping_index_time(|| {
            let git = self
                .index_writer()
                .args(["update-index", flag, "-z", "--stdin"]);
            git.reading(path_list(paths)?).run().map(drop)
        })
    }

    /// A new commit of the index on top of `HEAD`, or `None` if nothing is staged.
    pub fn commit_staged(&self, message: &str) -> Result<Option<String>> {
        let tree = self.keeping_index_time(|| {
            self.index_writer()
                .args(["write-tree", "--missing-ok"])
                .run()
        })?;
        let parent = self.commit("HEAD")?;
        if self
            .offline()
            .args(["rev-parse", "--verify", "--quiet", "HEAD^{tree}"])
            .query()?
            .as_ref()
            == Some(&tree)
        {
            return Ok(None);
        }
        let git = self
            .offline()
            .config("user.name", "paddock")
            .config("user.email", "paddock@localhost");
        let parents = parent.iter().flat_map(|parent| ["-p", parent]);
        git.args(["commit-tree", "--no-gpg-sign", "-m", message])
            .args(parents)
            .arg(tree)
            .run()
            .map(Some)
    }

    fn index_writer(&self) -> Git {
        self.offline()
            .uninterrupted()
            .config("core.splitIndex", "false")
            .config("core.untrackedCache", "false")
    }

    /// git trusts an entry's record of its file only if the index is newer than that. When it writes an
    /// index it checks the other entries against the files, which it cannot see here. So the index
    /// must not become newer.
    fn keeping_index_time<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        let path = self.git_dir.join("index");
        let time = path.metadata().and_then(|found| found.modified());
        let outcome = write();
        if let Ok(time) = time {
            File::open(&path)
                .and_then(|index| index.set_modified(time))
                .cannot("write", &path)?;
        }
        outcome
    }
}
