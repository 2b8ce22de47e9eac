//! Making commits and merging them, with no work tree. All that is made stays in the scratch directory.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow};

use super::Inspection;
use crate::{
    CommitId, Description, TreeId,
    command::{fields, input, text, to_path},
    index::is_inside,
};

/// What merging two commits gives.
#[derive(Clone, Debug)]
pub struct Merge {
    /// If there are conflicts, it has git's markers.
    pub tree: TreeId,
    /// `None` if the merge is clean. A conflict between directories may name no path.
    pub conflicts: Option<Vec<PathBuf>>,
}

impl Merge {
    /// The tree, if the merge is clean.
    pub fn if_clean(self) -> Option<TreeId> {
        self.conflicts.is_none().then_some(self.tree)
    }
}

impl Inspection {
    /// Makes a commit. `identity` has git's variables for the committer, and for an author that
    /// `description` lacks.
    pub fn commit(
        &self,
        tree: &TreeId,
        parents: &[CommitId],
        description: &Description,
        identity: &[(String, OsString)],
    ) -> Result<CommitId> {
        let mut git = self.git().config(
            "i18n.commitEncoding",
            description.encoding.as_deref().unwrap_or("UTF-8"),
        );
        for (name, value) in identity {
            git = git.env(name, value);
        }
        for (name, value) in description.author_variables().into_iter().flatten() {
            git = git.env(name, value);
        }
        let parents = parents.iter().flat_map(|parent| ["-p", parent]);
        let git = git
            .args(["commit-tree", "--no-gpg-sign"])
            .args(parents)
            .arg(tree);
        self.id(git, Some(input(&description.message)?))
    }

    /// A commit that only stands for `tree` in a merge. Its parents decide what the merge takes for its
    /// base, which git before 2.40 cannot be told in any other way.
    pub fn stand_in(&self, tree: &TreeId, parents: &[CommitId]) -> Result<CommitId> {
        let identity = [
            "AUTHOR_NAME",
            "AUTHOR_EMAIL",
            "COMMITTER_NAME",
            "COMMITTER_EMAIL",
        ]
        .map(|name| (format!("GIT_{name}"), "paddock".into()));
        self.commit(
            tree,
            parents,
            &Description::new("A snapshot of an agent's files"),
            &identity,
        )
    }

    /// Merges two commits as `git merge` would. It needs git 2.38.
    pub fn merge(&self, ours: &CommitId, theirs: &CommitId) -> Result<Merge> {
        let options = [
            "--write-tree",
            "-z",
            "--name-only",
            "--no-messages",
            "--allow-unrelated-histories",
        ];
        let git = self
            .git_in(&self.merge_directory())
            .arg("merge-tree")
            .args(options)
            .args([ours, theirs]);
        let (is_clean, answer) = self.ask(git)?;
        let mut fields = fields(&answer);
        Ok(Merge {
            tree: text(fields.next().unwrap_or_default()).try_into()?,
            conflicts: (!is_clean).then(|| fields.map(to_path).collect()),
        })
    }

    /// Has later merges go by this `.gitattributes`, which is at the relative `path`. No other one counts.
    pub fn add_merge_attributes(&self, path: &Path, content: &[u8]) -> Result<()> {
        if !is_inside(path) {
            return Ok(());
        }
        nofollow::replace(&self.merge_directory().join(path), 0o666, content)
    }

    /// Where merges run. A merge driver needs a directory that it can write.
    fn merge_directory(&self) -> PathBuf {
        self.scratch().join("merging")
    }
}
