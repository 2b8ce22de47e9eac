//! Getting an agent's work ready for a fast-forward, as one command for its sandbox.

use std::{ffi::OsString, path::PathBuf};

/// Commits what is uncommitted, and then rebases.
#[derive(Clone, Debug, Default)]
pub struct Rebase {
    /// The commit that the work is to follow.
    pub onto: String,
    /// The commit that the work follows now, if `onto` no longer has that in its history.
    pub dropped_base: Option<String>,
    /// Whether the work becomes one commit.
    pub squash: bool,
    /// For the commit that is made.
    pub message: String,
    /// Untracked files that stay untracked.
    pub left_out: Vec<PathBuf>,
}

/// Why a [`Rebase`] was not done. The agent's earlier commits are then as they were.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RebaseFailure {
    /// A merge, a rebase or the like is under way.
    Unfinished,
    /// git or a hook refused the commit.
    CommitRefused,
    /// The paths on stdout conflict, one a line.
    Conflict,
    /// git has said why on stderr.
    Other,
}

impl Rebase {
    /// The command.
    pub fn argv(&self) -> Vec<OsString> {
        let dropped_base = self.dropped_base.as_deref().unwrap_or_default();
        let squash = if self.squash { "yes" } else { "" };
        let fixed = [
            "sh",
            "-c",
            include_str!("rebase.sh"),
            "paddock",
            &self.onto,
            dropped_base,
            squash,
            &self.message,
        ];
        let exclude =
            |path: &PathBuf| OsString::from_iter([":(exclude,literal)".as_ref(), path.as_os_str()]);
        fixed
            .into_iter()
            .map(OsString::from)
            .chain(self.left_out.iter().map(exclude))
            .collect()
    }

    /// What the command's exit status means.
    pub fn outcome(status: i32) -> Result<(), RebaseFailure> {
        Err(match status {
            0 => return Ok(()),
            10 => RebaseFailure::Unfinished,
            11 => RebaseFailure::CommitRefused,
            12 => RebaseFailure::Conflict,
            _ => RebaseFailure::Other,
        })
    }
}
