//! Comparing commits and trees.

use std::{
    ffi::OsString,
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow};

use super::Inspection;
use crate::{
    CommitId, TreeId,
    command::{Git, fields, text, to_path},
    names::is_id,
};

const COMPARE: [&str; 5] = [
    "diff-tree",
    "-r",
    "--no-ext-diff",
    "--no-textconv",
    "--ignore-submodules=none",
];
/// How many of a branch's later commits are tried as the one that squashed some work.
const SQUASHES_TRIED: usize = 20;
/// More paths than this are not put on a command line.
const MOST_PATHS: usize = 50;

/// What a patch is of.
#[derive(Clone, Copy, Debug)]
pub struct Comparison<'a> {
    /// A tree or a commit.
    pub from: &'a str,
    /// Another.
    pub to: &'a str,
    /// git's patterns for the paths to show. Without any, all are shown.
    pub patterns: &'a [PathBuf],
    /// What goes before each path, as for a submodule.
    pub prefix: &'a Path,
}

/// A submodule at which two trees differ.
#[derive(Clone, Debug)]
pub struct MovedLink {
    /// Where it is in the tree.
    pub path: PathBuf,
    /// `None` if the first tree has no submodule there.
    pub old: Option<CommitId>,
    /// Its commit in the second.
    pub new: CommitId,
}

impl Inspection {
    /// Writes a patch that `git apply` takes.
    pub fn patch(&self, comparison: Comparison, output: &mut dyn Write) -> Result<()> {
        let prefix = |option: &str| {
            let mut word = OsString::from(option);
            word.push(comparison.prefix.join(""));
            word
        };
        let git = self.compare().args(["--patch", "--binary"]);
        let git = git.args([prefix("--src-prefix=a/"), prefix("--dst-prefix=b/")]);
        self.show(git, comparison, output)
    }

    /// Writes what `git diff --stat` would.
    pub fn stat(&self, comparison: Comparison, output: &mut dyn Write) -> Result<()> {
        self.show(self.compare().arg("--stat"), comparison, output)
    }

    fn show(&self, git: Git, comparison: Comparison, output: &mut dyn Write) -> Result<()> {
        let Comparison {
            from, to, patterns, ..
        } = comparison;
        self.run(
            git.args(["--find-renames", from, to, "--"]).args(patterns),
            None,
            output,
        )
    }

    /// The submodules that the second tree adds, or has at another commit.
    pub fn moved_links(&self, from: &str, to: &str) -> Result<Vec<MovedLink>> {
        let listing = self.capture(self.compare().args(["-z", "--raw", from, to]), None)?;
        let fields: Vec<&[u8]> = fields(&listing).collect();
        let parse = |[change, path]: &[&[u8]; 2]| {
            let change = text(change);
            let [old_mode, "160000", old, new, _] = change.split(' ').collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some(MovedLink {
                path: to_path(path),
                old: old
                    .to_owned()
                    .try_into()
                    .ok()
                    .filter(|_| old_mode == ":160000"),
                new: new.to_owned().try_into().ok()?,
            })
        };
        Ok(fields.as_chunks().0.iter().filter_map(parse).collect())
    }

    /// The paths of the submodules to which the `.gitmodules` of `tree` gives a URL.
    pub fn submodules_with_url(&self, tree: &TreeId) -> Result<Vec<PathBuf>> {
        let read = [
            "config",
            "-z",
            "--no-includes",
            "--blob",
            &format!("{tree}:.gitmodules"),
            "--get-regexp",
            "^submodule",
        ];
        let (_, listing) = self.ask(self.git().args(read))?;
        let lines: Vec<String> = fields(&listing).map(text).collect();
        let settings = || lines.iter().filter_map(|line| line.split_once('\n'));
        let has_url =
            |name: &str| settings().any(|(key, _)| key.strip_suffix(".url") == Some(name));
        let paths = settings().filter(|(key, _)| key.strip_suffix(".path").is_some_and(has_url));
        Ok(paths.map(|(_, path)| path.into()).collect())
    }

    /// How many lines are added, and how many are deleted.
    pub fn lines_changed(&self, from: &str, to: &str) -> Result<(u64, u64)> {
        // A larger file counts as binary without being read.
        let git = self
            .git()
            .config("core.bigFileThreshold", "16m")
            .args(COMPARE);
        let table = text(&self.capture(git.args(["--find-renames", "--numstat", from, to]), None)?);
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

    /// The paths that are changed by the commits which `tip` has and `known` lack.
    pub fn paths_in_history(&self, known: &[CommitId], tip: &CommitId) -> Result<Vec<PathBuf>> {
        let log = [
            "log",
            "-z",
            "--format=",
            "--name-only",
            "--root",
            "--no-renames",
            "--diff-merges=combined",
            "--ignore-submodules=none",
        ];
        let mut paths = self.paths(
            self.git()
                .args(log)
                .arg(tip)
                .arg("--not")
                .args(known)
                .arg("--"),
        )?;
        paths.sort();
        paths.dedup();
        Ok(paths)
    }

    /// The newest commit of `tip` that one of `others` has too.
    fn merge_base(&self, tip: &str, others: &[String]) -> Result<Option<String>> {
        let answer = self.query(self.git().args(["merge-base", tip]).args(others))?;
        Ok(answer.filter(|id| is_id(id)))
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
        // git takes commits that differ in white space for the same, so these are only worth a try.
        let compare = [
            "rev-list",
            "--cherry-mark",
            "--left-only",
            &format!("{branch}...{tip}"),
            "--",
        ];
        let marked = text(&self.capture(self.git().args(compare), None)?);
        let last_picked = marked.lines().find_map(|line| line.strip_prefix('='));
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
        for commit in [branch]
            .into_iter()
            .chain(last_picked.filter(|id| is_id(id)))
            .chain(earlier)
        {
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
        let attributes = self.scratch().join("info/attributes");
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
        self.git().args(COMPARE)
    }

    fn paths(&self, git: Git) -> Result<Vec<PathBuf>> {
        Ok(fields(&self.capture(git, None)?).map(to_path).collect())
    }
}
