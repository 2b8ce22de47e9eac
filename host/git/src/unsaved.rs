//! What would be lost with a checkout's folder.

use std::path::{Path, PathBuf};

use paddock_common::{IoContext, Result, store};

use crate::{Checkout, GitLink, RefFiles, WorkTree, command::Git, modules::subdirectories};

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
            for what in tree.unsaved_files(&trees)? {
                note(tree.path(), &what);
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

    /// `checked` are the work trees that are looked at too.
    fn unsaved_files(&self, checked: &[Self]) -> Result<Vec<String>> {
        if self.is_bare() {
            let has_files = self.has_loose_files()?;
            return Ok(Vec::from_iter(
                has_files.then(|| "files beside the worktrees".to_owned()),
            ));
        }
        let changes = self.changes()?;
        let overlooked = self.overlooked()?;
        let is_checked = |path: &PathBuf| {
            checked
                .iter()
                .any(|tree| tree.path() == self.path().join(path))
        };
        let own = store::real_path(&self.directories()?.own);
        let kinds = [
            (changes.paths().next().is_some(), "uncommitted changes"),
            (
                !RefFiles(&own).autostashes()?.is_empty(),
                "changes that an unfinished rebase or merge has put aside",
            ),
            (
                !overlooked.files.is_empty(),
                "files whose changes git is told to overlook",
            ),
            (
                !overlooked.submodules.iter().all(is_checked),
                "files in the place of a submodule",
            ),
        ];
        let found = kinds
            .into_iter()
            .filter(|(is_there, _)| *is_there)
            .map(|(_, kind)| kind.to_owned());
        let unreadable = changes
            .unreadable
            .first()
            .map(|why| format!("content that cannot be checked ({why})"));
        Ok(found.chain(unreadable).collect())
    }

    /// Whether the folder of a bare repository holds any file outside it and its worktrees.
    fn has_loose_files(&self) -> Result<bool> {
        let mut known = self.linked_worktrees()?;
        known.push(self.directories()?.common);
        known.push(self.path().join(".git"));
        has_file_outside(self.path(), &known)
    }
}

impl WorkTree for Checkout {
    fn top(&self) -> &Path {
        self.path()
    }

    fn read(&self, arguments: &[&str]) -> Result<(Vec<u8>, String)> {
        let git = self
            .git()
            .env("LC_ALL", "C")
            .config("core.fsmonitor", "false");
        git.arg("--no-optional-locks")
            .args(arguments)
            .bytes_and_warnings()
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
