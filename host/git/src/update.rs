//! Bringing a checkout up to date.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::PathBuf,
};

use paddock_common::Result;

use crate::{BRANCHES, Checkout, CloneOptions, Transfer, WorkTree};

/// What an update did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Update {
    /// Some branch or submodule is at another commit now.
    pub has_moved: bool,
    /// Some ref has changed.
    pub has_fetched: bool,
    /// The branches that are checked out, but have no upstream to move to.
    pub without_upstream: Vec<String>,
    /// The submodules that stay where they are, since the user has moved them on.
    pub spared_submodules: Vec<PathBuf>,
}

/// What a branch follows.
struct Upstream {
    /// A remote's name, a URL, or `.` for the repository itself.
    remote: String,
    merge: String,
}

impl Transfer<'_> {
    /// Fetches `remote` and whatever the current branch follows, and then moves the branch, if that
    /// is a fast-forward. In a bare repository it does so for each worktree in the folder.
    pub fn update(
        self,
        checkout: &Checkout,
        remote: &str,
        options: &CloneOptions,
    ) -> Result<Update> {
        let refs = || checkout.git().arg("for-each-ref").bytes();
        let refs_before = refs()?;
        let mut fetched: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        // Returns the full names of the branches that the remote has now.
        let mut fetch = |remote: &str| -> Result<BTreeSet<String>> {
            if remote != "." && !fetched.contains_key(remote) {
                self.run_in(checkout, &["fetch", "--progress", "--", remote])?;
                fetched.insert(remote.to_owned(), checkout.branches_just_fetched()?);
            }
            Ok(fetched.get(remote).cloned().unwrap_or_default())
        };
        fetch(remote)?;

        let mut update = Update::default();
        for tree in checkout.working_trees()? {
            let before = tree.commits_checked_out()?;
            let spared = tree.submodules_moved_on()?;
            if let Some(branch) = tree.branch()? {
                let tip = match tree.upstream_of(&branch)? {
                    Some(upstream) => self.tip_of(&tree, &upstream, &fetch(&upstream.remote)?),
                    None => None,
                };
                match tip {
                    Some(tip) => {
                        self.run_in(&tree, &["merge", "--ff-only", "--no-autostash", tip])?
                    }
                    None => update.without_upstream.push(branch),
                }
            }
            self.update_submodules(&tree, options, &spared)?;
            update
                .spared_submodules
                .extend(spared.iter().map(|path| tree.path().join(path)));
            update.has_moved |= tree.commits_checked_out()? != before;
        }
        update.has_fetched = refs()? != refs_before;
        Ok(update)
    }

    /// A name for the upstream's newest commit, unless the remote has no such branch.
    fn tip_of(
        self,
        tree: &Checkout,
        Upstream { remote, merge }: &Upstream,
        fetched: &BTreeSet<String>,
    ) -> Option<&'static str> {
        // The copy of a remote's branch outlasts the branch.
        let is_current = remote == "." || fetched.contains(merge);
        if is_current && let Ok(Some(_)) = tree.commit_named("@{upstream}") {
            return Some("@{upstream}");
        }
        // A bare clone keeps no copy of the remote's branches, and a shallow one only of the first.
        let fetch = ["fetch", "--progress", "--", remote, merge];
        self.run_in(tree, &fetch).is_ok().then_some("FETCH_HEAD")
    }
}

impl Checkout {
    pub(crate) fn commit_named(&self, name: &str) -> Result<Option<String>> {
        let verify = ["rev-parse", "--verify", "--quiet", "--end-of-options"];
        self.git()
            .args(verify)
            .arg(format!("{name}^{{commit}}"))
            .query()
    }

    /// The full names that the last fetch has found on its remote.
    fn branches_just_fetched(&self) -> Result<BTreeSet<String>> {
        let list = fs::read(self.directories()?.own.join("FETCH_HEAD")).unwrap_or_default();
        let branch = |line: &str| {
            Some(format!(
                "{BRANCHES}{}",
                line.split_once("\tbranch '")?.1.split_once("' of ")?.0
            ))
        };
        Ok(String::from_utf8_lossy(&list)
            .lines()
            .filter_map(branch)
            .collect())
    }

    /// The submodules that have a commit checked out which the recorded one lacks, or that hold one which has.
    fn submodules_moved_on(&self) -> Result<Vec<PathBuf>> {
        if !self.path().join(".gitmodules").exists() {
            return Ok(Vec::new());
        }
        let moved = self.changes()?.moved_submodules;
        let mut paths = Vec::new();
        for path in self.overlooked()?.submodules {
            let Some(submodule) = Self::at(&self.path().join(&path)) else {
                continue;
            };
            let is_behind = |recorded: &str| {
                let answer = submodule
                    .git()
                    .args(["merge-base", "--is-ancestor", "HEAD", recorded])
                    .query();
                matches!(answer, Ok(Some(_)))
            };
            let is_ahead = moved
                .iter()
                .any(|(moved, recorded)| *moved == path && !is_behind(recorded));
            if is_ahead || !submodule.submodules_moved_on()?.is_empty() {
                paths.push(path);
            }
        }
        Ok(paths)
    }

    /// `None` on a detached HEAD.
    fn branch(&self) -> Result<Option<String>> {
        let name = self
            .git()
            .args(["symbolic-ref", "--quiet", "HEAD"])
            .query()?;
        Ok(name.and_then(|name| Some(name.strip_prefix(BRANCHES)?.to_owned())))
    }

    fn upstream_of(&self, branch: &str) -> Result<Option<Upstream>> {
        let setting = |key| {
            let key = format!("branch.{branch}.{key}");
            self.git().args(["config", "--get", &key]).query()
        };
        let both = setting("remote")?.zip(setting("merge")?);
        Ok(both.map(|(remote, merge)| Upstream { remote, merge }))
    }

    /// Its own commit and those of its submodules, in a form that is only for comparing.
    fn commits_checked_out(&self) -> Result<Vec<String>> {
        let mut commits = Vec::from_iter(self.commit_named("HEAD")?);
        if self.path().join(".gitmodules").exists() {
            let status = self
                .git()
                .args(["submodule", "status", "--recursive"])
                .run();
            // Each line ends with a description that a fetched tag can change.
            let without_description = |line: &str| line.split(" (").next().map(str::to_owned);
            commits.extend(
                status
                    .unwrap_or_default()
                    .lines()
                    .filter_map(without_description),
            );
        }
        Ok(commits)
    }
}
