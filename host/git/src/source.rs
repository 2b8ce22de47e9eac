//! Commands in the user's own repository, on behalf of an agent's workspace.

use std::{
    ffi::OsStr,
    fs::File,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};

use crate::{Checkout, command::Git};

/// A repository whose settings are the user's, so that git may run in it unconfined. None of the
/// user's hooks run, though: an agent's workspace is not the user's checkout.
#[derive(Debug)]
pub struct Source<'a> {
    git_dir: &'a Path,
    lock: Option<&'a File>,
}

/// The settings that apply to commands in a checkout.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GitSettings {
    /// `GIT_AUTHOR_NAME` and its three relatives, or nothing if any is unknown.
    pub identity: Vec<(&'static str, String)>,
    /// `core.hooksPath`, as it is written.
    pub hooks_path: Option<PathBuf>,
}

impl<'a> Source<'a> {
    /// The repository whose git directory is `git_dir`.
    pub fn new(git_dir: &'a Path) -> Self {
        Self {
            git_dir,
            lock: None,
        }
    }

    /// Each git keeps `lock` open, so that it is held until they end, even if paddock is killed.
    #[must_use]
    pub fn holding(self, lock: &'a File) -> Self {
        Self {
            lock: Some(lock),
            ..self
        }
    }

    /// The commit that `revision` names, if any.
    pub fn commit(&self, revision: &str) -> Result<Option<String>> {
        self.git()
            .args([
                "rev-parse",
                "--verify",
                "--quiet",
                "--end-of-options",
                &format!("{revision}^{{commit}}"),
            ])
            .query()
    }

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
            "in use by a paddock agent",
        ]);
        let git = match branch {
            Some(branch) => git.args(["--no-track", "-b", branch]),
            None => git.arg("--detach"),
        };
        git.arg("--").arg(path).arg(commit).run().map(drop)
    }

    /// Clones into `path` with nothing checked out, and with no file shared with this repository.
    pub fn clone_into(&self, path: &Path, branch: Option<&str>, commit: &str) -> Result<()> {
        let clone = self.quiet().config("protocol.file.allow", "always").args([
            "clone",
            "--quiet",
            "--no-checkout",
            "--origin=origin",
            "--template=",
        ]);
        clone
            .args([
                "--no-hardlinks",
                "--dissociate",
                "--no-recurse-submodules",
                "--",
            ])
            .arg(self.git_dir)
            .arg(path)
            .run()?;
        let git = || self.quiet().arg("-C").arg(path);
        // A clone of a shallow repository has only what its branches reach.
        if git().args(["cat-file", "-e", commit]).run().is_err() {
            git()
                .config("protocol.file.allow", "always")
                .args([
                    "fetch",
                    "--quiet",
                    "--update-shallow",
                    "--",
                    "origin",
                    commit,
                ])
                .run()?;
        }
        match branch.map(|branch| format!("refs/heads/{branch}")) {
            Some(branch) => git()
                .args(["update-ref", &branch, commit])
                .run()
                .and_then(|_| git().args(["symbolic-ref", "HEAD", &branch]).run()),
            None => git()
                .args(["update-ref", "--no-deref", "HEAD", commit])
                .run(),
        }
        .map(drop)
    }

    /// Fills a new worktree or clone, which no agent has touched yet. Submodules stay empty.
    pub fn check_out(&self, path: &Path) -> Result<()> {
        let git = self
            .quiet()
            .config("checkout.workers", "0")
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

    /// The full name and the object of each ref under `prefix`.
    pub fn refs(&self, prefix: &str) -> Result<Vec<(String, String)>> {
        let listing = self
            .git()
            .args([
                "for-each-ref",
                "--format=%(refname) %(objectname)",
                "--",
                prefix,
            ])
            .run()?;
        Ok(listing
            .lines()
            .filter_map(|line| line.split_once(' '))
            .map(|(name, id)| (name.to_owned(), id.to_owned()))
            .collect())
    }

    /// Whether `commit` is here and can be reached from `base` or from a ref, not counting the refs
    /// under `apart_from`.
    pub fn keeps(&self, commit: &str, base: &str, apart_from: Option<&str>) -> bool {
        let git = self
            .git()
            .args(["rev-list", "--max-count=1", commit, "--not"])
            .args(apart_from.map(|prefix| format!("--exclude={prefix}*")));
        git.args(["--glob=refs/*", "--ignore-missing", base, "--"])
            .run()
            .is_ok_and(|stray| stray.is_empty())
            && self.commit(commit).is_ok_and(|found| found.is_some())
    }

    /// Whether any ref or worktree reaches a commit that no remote-tracking ref does.
    pub fn has_unpushed_commits(&self) -> Result<bool> {
        Ok(!self
            .git()
            .args([
                "rev-list",
                "--max-count=1",
                "--all",
                "--not",
                "--remotes",
                "--",
            ])
            .run()?
            .is_empty())
    }

    /// Makes a branch that does not exist yet.
    pub fn create_branch(&self, branch: &str, commit: &str) -> Result<()> {
        self.git()
            .args([
                "update-ref",
                "--no-deref",
                &format!("refs/heads/{branch}"),
                commit,
                "",
            ])
            .run()
            .map(drop)
    }

    /// Deletes the ref itself, even if it was made to point to another.
    pub fn delete_ref(&self, name: &str) -> Result<()> {
        self.git()
            .config("core.packedRefsTimeout", "10000")
            .args(["update-ref", "--no-deref", "-d", "--", name])
            .run()
            .map(drop)
    }

    /// Fast-forwards or makes `branch` at `commit`, taking its objects from an untrusted bundle.
    pub fn fetch(&self, bundle: Option<&Path>, commit: &str, branch: &str) -> Result<()> {
        let target = format!("refs/heads/{branch}");
        if Git::new()
            .args(["check-ref-format", &target])
            .query()?
            .is_none()
        {
            return Err(Reason::USAGE.error(format!("{branch:?} is not a name for a branch")));
        }
        let git = self
            .git()
            .config("transfer.fsckObjects", "true")
            .config("protocol.file.allow", "always");
        let git = git.args([
            "fetch",
            "--no-tags",
            "--no-write-fetch-head",
            "--no-recurse-submodules",
            "--no-auto-gc",
            "--no-prune",
            "--",
        ]);
        git.arg(bundle.unwrap_or(self.git_dir))
            .arg(format!(
                "{}:{target}",
                if bundle.is_some() { "HEAD" } else { commit }
            ))
            .run()
            .map(drop)
    }

    fn git(&self) -> Git {
        self.quiet().arg("--git-dir").arg(self.git_dir)
    }

    fn quiet(&self) -> Git {
        let git = Git::new()
            .config("core.hooksPath", "/dev/null")
            .config("core.fsmonitor", "false")
            .config("submodule.recurse", "false");
        git.config("safe.bareRepository", "all").holding(self.lock)
    }
}

impl Checkout {
    /// The files that match `patterns`, which are lines of a `.gitignore`.
    pub fn files_matching(&self, patterns: &[String], only_ignored: bool) -> Result<Vec<PathBuf>> {
        let list = |options: &[String]| -> Result<Vec<PathBuf>> {
            let git = self
                .git()
                .config("core.fsmonitor", "false")
                .args(["ls-files", "-z", "--others", "--ignored"])
                .args(options);
            Ok(git
                .bytes()?
                .split(|&byte| byte == 0)
                .filter(|name| !name.is_empty())
                .map(|name| OsStr::from_bytes(name).into())
                .collect())
        };
        if patterns.is_empty() {
            return Ok(Vec::new());
        }
        let excludes = patterns
            .iter()
            .map(|pattern| format!("--exclude={pattern}"));
        let mut files = list(
            &excludes
                .chain((!only_ignored).then(|| "--cached".to_owned()))
                .collect::<Vec<_>>(),
        )?;
        if only_ignored && !files.is_empty() {
            let ignored: std::collections::HashSet<_> = list(&["--exclude-standard".to_owned()])?
                .into_iter()
                .collect();
            files.retain(|file| ignored.contains(file));
        }
        Ok(files)
    }
}

impl GitSettings {
    /// What git's configuration says in `directory`, `includeIf` and all. Reading it runs nothing.
    pub fn in_directory(directory: &Path) -> Result<Self> {
        const KEYS: &str = r"^((user|author|committer)\.(name|email)|core\.hookspath)$";
        let listing = Git::new()
            .arg("-C")
            .arg(directory)
            .args(["config", "--null", "--get-regexp", KEYS])
            .query()?
            .unwrap_or_default();
        let get = |key: &str| {
            listing
                .split('\0')
                .filter_map(|entry| entry.strip_prefix(key)?.strip_prefix('\n'))
                .next_back()
                .filter(|value| !value.is_empty())
        };
        let identity = [
            ("GIT_AUTHOR_NAME", "author.name", "user.name"),
            ("GIT_AUTHOR_EMAIL", "author.email", "user.email"),
            ("GIT_COMMITTER_NAME", "committer.name", "user.name"),
            ("GIT_COMMITTER_EMAIL", "committer.email", "user.email"),
        ]
        .into_iter()
        .map(|(variable, own, shared)| {
            Some((variable, get(own).or_else(|| get(shared))?.to_owned()))
        });
        Ok(Self {
            identity: identity.collect::<Option<_>>().unwrap_or_default(),
            hooks_path: get("core.hookspath").map(PathBuf::from),
        })
    }
}
