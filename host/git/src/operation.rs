//! A merge, a rebase or the like that git has begun and not finished.

use std::{fmt, path::Path};

use paddock_common::nofollow;
use serde::{Deserialize, Serialize};

/// What git is in the middle of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Operation {
    /// `git am`
    Am,
    /// `git bisect`
    Bisect,
    /// `git cherry-pick`
    CherryPick,
    /// `git merge`
    Merge,
    /// `git rebase`
    Rebase,
    /// `git revert`
    Revert,
    /// Files are left unmerged, as by `git stash pop`.
    Conflict,
}

/// The file in the git directory that shows each. A rebase may also have those of the later ones.
const MARKS: [(&str, Operation); 8] = [
    ("rebase-apply/applying", Operation::Am),
    ("rebase-apply", Operation::Rebase),
    ("rebase-merge", Operation::Rebase),
    ("MERGE_HEAD", Operation::Merge),
    ("REVERT_HEAD", Operation::Revert),
    ("CHERRY_PICK_HEAD", Operation::CherryPick),
    ("sequencer", Operation::CherryPick),
    ("BISECT_START", Operation::Bisect),
];

impl Operation {
    /// What is under way in the git directory at the real path `git_dir`. No link is followed.
    pub fn under_way_in(git_dir: &Path) -> Option<Self> {
        let is_there = |name: &str| nofollow::metadata(&git_dir.join(name)).is_some();
        let found = MARKS.into_iter().find(|(name, _)| is_there(name));
        found.map(|(_, operation)| operation)
    }

    /// What ends it, as a phrase.
    pub fn way_out(self) -> String {
        match self {
            Self::Bisect => "run `git bisect reset`".to_owned(),
            Self::Conflict => "resolve the conflicts and `git add` the files".to_owned(),
            _ => format!("run `git {self} --continue` or `git {self} --abort`"),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Am => "am",
            Self::Bisect => "bisect",
            Self::CherryPick => "cherry-pick",
            Self::Merge => "merge",
            Self::Rebase => "rebase",
            Self::Revert => "revert",
            Self::Conflict => "conflict",
        })
    }
}
