//! Questions about commits, and about the files in them.

use std::{
    ffi::OsString,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};

use super::Source;
use crate::{
    Commit, CommitId,
    command::{input, range},
};

impl Source<'_> {
    /// Those of `ids` that are here.
    pub fn read_commits(&self, ids: &[CommitId]) -> Result<Vec<Commit>> {
        let names = ids.iter().map(|id| OsString::from(&**id));
        let contents = self.read_objects(names, "commit")?;
        let found = ids
            .iter()
            .zip(contents)
            .filter_map(|(id, content)| Some((id, content?)));
        found
            .map(|(id, content)| Commit::parse(id.clone(), &content))
            .collect()
    }

    /// The commit `id`, which has to be here.
    pub fn read_commit(&self, id: &CommitId) -> Result<Commit> {
        let found = self.read_commits(std::slice::from_ref(id))?.pop();
        found.ok_or_else(|| {
            Reason::REVISION_NOT_FOUND.error(format!("the repository has no commit {id}"))
        })
    }

    /// The commits that `tip` has and `known` lack. Each comes after its parents.
    pub fn commits_beyond(&self, tip: &CommitId, known: &[CommitId]) -> Result<Vec<Commit>> {
        let known: Vec<String> = known.iter().map(CommitId::to_string).collect();
        let list = self
            .offline()
            .args(["rev-list", "--reverse", "--topo-order", "--stdin"]);
        let ids = list.reading(range(&[tip.to_string()], &known)?).run()?;
        self.read_commits(&CommitId::each_in(&ids)?)
    }

    /// The newest commits of `tip` that any of `others` has too. None of them is behind another.
    pub fn merge_bases(&self, tip: &CommitId, others: &[CommitId]) -> Result<Vec<CommitId>> {
        if others.contains(tip) {
            return Ok(vec![tip.clone()]);
        }
        if others.is_empty() {
            return Ok(Vec::new());
        }
        let git = self
            .offline()
            .args(["merge-base", "--all"])
            .arg(tip)
            .args(others);
        CommitId::each_in(&git.query()?.unwrap_or_default())
    }

    /// Those of `commits` that are in the history of no other.
    pub fn newest_of(&self, mut commits: Vec<CommitId>) -> Result<Vec<CommitId>> {
        commits.sort();
        commits.dedup();
        if commits.len() < 2 {
            return Ok(commits);
        }
        let git = self
            .offline()
            .args(["merge-base", "--independent"])
            .args(&commits);
        CommitId::each_in(&git.run()?)
    }

    /// The content of those of `paths` that are files in `commit`.
    pub fn files_in(
        &self,
        commit: &CommitId,
        mut paths: Vec<PathBuf>,
    ) -> Result<Vec<(PathBuf, Vec<u8>)>> {
        // git takes one name a line.
        paths.retain(|path| !path.as_os_str().as_bytes().contains(&b'\n'));
        let name =
            |path: &PathBuf| OsString::from_iter([commit.as_ref(), ":".as_ref(), path.as_os_str()]);
        let contents = self.read_objects(paths.iter().map(name), "blob")?;
        let pairs = paths.into_iter().zip(contents);
        Ok(pairs
            .filter_map(|(path, content)| Some((path, content?)))
            .collect())
    }

    /// Each commit that the submodule at `path` is moved from or to, between `old` and `new`.
    pub fn commits_of_submodule(
        &self,
        path: &Path,
        old: &CommitId,
        new: &CommitId,
    ) -> Result<Vec<CommitId>> {
        let log = [
            "log",
            "--format=",
            "--raw",
            "--no-abbrev",
            "--no-renames",
            "--ignore-submodules=none",
            "--ignore-missing",
            "--diff-merges=first-parent",
        ];
        let git = self.offline().arg("--literal-pathspecs").args(log);
        let changes = git
            .args([&format!("{old}...{new}"), "--"])
            .arg(path)
            .run()?;
        let words = changes
            .lines()
            .flat_map(|line| line.split(' ').skip(2).take(2));
        Ok(words
            .filter_map(|word| word.to_owned().try_into().ok())
            .collect())
    }

    /// The content of each object that is here and is of this `kind`.
    fn read_objects(
        &self,
        names: impl Iterator<Item = OsString>,
        kind: &str,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let lines: Vec<Vec<u8>> = names
            .map(|name| [name.as_bytes(), b"\n"].concat())
            .collect();
        if lines.is_empty() {
            return Ok(Vec::new());
        }
        let git = self
            .offline()
            .args(["cat-file", "--batch=%(objecttype) %(objectsize)"]);
        let output = git.reading(input(lines.concat())?).bytes()?;
        let cut_short = || Reason::GIT_FAILED.error("git's answer was cut short");
        let mut rest = output.as_slice();
        let mut contents = Vec::new();
        for _ in &lines {
            let end = rest
                .iter()
                .position(|&byte| byte == b'\n')
                .ok_or_else(cut_short)?;
            let heading = String::from_utf8_lossy(&rest[..end]);
            rest = &rest[end + 1..];
            // For an object that is not here, the last word is `missing`.
            let (found, size) = heading.rsplit_once(' ').unwrap_or_default();
            let Ok(size) = size.parse::<usize>() else {
                contents.push(None);
                continue;
            };
            let (content, after) = rest.split_at_checked(size + 1).ok_or_else(cut_short)?;
            contents.push((found == kind).then(|| content[..size].to_vec()));
            rest = after;
        }
        Ok(contents)
    }
}
