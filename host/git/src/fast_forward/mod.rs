//! Moving a checked-out branch forward, all or nothing.
//!
//! `git merge --ff-only` writes into the checkout as it goes, so a full disk or a kill leaves cut files.
//! Here git writes the new files and the new index into a staging directory. Once they are complete and
//! nothing is in their way, a [`Journal`] is written and the branch is moved. That one step decides: before
//! it nothing has changed, and after it only renames are left, which the next call can finish.

mod journal;
mod obstacles;

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store};

use crate::{
    CommitId, Operation, Repository, Settings, Source, branch_ref, command::Git, copy_index, index,
    source::without_hooks,
};
use journal::{Change, Journal, Stamp};

/// In the checkout's own git directory.
const STAGING: &str = "paddock-merge";
/// In the staging directory, the new files at their paths.
const FILES: &str = "files";
/// What is in an `index.lock` of Paddock's. One of git's holds an index.
const LOCK_CONTENT: &[u8] = b"A merge of Paddock's holds this. If that was killed, any `paddock agent` command finishes it.\n";

/// A checkout whose branch can be moved.
#[derive(Debug)]
pub struct FastForward<'a> {
    /// Real paths.
    top: PathBuf,
    git_dir: PathBuf,
    staging: PathBuf,
    lock: &'a File,
}

impl<'a> FastForward<'a> {
    /// `lock` is the caller's proof that no other process of Paddock's does the same in this repository.
    pub fn new(checkout: &Repository, lock: &'a File) -> Result<Self> {
        let git_dir = store::real_path(&checkout.directories()?.own);
        Ok(Self {
            top: store::real_path(checkout.path()),
            staging: git_dir.join(STAGING),
            git_dir,
            lock,
        })
    }

    /// Moves `branch` and its files from `from` to `to`, and runs no hook. It fails before it changes
    /// anything if a changed, untracked or ignored file is in the way. `why` goes into the reflog.
    ///
    /// The outer error says that nothing has changed. The inner one says that the branch has moved, and
    /// that [`Self::finish`] still has files to put in place.
    pub fn run(
        &self,
        branch: &str,
        from: &CommitId,
        to: &CommitId,
        why: &str,
    ) -> Result<Result<()>> {
        self.finish()?;
        if let Err(error) = self.move_branch(branch, from, to, why) {
            self.clear_away()?;
            return Err(error);
        }
        Ok(self.finish())
    }

    /// Fails where [`Self::run`] would find something in the way, and changes nothing.
    pub fn rehearse(&self, branch: &str, from: &CommitId, to: &CommitId) -> Result<()> {
        self.finish()?;
        let outcome = self
            .require_no_operation()
            .and_then(|()| self.require_clear_way(&self.stage(branch, from, to)?));
        self.clear_away().and(outcome)
    }

    /// Finishes a move that was interrupted after the branch had moved, and clears away any other.
    pub fn finish(&self) -> Result<()> {
        if !self.staging.exists() {
            return Ok(());
        }
        let source = Source::new(&self.git_dir);
        if let Some(journal) = Journal::read(&self.staging)?
            && source.head()?.branch() == Some(&journal.branch)
            && source.commit("HEAD")?.as_deref() == Some(&journal.to)
        {
            let placed = self.place_index(&journal);
            self.unlock_index()?;
            placed?;
            journal.place_files(&self.staging.join(FILES), &self.top)?;
            // A file's times change when it is renamed. If this fails, `git status` does it.
            let _ = self
                .git_in(&self.top)
                .args(["update-index", "-q", "--refresh"])
                .uninterrupted()
                .run();
        }
        self.clear_away()
    }

    fn require_no_operation(&self) -> Result<()> {
        if let Some(operation) = Operation::under_way_in(&self.git_dir) {
            let message = format!(
                "`git {operation}` is under way in {}; {} there",
                self.top.display(),
                operation.way_out()
            );
            return Err(Reason::MERGE_BLOCKED.error(message));
        }
        Ok(())
    }

    fn move_branch(&self, branch: &str, from: &CommitId, to: &CommitId, why: &str) -> Result<()> {
        self.require_no_operation()?;
        // A filter may take long, so the user's git is kept waiting only if it has got in between.
        let mut journal = self.stage(branch, from, to)?;
        self.lock_index()?;
        if Stamp::of(&self.git_dir.join("index")) != journal.index {
            journal = self.stage(branch, from, to)?;
        }
        if Source::new(&self.git_dir).head()?.branch() != Some(&journal.branch) {
            return Err(Reason::MERGE_BLOCKED.error(format!(
                "{branch} is no longer checked out in {}",
                self.top.display()
            )));
        }
        self.require_clear_way(&journal)?;
        journal.write(&self.staging)?;
        let update = || {
            self.git_in(&self.top)
                .uninterrupted()
                .args(["update-ref", "-m", why])
        };
        update().args([&*journal.branch, to, from]).run()?;
        // Only a convenience: `git reset --hard ORIG_HEAD` takes the merge back.
        let _ = update().args(["ORIG_HEAD", from]).run();
        Ok(())
    }

    /// Has git do the whole fast-forward, on a copy of the index and in an empty directory. It takes a
    /// missing file for an unchanged one, and so writes just those that change.
    fn stage(&self, branch: &str, from: &CommitId, to: &CommitId) -> Result<Journal> {
        let files = self.staging.join(FILES);
        store::remove_tree(&files)?;
        fs::create_dir_all(&files).cannot("create", &files)?;
        let index_stamp = Stamp::of(&self.git_dir.join("index"));
        copy_index(&self.git_dir, &self.staging)?;

        let git = || {
            self.git_in(&files)
                .env("GIT_INDEX_FILE", self.staging.join("index"))
        };
        let paths = Source::new(&self.git_dir).differing_paths(from, to)?;
        let entries = || index::parse_at(&git().args(index::LIST).bytes()?, &paths);
        let old = entries()?;
        let scripts = Settings::in_directory(&self.top)?.with_absolute_scripts(&self.top);
        let switch = scripts
            .iter()
            .fold(git(), |git, script| git.config(&script.key, &script.value));
        let switch = switch.config("core.untrackedCache", "false");
        switch
            .args(["read-tree", "-m", "-u", "--no-recurse-submodules", from, to])
            .run()?;
        Ok(Journal {
            branch: branch_ref(branch),
            from: from.clone(),
            to: to.clone(),
            index: index_stamp,
            changes: Change::between(&old, &entries()?, &self.top),
        })
    }

    fn place_index(&self, journal: &Journal) -> Result<()> {
        let staged = self.staging.join("index");
        let index = self.git_dir.join("index");
        if !staged.exists() {
            return Ok(());
        }
        if self.holds_index_lock() && Stamp::of(&index) == journal.index {
            return fs::rename(&staged, &index).cannot("write", &index);
        }
        // Somebody has deleted the lock of a killed merge, and may have staged something since.
        self.unlock_index()?;
        let git = self.git_in(&self.top).uninterrupted();
        git.args(["read-tree", "-m", "-i", &journal.from, &journal.to])
            .run()?;
        store::remove(&staged)
    }

    /// Takes git's own lock. An editor may hold that for a moment.
    fn lock_index(&self) -> Result<()> {
        let ready = self.staging.join("lock");
        fs::write(&ready, LOCK_CONTENT).cannot("write", &ready)?;
        let lock = self.index_lock();
        crate::wait_for_lock(&lock);
        // A link has its content from the first moment, but not every file system can make one.
        let taken = fs::hard_link(&ready, &lock)
            .or_else(|_| File::create_new(&lock).and_then(|_| fs::write(&lock, LOCK_CONTENT)));
        taken.map_err(|error| {
            Reason::MERGE_BLOCKED.error(format!(
                "cannot create {}: {error}; if no git is running there, delete it",
                lock.display()
            ))
        })
    }

    fn index_lock(&self) -> PathBuf {
        self.git_dir.join("index.lock")
    }

    fn holds_index_lock(&self) -> bool {
        fs::read(self.index_lock()).is_ok_and(|content| content == LOCK_CONTENT)
    }

    fn unlock_index(&self) -> Result<()> {
        if self.holds_index_lock() {
            store::remove(&self.index_lock())?;
        }
        Ok(())
    }

    fn clear_away(&self) -> Result<()> {
        self.unlock_index()?;
        // Without it, what is left of the rest means nothing.
        Journal::remove(&self.staging)?;
        store::remove_tree(&self.staging)
    }

    fn git_in(&self, work_tree: &Path) -> Git {
        let git = without_hooks().holding(Some(self.lock));
        git.arg("-C")
            .arg(work_tree)
            .arg("--git-dir")
            .arg(&self.git_dir)
            .arg("--work-tree")
            .arg(work_tree)
    }
}
