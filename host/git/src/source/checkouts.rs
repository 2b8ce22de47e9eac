//! Making a workspace's checkout, and the settings that git finds there from outside.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use paddock_common::Result;

use super::Source;
use crate::{
    Head, Setting, Settings, branch_ref,
    command::{fields, to_path},
    set_in_file,
};

impl Source<'_> {
    /// What `git worktree list` shows as the reason for the lock on an agent's worktree.
    pub const LOCK_REASON: &'static str = "in use by a paddock agent";

    /// Registers a worktree that is still empty. Two of these must not run at once in one
    /// repository, since git reads the other worktrees' half-written files.
    pub fn add_worktree(&self, path: &Path, branch: Option<&str>, commit: &str) -> Result<()> {
        let git = self.git().args([
            "worktree",
            "add",
            "--quiet",
            "--no-checkout",
            "--lock",
            "--reason",
            Self::LOCK_REASON,
        ]);
        let git = match branch {
            Some(branch) => git.args(["--no-track", "-b", branch]),
            None => git.arg("--detach"),
        };
        git.arg("--").arg(path).arg(commit).run().map(drop)
    }

    /// The worktree of each branch that is checked out, by the branch's full name. The worktree at
    /// `own` is passed over.
    pub fn checked_out_besides(&self, own: &Path) -> Result<BTreeMap<String, PathBuf>> {
        let listing = self
            .git()
            .args(["worktree", "list", "--porcelain", "-z"])
            .bytes()?;
        let mut branches = BTreeMap::new();
        let mut worktree = PathBuf::new();
        for field in fields(&listing) {
            if let Some(path) = field.strip_prefix(b"worktree ") {
                worktree = to_path(path);
            } else if let Some(branch) = field.strip_prefix(b"branch ")
                && worktree != own
            {
                branches.insert(
                    String::from_utf8_lossy(branch).into_owned(),
                    worktree.clone(),
                );
            }
        }
        Ok(branches)
    }

    /// Gives the linked worktree whose own git directory is `own` settings that override this
    /// repository's. That needs `extensions.worktreeConfig`, which is turned on as git itself does it.
    pub fn set_for_worktree(&self, own: &Path, settings: &[Setting]) -> Result<()> {
        for Setting { key, value } in settings {
            set_in_file(
                &own.join("config.worktree"),
                key,
                std::slice::from_ref(value),
            )?;
        }
        let shared_file = self.git_dir.join("config");
        let shared = Settings::in_text(&std::fs::read(&shared_file).unwrap_or_default())?;
        if shared.is_on("extensions.worktreeconfig") {
            return Ok(());
        }
        // These would begin to apply to every worktree, so they move to the main one's own file.
        let of_main = [
            ("core.bare", shared.is_on("core.bare").then_some("true")),
            ("core.worktree", shared.get("core.worktree")),
        ];
        let moved: Vec<_> = of_main
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?.to_owned())))
            .collect();
        for (key, value) in &moved {
            set_in_file(
                &self.git_dir.join("config.worktree"),
                key,
                std::slice::from_ref(value),
            )?;
        }
        set_in_file(
            &shared_file,
            "extensions.worktreeConfig",
            &["true".to_owned()],
        )?;
        moved
            .iter()
            .try_for_each(|(key, _)| set_in_file(&shared_file, key, &[]))
    }

    /// Clones into `path` with nothing checked out, and with no file shared with this repository.
    pub fn clone_into(&self, path: &Path) -> Result<()> {
        let git = self
            .anywhere()
            .config("protocol.file.allow", "always")
            .config("safe.bareRepository", "all");
        let clone = [
            "clone",
            "--quiet",
            "--no-checkout",
            "--origin=origin",
            "--template=",
            "--no-hardlinks",
            "--no-recurse-submodules",
        ];
        // git packs everything again to stop borrowing, so it is asked only if that is needed.
        let borrows = self
            .git_dir
            .join("objects/info/alternates")
            .metadata()
            .is_ok_and(|found| found.len() > 0);
        git.args(clone)
            .args(borrows.then_some("--dissociate"))
            .arg("--")
            .arg(self.git_dir)
            .arg(path)
            .run()
            .map(drop)
    }

    /// Puts the `HEAD` of a new clone at `commit`, on the new `branch` if there is one.
    pub fn start_at(&self, branch: Option<&str>, commit: &str) -> Result<()> {
        // A clone of a shallow repository has only what its branches reach.
        if self.commit(commit)?.is_none() {
            let git = self.git().config("protocol.file.allow", "always");
            git.args([
                "fetch",
                "--quiet",
                "--update-shallow",
                "--",
                "origin",
                commit,
            ])
            .run()?;
        }
        let Some(branch) = branch else {
            return self.set_head(&Head::Detached(commit.to_owned()));
        };
        let name = branch_ref(branch);
        self.offline().args(["update-ref", &name, commit]).run()?;
        self.set_head(&Head::Branch(name))
    }

    /// Fills the new work tree at `path`, which no agent has touched yet. This is its own git
    /// directory. Submodules stay empty.
    pub fn check_out(&self, path: &Path) -> Result<()> {
        let git = self
            .git()
            .config("checkout.workers", "0")
            .arg("--work-tree")
            .arg(path)
            .arg("-C")
            .arg(path);
        git.args([
            "read-tree",
            "--reset",
            "-u",
            "--no-recurse-submodules",
            "HEAD",
        ])
        .run()
        .map(drop)
    }
}
