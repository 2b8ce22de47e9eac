//! What would be lost with a checkout's folder.

use std::path::{Path, PathBuf};

use paddock_common::{IoContext, Result, store};

use crate::{Checkout, GitLink, command::Git, modules::subdirectories};

impl Checkout {
    /// The kinds of work that exist only in this folder, each as a phrase. Ignored files are not work.
    pub fn unsaved_work(&self) -> Result<Vec<String>> {
        let top = store::real_path(self.path());
        let mut work = Vec::new();
        let mut note = |place: &Path, what: &str| {
            work.push(match place.strip_prefix(&top).unwrap_or(place) {
                inside if inside.as_os_str().is_empty() => what.to_owned(),
                inside => format!("{what} in {}", inside.display()),
            });
        };

        let mut trees = Vec::from_iter(Self::at(&top));
        for worktree in self.linked_worktrees()? {
            if worktree.starts_with(&top) {
                trees.extend(Self::at(&worktree));
            } else {
                note(&worktree, "a linked worktree");
            }
        }
        for what in unsaved_history(&store::real_path(&self.directories()?.common))? {
            note(&top, what);
        }
        for git_dir in self.submodule_git_dirs()? {
            let checkout = GitLink::of_submodule(&git_dir)?.and_then(|link| link.checkout());
            for what in unsaved_history(&git_dir)? {
                note(
                    checkout
                        .as_ref()
                        .map_or(&git_dir, |checkout| checkout.path()),
                    what,
                );
            }
            trees.extend(checkout.filter(|checkout| checkout.path().starts_with(&top)));
        }
        for tree in &trees {
            if let Some(what) = tree.unsaved_files()? {
                note(tree.path(), what);
            }
        }
        // git is not run in these, since anyone who could write a file here could have made them.
        for other in repositories_in(&top)? {
            if trees.iter().all(|tree| tree.path() != other) {
                note(&other, "another repository");
            }
        }
        Ok(work)
    }

    fn unsaved_files(&self) -> Result<Option<&'static str>> {
        let status = self.status()?;
        if status.is_dirty {
            return Ok(Some("uncommitted changes"));
        }
        if status.is_bare {
            return Ok(self
                .has_loose_files()?
                .then_some("files beside the worktrees"));
        }
        // `S` marks skip-worktree, and a small letter assume-unchanged.
        let listing = self
            .git()
            .config("core.fsmonitor", "false")
            .args(["ls-files", "-v", "-z"])
            .run()?;
        let mut entries = listing
            .split('\0')
            .filter_map(|entry| entry.split_once(' '));
        let hides_changes = entries.any(|(tag, path)| {
            (tag == "S" || tag.starts_with(char::is_lowercase)) && self.path().join(path).exists()
        });
        Ok(hides_changes.then_some("files whose changes git is told to overlook"))
    }

    /// Whether the folder of a bare repository holds any file outside it and its worktrees.
    fn has_loose_files(&self) -> Result<bool> {
        let mut known = self.linked_worktrees()?;
        known.push(self.directories()?.common);
        known.push(self.path().join(".git"));
        has_file_outside(self.path(), &known)
    }
}

fn has_file_outside(path: &Path, known: &[PathBuf]) -> Result<bool> {
    if known.iter().any(|known| known == path) {
        return Ok(false);
    }
    if path.is_symlink() || !path.is_dir() {
        return Ok(true);
    }
    for entry in path.read_dir().cannot("read", path)? {
        if has_file_outside(&entry.cannot("read", path)?.path(), known)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn unsaved_history(git_dir: &Path) -> Result<Vec<&'static str>> {
    // A submodule that is not checked out has no folder for git to change to.
    let git = || {
        Git::new()
            .env("GIT_DIR", git_dir)
            .env("GIT_WORK_TREE", git_dir)
    };
    let has_commits_beyond = |tips: &[String]| -> Result<bool> {
        let local = [
            "rev-list",
            "--max-count=1",
            "--ignore-missing",
            "--exclude=refs/stash",
            "--all",
        ];
        let first = git()
            .args(local)
            .args(["--not", "--remotes"])
            .args(tips)
            .run()?;
        Ok(!first.is_empty())
    };
    let mut work = Vec::new();
    // Tags, and the branches of a bare clone, leave no record of having been fetched.
    if has_commits_beyond(&[])? && has_commits_beyond(&tips_on_remotes(&git)?)? {
        work.push("commits that no remote has");
    }
    let stash = git().args(["rev-parse", "--verify", "--quiet", "refs/stash"]);
    work.extend(stash.query()?.map(|_| "a stash"));
    Ok(work)
}

/// The commits that the remotes' branches and tags are at. A remote that does not answer has none.
fn tips_on_remotes(git: &dyn Fn() -> Git) -> Result<Vec<String>> {
    let mut tips = Vec::new();
    for remote in git().arg("remote").run()?.lines() {
        let ask = git().config("protocol.ext.allow", "never");
        let listing = ask
            .args(["ls-remote", "--heads", "--tags", "--", remote])
            .run()
            .unwrap_or_default();
        let names = listing.lines().filter_map(|line| line.split('\t').next());
        tips.extend(
            names
                .filter(|name| name.bytes().all(|byte| byte.is_ascii_hexdigit()))
                .map(str::to_owned),
        );
    }
    Ok(tips)
}

/// Every folder below `top` that has a `.git`, be it ignored or not.
fn repositories_in(top: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    let mut unread = vec![top.to_owned()];
    while let Some(directory) = unread.pop() {
        if directory != top && directory.join(".git").exists() {
            found.push(directory.clone());
        }
        let inner = subdirectories(&directory)?.into_iter();
        unread.extend(inner.filter(|inner| !inner.ends_with(".git")));
    }
    Ok(found)
}
