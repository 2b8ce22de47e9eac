//! Comparing commits and trees.

use std::{io::Write, path::PathBuf};

use paddock_common::{Result, nofollow};

use super::Inspection;
use crate::{
    command::{Git, fields, parse_counts, text, to_path},
    names::is_id,
};

/// How many of a branch's later commits are tried as the one that squashed some work.
const SQUASHES_TRIED: usize = 20;
/// More paths than this are not put on a command line.
const MOST_PATHS: usize = 50;

impl Inspection {
    /// Writes the change from one tree to another, as a patch that `git apply` takes.
    pub fn patch(&self, from: &str, to: &str, output: &mut dyn Write) -> Result<()> {
        self.run(
            self.compare()
                .args(["--find-renames", "--patch", "--binary", from, to]),
            None,
            output,
        )
    }

    /// Writes what `git diff --stat` would.
    pub fn stat(&self, from: &str, to: &str, output: &mut dyn Write) -> Result<()> {
        self.run(
            self.compare().args(["--find-renames", "--stat", from, to]),
            None,
            output,
        )
    }

    /// How many lines are added, and how many are deleted.
    pub fn lines_changed(&self, from: &str, to: &str) -> Result<(u64, u64)> {
        let table = text(
            &self.capture(
                self.compare()
                    .args(["--find-renames", "--numstat", from, to]),
                None,
            )?,
        );
        // A binary file has `-` in both columns.
        let sum = |column: usize| {
            let counts = table
                .lines()
                .filter_map(|line| line.split('\t').nth(column)?.parse().ok());
            counts.fold(0, u64::saturating_add)
        };
        Ok((sum(0), sum(1)))
    }

    /// The paths in which two trees differ.
    pub fn differing_paths(&self, from: &str, to: &str) -> Result<Vec<PathBuf>> {
        self.paths(self.compare().args(["-z", "--name-only", from, to]))
    }

    /// The paths that are changed by the commits which `tip` has and `known` lacks.
    pub fn paths_in_history(&self, known: &str, tip: &str) -> Result<Vec<PathBuf>> {
        let log = [
            "log",
            "-z",
            "--format=",
            "--name-only",
            "--no-renames",
            "--diff-merges=combined",
            "--ignore-submodules=none",
        ];
        let mut paths = self.paths(self.git().args(log).args([tip, "--not", known, "--"]))?;
        paths.sort();
        paths.dedup();
        Ok(paths)
    }

    /// The newest commit of `tip` that one of `others` has too.
    pub fn merge_base(&self, tip: &str, others: &[String]) -> Result<Option<String>> {
        let answer = self.query(self.git().args(["merge-base", tip]).args(others))?;
        Ok(answer.filter(|id| is_id(id)))
    }

    /// How many commits only `tip` has, and how many only `other` has.
    pub fn ahead_and_behind(&self, tip: &str, other: &str) -> Result<(u64, u64)> {
        let count = self.git().args([
            "rev-list",
            "--left-right",
            "--count",
            &format!("{tip}...{other}"),
            "--",
        ]);
        parse_counts(&text(&self.capture(count, None)?))
    }

    /// Whether `tree`, committed on top of `parent`, would conflict with `other`. It needs git 2.38.
    pub fn would_conflict(&self, parent: &str, tree: &str, other: &str) -> Result<bool> {
        let git = self
            .git()
            .config("user.name", "paddock")
            .config("user.email", "paddock@localhost");
        let commit = self.id(
            git.args(["commit-tree", "--no-gpg-sign", "-m", "trial", "-p", parent])
                .arg(format!("{tree}^{{tree}}")),
            None,
        )?;
        Ok(self.merged_tree(other, &commit)?.is_none())
    }

    /// Whether the commit `branch` has taken in what `tip` changes, by squash, rebase or cherry-pick.
    pub fn holds_change_of(&self, branch: &str, tip: &str) -> Result<bool> {
        let Some(base) = self.merge_base(tip, &[branch.to_owned()])? else {
            return Ok(false);
        };
        let changed = self.differing_paths(&base, tip)?;
        // Commits that change nothing are in no other commit.
        if changed.is_empty() {
            return Ok(false);
        }
        let unpicked = [
            "rev-list",
            "--cherry-pick",
            "--right-only",
            &format!("{branch}...{tip}"),
            "--",
        ];
        if self.capture(self.git().args(unpicked), None)?.is_empty() {
            return Ok(true);
        }
        // The branch may have changed the same lines again since, so its earlier commits count too.
        let list = self.git().args([
            "--literal-pathspecs",
            "rev-list",
            "--reverse",
            branch,
            "--not",
            &base,
            "--",
        ]);
        let touching = text(&self.capture(list.args(changed.iter().take(MOST_PATHS)), None)?);
        if touching.is_empty() {
            return Ok(false);
        }
        let earlier = touching
            .lines()
            .filter(|id| is_id(id) && *id != branch)
            .take(SQUASHES_TRIED);
        for commit in [branch].into_iter().chain(earlier) {
            if let Some(tree) = self.merged_tree(commit, tip)?
                && self.differing_paths(commit, &tree)?.is_empty()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// `None` if the two conflict. Attributes are overridden, since with `merge=ours` any change would
    /// seem to be there already.
    fn merged_tree(&self, ours: &str, theirs: &str) -> Result<Option<String>> {
        let attributes = self.scratch.path().join("info/attributes");
        let old = nofollow::read(&attributes, 16 << 20)?.unwrap_or_default();
        let write = |content: &[u8]| nofollow::replace(&attributes, 0o666, content);
        write(b"* merge=text\n")?;
        let answer = self.query(self.git().args([
            "merge-tree",
            "--write-tree",
            "--no-messages",
            ours,
            theirs,
        ]));
        write(&old)?;
        Ok(answer?.filter(|tree| is_id(tree)))
    }

    fn compare(&self) -> Git {
        self.git().args([
            "diff-tree",
            "-r",
            "--no-ext-diff",
            "--no-textconv",
            "--ignore-submodules=none",
        ])
    }

    fn paths(&self, git: Git) -> Result<Vec<PathBuf>> {
        Ok(fields(&self.capture(git, None)?).map(to_path).collect())
    }
}
