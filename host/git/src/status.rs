use std::path::{Path, PathBuf};

use paddock_common::{Result, store};

use crate::{Checkout, modules::subdirectories};

/// The state of a working tree.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// `None` on a detached HEAD.
    pub branch: Option<String>,
    /// Whether anything is changed, staged or untracked.
    pub is_dirty: bool,
    /// Commits ahead of and behind the upstream, as of the last fetch. `None` without an upstream.
    pub ahead_behind: Option<(u64, u64)>,
    /// Whether it is a bare repository, which has no working tree but its linked worktrees.
    pub is_bare: bool,
}

impl Checkout {
    /// Takes no lock, starts no file monitor, and runs no git inside submodules, whose settings
    /// may not be the user's.
    pub fn status(&self) -> Result<Status> {
        let git = self
            .git()
            .config("core.fsmonitor", "false")
            .arg("--no-optional-locks");
        let report = git
            .args([
                "status",
                "--porcelain=v2",
                "--branch",
                "--untracked-files=normal",
                "--ignore-submodules=dirty",
            ])
            .run();
        let report = match report {
            Err(_) if self.is_bare() => {
                return Ok(Status {
                    is_bare: true,
                    ..Status::default()
                });
            }
            report => report?,
        };
        let header = |name| report.lines().find_map(|line| line.strip_prefix(name));
        let counts = header("# branch.ab +").and_then(|counts| counts.split_once(" -"));
        Ok(Status {
            branch: header("# branch.head ")
                .filter(|&head| head != "(detached)")
                .map(str::to_owned),
            is_dirty: report.lines().any(|line| !line.starts_with('#')),
            ahead_behind: counts
                .and_then(|(ahead, behind)| Some((ahead.parse().ok()?, behind.parse().ok()?))),
            is_bare: false,
        })
    }

    /// The working trees in this folder: itself, or for a bare repository the worktrees inside it.
    pub fn working_trees(&self) -> Result<Vec<Self>> {
        if !self.is_bare() {
            return Ok(vec![self.clone()]);
        }
        let top = store::real_path(self.path());
        let inside =
            |worktree: &PathBuf| Self::at(&self.path().join(worktree.strip_prefix(&top).ok()?));
        let mut worktrees = self.linked_worktrees()?;
        worktrees.sort();
        Ok(worktrees.iter().filter_map(inside).collect())
    }

    /// The checkout at `path`. If that folder is itself a bare repository, and so has no `.git`, then
    /// the worktrees inside it.
    pub fn all_at(path: &Path) -> Vec<Self> {
        if let Some(checkout) = Self::at(path) {
            return vec![checkout];
        }
        let top = store::real_path(path);
        let inside = |registration: &PathBuf| {
            let folder = Self::of_registration(registration)?;
            let worktree = Self::at(&path.join(folder.strip_prefix(&top).ok()?))?;
            (worktree.directories().ok()?.common == top).then_some(worktree)
        };
        let registrations = subdirectories(&path.join("worktrees")).unwrap_or_default();
        registrations.iter().filter_map(inside).collect()
    }

    pub(crate) fn is_bare(&self) -> bool {
        let answer = self.git().args(["rev-parse", "--is-bare-repository"]).run();
        answer.is_ok_and(|answer| answer == "true")
    }
}
