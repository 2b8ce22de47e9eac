//! Reading and moving refs, and questions about history.

use std::{collections::BTreeMap, fs};

use paddock_common::{Reason, Result};

use super::Source;
use crate::{
    BRANCHES, Head, Refs, branch_ref,
    command::{input, parse_counts, range},
    is_ref_name,
};

const LOG_MESSAGE: &str = "paddock: follow the agent";

/// A repository's refs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// Those that name an object.
    pub refs: Refs,
    /// Those that name another ref.
    pub symbolic: BTreeMap<String, String>,
}

/// A change of one ref. `None` stands for a ref that does not exist.
#[derive(Clone, Debug)]
pub struct RefUpdate {
    /// Its full name.
    pub name: String,
    /// What it has to be now.
    pub old: Option<String>,
    /// What it becomes.
    pub new: Option<String>,
}

impl Source<'_> {
    /// Every ref whose name is UTF-8.
    pub fn list(&self) -> Result<Listing> {
        self.list_under(&[])
    }

    /// Those of them in any of `directories`.
    pub fn list_under(&self, directories: &[&str]) -> Result<Listing> {
        let format = "--format=%(refname) %(objectname) %(symref)";
        let output = self
            .offline()
            .args(["for-each-ref", format, "--"])
            .args(directories)
            .bytes()?;
        let mut listing = Listing::default();
        for line in output.split(|&byte| byte == b'\n').flat_map(str::from_utf8) {
            match line.split(' ').collect::<Vec<_>>()[..] {
                [name, id, ""] => listing.refs.insert(name.to_owned(), id.to_owned()),
                [name, _, target] => listing.symbolic.insert(name.to_owned(), target.to_owned()),
                _ => None,
            };
        }
        Ok(listing)
    }

    /// What is checked out.
    pub fn head(&self) -> Result<Head> {
        // With a reftable, the file holds a name that is not valid.
        let in_file = fs::read(self.git_dir.join("HEAD")).ok();
        if let Some(head) = in_file.and_then(|bytes| Head::parse(&bytes)) {
            return Ok(head);
        }
        match self
            .offline()
            .args(["symbolic-ref", "--quiet", "HEAD"])
            .query()?
        {
            Some(branch) => Ok(Head::Branch(branch)),
            None => self
                .offline()
                .args(["rev-parse", "--verify", "HEAD"])
                .run()
                .map(Head::Detached),
        }
    }

    /// Checks out a branch or a commit, and changes no other file.
    pub fn set_head(&self, head: &Head) -> Result<()> {
        let git = match head {
            Head::Branch(name) => {
                self.offline()
                    .args(["symbolic-ref", "-m", LOG_MESSAGE, "HEAD", name])
            }
            Head::Detached(commit) => self.offline().args([
                "update-ref",
                "--no-deref",
                "-m",
                LOG_MESSAGE,
                "HEAD",
                commit,
            ]),
        };
        git.run().map(drop)
    }

    /// Makes all of the changes or none. A symbolic ref is replaced, and never followed.
    pub fn update_refs(&self, updates: &[RefUpdate]) -> Result<()> {
        let mut script = String::new();
        for RefUpdate { name, old, new } in updates {
            script.push_str(&match (old, new) {
                (None, Some(new)) => format!("create {name}\0{new}\0"),
                (Some(old), Some(new)) => format!("update {name}\0{new}\0{old}\0"),
                (Some(old), None) => format!("delete {name}\0{old}\0"),
                (None, None) => continue,
            });
        }
        if script.is_empty() {
            return Ok(());
        }
        let git = self
            .offline()
            .uninterrupted()
            .config("core.packedRefsTimeout", "10000")
            .config("core.filesRefLockTimeout", "2000");
        let update = [
            "update-ref",
            "--no-deref",
            "-m",
            LOG_MESSAGE,
            "-z",
            "--stdin",
        ];
        git.args(update).reading(input(script)?).run().map(drop)
    }

    /// Makes the ref `name`, which does not exist yet.
    pub fn create_ref(&self, name: &str, id: &str) -> Result<()> {
        self.update_refs(&[RefUpdate {
            name: name.to_owned(),
            old: None,
            new: Some(id.to_owned()),
        }])
    }

    /// Makes the ref `name`, or moves it from wherever it is.
    pub fn set_ref(&self, name: &str, id: &str) -> Result<()> {
        let git = self.offline().uninterrupted();
        git.args(["update-ref", "--no-deref", "-m", LOG_MESSAGE, name, id])
            .run()
            .map(drop)
    }

    /// Makes `branch` at `commit`, or moves it forward. It fails if the branch is checked out.
    pub fn fast_forward_branch(&self, branch: &str, commit: &str) -> Result<()> {
        let name = branch_ref(branch);
        if !is_ref_name(&name) {
            return Err(Reason::USAGE.error(format!("{branch:?} is not a name for a branch")));
        }
        // Unlike `update-ref`, a fetch knows of branches that are being rebased or bisected.
        let git = self.git().config("protocol.file.allow", "always");
        let fetch = [
            "fetch",
            "--no-tags",
            "--no-write-fetch-head",
            "--no-recurse-submodules",
            "--no-auto-gc",
            "--no-prune",
            "--",
        ];
        git.args(fetch)
            .arg(self.git_dir)
            .arg(format!("{commit}:{name}"))
            .run()
            .map(drop)
    }

    /// The commit that `revision` names, if any.
    pub fn commit(&self, revision: &str) -> Result<Option<String>> {
        let verify = ["rev-parse", "--verify", "--quiet", "--end-of-options"];
        self.offline()
            .args(verify)
            .arg(format!("{revision}^{{commit}}"))
            .query()
    }

    /// The short name of the local branch that `revision` names, if it names one.
    pub fn branch_named(&self, revision: &str) -> Result<Option<String>> {
        let verify = [
            "rev-parse",
            "--verify",
            "--quiet",
            "--symbolic-full-name",
            "--end-of-options",
            revision,
        ];
        let name = self.offline().args(verify).query()?;
        Ok(name.and_then(|name| name.strip_prefix(BRANCHES).map(str::to_owned)))
    }

    /// Whether `later` has `commit` in its history. False too if either is not a commit here.
    pub fn is_ancestor(&self, commit: &str, later: &str) -> bool {
        let answer = self
            .offline()
            .args(["merge-base", "--is-ancestor", commit, later])
            .query();
        matches!(answer, Ok(Some(_)))
    }

    /// Whether `id`, and all that it refers to, is reached from `tips`. False if it is not here.
    pub fn is_reached_from(&self, id: &str, tips: &[String]) -> bool {
        let list = self.offline().args([
            "rev-list",
            "--objects",
            "--max-count=1",
            "--filter=tree:0",
            "--stdin",
        ]);
        let beyond =
            range(&[id.to_owned()], tips).and_then(|revisions| list.reading(revisions).run());
        beyond.is_ok_and(|objects| objects.is_empty())
    }

    /// What the ref `name` has been at, newest first. For `refs/stash`, those are its entries.
    pub fn log_of(&self, name: &str) -> Result<Vec<String>> {
        let list = ["rev-list", "--walk-reflogs", "--ignore-missing", name, "--"];
        if self.commit(name)?.is_none() {
            return Ok(Vec::new());
        }
        Ok(self
            .offline()
            .args(list)
            .run()?
            .lines()
            .map(str::to_owned)
            .collect())
    }

    /// How many commits only `tip` has, and how many only `other` has.
    pub fn ahead_and_behind(&self, tip: &str, other: &str) -> Result<(u64, u64)> {
        parse_counts(
            &self
                .offline()
                .args([
                    "rev-list",
                    "--left-right",
                    "--count",
                    &format!("{tip}...{other}"),
                    "--",
                ])
                .run()?,
        )
    }

    /// Whether any ref or worktree reaches a commit that no remote-tracking ref does.
    pub fn has_unpushed_commits(&self) -> Result<bool> {
        let local = ["rev-list", "--max-count=1", "--all"];
        let pushed = [
            "--not",
            "--remotes",
            "--glob=refs/paddock/*/remotes/*",
            "--",
        ];
        Ok(!self.offline().args(local).args(pushed).run()?.is_empty())
    }
}
