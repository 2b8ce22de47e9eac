use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store};

use crate::command::Git;

/// A working tree with its `.git`.
#[derive(Clone, Debug)]
pub struct Checkout {
    path: PathBuf,
}

/// A checkout's git directories. They differ only for a linked worktree.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Directories {
    /// Its index and `HEAD`.
    pub own: PathBuf,
    /// The objects, branches and configuration.
    pub common: PathBuf,
}

impl Checkout {
    /// `None` if `path` has no `.git`. A repository further up does not count.
    pub fn at(path: &Path) -> Option<Self> {
        path.join(".git").exists().then(|| Self {
            path: path.to_owned(),
        })
    }

    /// The top of the working tree.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The checkout that `path` is in, if any.
    pub fn around(path: &Path) -> Option<Self> {
        path.ancestors().find_map(Self::at)
    }

    /// Where git keeps this checkout's data, going by its files alone.
    pub fn directories(&self) -> Result<Directories> {
        let pointer = |file: &Path| -> Result<Option<PathBuf>> {
            let Some(text) = store::read(file, 8 << 10, Reason::IO_FAILED)? else {
                return Ok(None);
            };
            let target = OsStr::from_bytes(
                text.strip_prefix(b"gitdir: ")
                    .unwrap_or(&text)
                    .trim_ascii_end(),
            );
            file.with_file_name(target)
                .canonicalize()
                .cannot("follow", file)
                .map(Some)
        };
        let dot_git = self.path.join(".git");
        let own = if dot_git.is_dir() {
            dot_git
        } else {
            pointer(&dot_git)?.unwrap_or(dot_git)
        };
        Ok(Directories {
            common: pointer(&own.join("commondir"))?.unwrap_or_else(|| own.clone()),
            own,
        })
    }

    /// The path of the worktree whose own git directory is `git_dir`, as the repository has it.
    pub fn of_registration(git_dir: &Path) -> Option<PathBuf> {
        let text = store::read(&git_dir.join("gitdir"), 8 << 10, Reason::IO_FAILED)
            .ok()?
            .filter(|text| !text.is_empty())?;
        Some(store::real_path(
            git_dir
                .join(OsStr::from_bytes(text.trim_ascii_end()))
                .parent()?,
        ))
    }

    /// The linked worktrees that still exist.
    pub fn linked_worktrees(&self) -> Result<Vec<PathBuf>> {
        let listing = self
            .git()
            .args(["worktree", "list", "--porcelain", "-z"])
            .run()?;
        let paths = listing
            .split('\0')
            .filter_map(|field| field.strip_prefix("worktree "))
            .skip(1);
        Ok(paths
            .map(PathBuf::from)
            .filter(|path| path.join(".git").exists())
            .collect())
    }

    /// Reconnects `worktrees` after they or this checkout have moved.
    pub fn repair_worktrees(&self, worktrees: &[PathBuf]) -> Result<()> {
        self.git()
            .args(["worktree", "repair", "--"])
            .args(worktrees)
            .run()
            .map(drop)
    }

    /// git, kept from wandering up to another repository if this one's `.git` is broken.
    pub(crate) fn git(&self) -> Git {
        Git::new()
            .env(
                "GIT_CEILING_DIRECTORIES",
                self.path.parent().unwrap_or(&self.path),
            )
            .arg("-C")
            .arg(&self.path)
    }
}
