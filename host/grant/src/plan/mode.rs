use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// The kind of a workspace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// An empty directory.
    Directory,
    /// A linked worktree, which shares the repository's objects.
    GitWorktree,
    /// A clone that shares nothing with the repository.
    Clone,
}

const MODES: [Mode; 3] = [Mode::Directory, Mode::GitWorktree, Mode::Clone];

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Directory => "directory",
            Self::GitWorktree => "git-worktree",
            Self::Clone => "clone",
        })
    }
}

impl FromStr for Mode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        MODES
            .into_iter()
            .find(|mode| mode.to_string() == text)
            .ok_or("expected directory, git-worktree or clone")
    }
}
