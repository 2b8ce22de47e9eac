//! Commands in a git directory that no agent can write, on behalf of an agent's workspace.

mod checkouts;
mod history;
mod index;
mod lookup;
mod objects;
mod refs;

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use crate::command::Git;
pub use objects::is_partial;
pub use refs::{Listing, RefUpdate};

/// A repository whose settings are the user's or Paddock's, so that git may run in it unconfined. None
/// of the user's hooks run, though: an agent's workspace is not the user's checkout.
#[derive(Clone, Debug)]
pub struct Source<'a> {
    git_dir: &'a Path,
    lock: Option<&'a File>,
    borrowed: Option<PathBuf>,
    forgives_old_mistakes: bool,
}

impl<'a> Source<'a> {
    /// The repository whose git directory is at the absolute path `git_dir`.
    pub fn new(git_dir: &'a Path) -> Self {
        Self {
            git_dir,
            lock: None,
            borrowed: None,
            forgives_old_mistakes: false,
        }
    }

    /// A git that reads no input keeps `lock` open, so that it is held until that ends, even if
    /// Paddock is killed.
    #[must_use]
    pub fn holding(self, lock: &'a File) -> Self {
        Self {
            lock: Some(lock),
            ..self
        }
    }

    /// Lets questions name the objects of the store `objects` too. Nothing may be written meanwhile.
    #[must_use]
    pub fn also_reading(self, objects: PathBuf) -> Self {
        Self {
            borrowed: Some(objects),
            ..self
        }
    }

    /// Lets [`Self::import`] take the harmless flaws that the early history of many projects has.
    #[must_use]
    pub fn forgiving_old_mistakes(self) -> Self {
        Self {
            forgives_old_mistakes: true,
            ..self
        }
    }

    /// git with the repository's own idea of its work trees.
    fn git(&self) -> Git {
        self.anywhere()
            .config("safe.bareRepository", "all")
            .arg("--git-dir")
            .arg(self.git_dir)
    }

    /// git that opens no file of a work tree, and so runs no filter. It does not fetch an object that
    /// a partial clone lacks either, since an agent may have chosen the name.
    fn offline(&self) -> Git {
        let mut git = self
            .git()
            .env("GIT_ALLOW_PROTOCOL", "")
            .env("GIT_NO_LAZY_FETCH", "1")
            .env("GIT_NO_REPLACE_OBJECTS", "1");
        if let Some(objects) = &self.borrowed {
            let quoted = objects
                .to_string_lossy()
                .replace('\\', r"\\")
                .replace('"', "\\\"");
            git = git.env("GIT_ALTERNATE_OBJECT_DIRECTORIES", format!("\"{quoted}\""));
        }
        git.arg("--work-tree")
            .arg(self.git_dir)
            .arg("-C")
            .arg(self.git_dir)
    }

    fn anywhere(&self) -> Git {
        without_hooks().holding(self.lock)
    }
}

/// git that runs no hook and no file monitor, and stays out of submodules.
pub(crate) fn without_hooks() -> Git {
    Git::new()
        .config("core.hooksPath", "/dev/null")
        .config("core.fsmonitor", "false")
        .config("submodule.recurse", "false")
}
