use std::path::{Path, PathBuf};

use paddock_core::Result;

use crate::command::Git;

/// A working tree with its `.git`.
#[derive(Clone, Debug)]
pub struct Checkout {
    path: PathBuf,
}

impl Checkout {
    /// `None` if `path` has no `.git`. A repository further up does not count.
    pub fn at(path: &Path) -> Option<Self> {
        path.join(".git").exists().then(|| Self { path: path.to_owned() })
    }

    /// The top of the working tree.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The URL of `origin` as it is stored, before any `insteadOf`.
    pub fn stored_origin(&self) -> Result<Option<String>> {
        let urls =
            self.git().args(["config", "--local", "--includes", "--get-all", "remote.origin.url"]).query()?;
        Ok(urls.and_then(|urls| urls.lines().next().map(str::to_owned)))
    }

    /// git, kept from wandering up to another repository if this one's `.git` is broken.
    pub(crate) fn git(&self) -> Git {
        Git::new()
            .env("GIT_CEILING_DIRECTORIES", self.path.parent().unwrap_or(&self.path))
            .arg("-C")
            .arg(&self.path)
    }
}
