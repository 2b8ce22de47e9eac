//! The user's repository that a workspace is made from, be it a checkout or bare.

use std::{
    collections::HashSet,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};

use crate::{
    Checkout, Directories,
    command::{Git, fields, path_list, text, to_path},
};

/// Prints what [`parse_filters`] reads, for the paths of its input.
pub(crate) const CHECK_FILTERS: [&str; 4] = ["check-attr", "-z", "--stdin", "filter"];

/// A checkout, or a bare repository's directory.
#[derive(Clone, Debug)]
pub struct Repository {
    path: PathBuf,
}

impl Repository {
    /// `None` if `path` is neither. A repository further up does not count.
    pub fn at(path: &Path) -> Option<Self> {
        let is_bare = || {
            !path.ends_with(".git")
                && path.join("HEAD").is_file()
                && path.join("objects").is_dir()
                && path.join("refs").is_dir()
        };
        (path.join(".git").exists() || is_bare()).then(|| Self {
            path: path.to_owned(),
        })
    }

    /// The repository that `path` is in, if any.
    pub fn around(path: &Path) -> Option<Self> {
        path.ancestors().find_map(Self::at)
    }

    /// The top of the checkout, or the bare directory.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where git keeps its data.
    pub fn directories(&self) -> Result<Directories> {
        match Checkout::at(&self.path) {
            Some(checkout) => checkout.directories(),
            None => Ok(Directories {
                own: self.path.clone(),
                common: self.path.clone(),
            }),
        }
    }

    /// Fails where git would refuse the repository, as it does one of another user's that
    /// `safe.directory` does not list. A git that is told the git directory makes no such check.
    pub fn check_owner(&self) -> Result<()> {
        let user = rustix::process::geteuid().as_raw();
        let is_mine = |path: &Path| {
            path.symlink_metadata()
                .is_ok_and(|found| found.uid() == user)
        };
        let Directories { own, common } = self.directories()?;
        if [&self.path, &self.path.join(".git"), &own, &common]
            .into_iter()
            .all(|path| is_mine(path))
        {
            return Ok(());
        }
        match self.git().args(["rev-parse", "--git-dir"]).run() {
            Ok(_) => Ok(()),
            Err(error) => Err(Reason::NOT_A_REPOSITORY.error(error.message())),
        }
    }

    /// Whether it has no work tree.
    pub fn is_bare(&self) -> Result<bool> {
        Ok(self
            .git()
            .args(["rev-parse", "--is-bare-repository"])
            .run()?
            == "true")
    }

    /// The files, tracked or not, that match `patterns`, which are lines of a `.gitignore`.
    pub fn files_matching(&self, patterns: &[String]) -> Result<Vec<PathBuf>> {
        self.list_matching(patterns, &["--others", "--cached"])
    }

    /// The ignored files that match `patterns`.
    pub fn ignored_files_matching(&self, patterns: &[String]) -> Result<Vec<PathBuf>> {
        let mut files = self.list_matching(patterns, &["--others"])?;
        if !files.is_empty() {
            let ignored: HashSet<_> = self.ignored_files_in(Path::new("."))?.into_iter().collect();
            files.retain(|file| ignored.contains(file));
        }
        Ok(files)
    }

    /// The ignored files below `directory`, which is relative to the top like them.
    pub fn ignored_files_in(&self, directory: &Path) -> Result<Vec<PathBuf>> {
        let list = [
            "--literal-pathspecs",
            "ls-files",
            "-z",
            "--others",
            "--ignored",
            "--exclude-standard",
            "--",
        ];
        let listing = self.git().args(list).arg(directory).bytes()?;
        Ok(fields(&listing).map(to_path).collect())
    }

    /// The paths that are staged, changed or untracked.
    pub fn uncommitted_paths(&self) -> Result<Vec<PathBuf>> {
        let status = [
            "--no-optional-locks",
            "status",
            "--porcelain",
            "-z",
            "--untracked-files=all",
            "--no-renames",
            "--ignore-submodules=all",
        ];
        let listing = self.git().args(status).bytes()?;
        let mut paths: Vec<_> = fields(&listing)
            .filter_map(|entry| entry.get(3..))
            .map(to_path)
            .collect();
        paths.sort();
        paths.dedup();
        Ok(paths)
    }

    /// Those of `paths` to which the attributes give a filter, each with the filter's name.
    pub fn filters_of(&self, paths: &[PathBuf]) -> Result<Vec<(PathBuf, String)>> {
        let git = self.git().args(CHECK_FILTERS);
        Ok(parse_filters(&git.reading(path_list(paths)?).bytes()?))
    }

    fn list_matching(&self, patterns: &[String], kinds: &[&str]) -> Result<Vec<PathBuf>> {
        if patterns.is_empty() || self.is_bare()? {
            return Ok(Vec::new());
        }
        let excludes = patterns
            .iter()
            .map(|pattern| format!("--exclude={pattern}"));
        let git = self
            .git()
            .args(["ls-files", "-z", "--ignored"])
            .args(kinds)
            .args(excludes);
        Ok(fields(&git.bytes()?).map(to_path).collect())
    }

    pub(crate) fn git(&self) -> Git {
        crate::source::without_hooks()
            .env(
                "GIT_CEILING_DIRECTORIES",
                self.path.parent().unwrap_or(&self.path),
            )
            .arg("-C")
            .arg(&self.path)
    }
}

/// Each path that has a filter, with the filter's name.
pub(crate) fn parse_filters(answers: &[u8]) -> Vec<(PathBuf, String)> {
    let answers: Vec<&[u8]> = answers.split(|&byte| byte == 0).collect();
    let pairs = answers
        .as_chunks()
        .0
        .iter()
        .map(|[path, _, name]| (to_path(path), text(name)));
    pairs.filter(|(_, name)| name != "unspecified").collect()
}
