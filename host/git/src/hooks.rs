//! Having a repository's hooks judge a commit, as one command for a sandbox.

use std::{ffi::OsString, path::Path};

use crate::TreeId;

/// The hooks that can refuse a commit or change its message.
pub const COMMIT_HOOKS: [&str; 4] = [
    "pre-merge-commit",
    "pre-commit",
    "prepare-commit-msg",
    "commit-msg",
];

/// Its arguments are the message, and then options for git. Stdout has only the result.
const SCRIPT: &str = r#"message=$1; shift
if [ -e "$(git rev-parse --git-path MERGE_HEAD)" ]; then
  git "$@" hook run --ignore-missing pre-merge-commit >&2 || exit
fi
git "$@" commit --quiet --allow-empty --no-gpg-sign --message="$message" >&2 &&
  git log -1 --no-show-signature --encoding=UTF-8 --format=%T%n%B"#;

/// What the hooks have made of a commit.
#[derive(Clone, Debug)]
pub struct HookedCommit {
    /// A formatter may have changed the files.
    pub tree: TreeId,
    /// A hook may have added to it.
    pub message: String,
}

impl HookedCommit {
    /// The command that commits the index, with the hooks in `directory` or else the repository's own.
    pub fn command(message: &str, directory: Option<&Path>) -> Vec<OsString> {
        let mut words = [
            "sh",
            "-c",
            SCRIPT,
            "paddock",
            message,
            "-c",
            "gc.auto=0",
            "-c",
            "maintenance.auto=false",
        ]
        .map(OsString::from)
        .to_vec();
        if let Some(directory) = directory {
            words.push("-c".into());
            words.push(OsString::from_iter([
                "core.hooksPath=".as_ref(),
                directory.as_os_str(),
            ]));
        }
        words
    }

    /// Reads what that command has printed.
    pub fn parse(stdout: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(stdout);
        let (tree, message) = text.split_once('\n')?;
        Some(Self {
            tree: tree.to_owned().try_into().ok()?,
            message: message.trim().to_owned(),
        })
    }
}
