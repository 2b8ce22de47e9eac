//! An agent's work, as one snapshot that changes nothing of the agent's.
//!
//! `diff`, `list` and `merge` all start from a [`Work`], so what is reviewed is what lands.

mod base;
mod diff;
mod store;
mod submodules;
mod summary;

use std::{
    cell::OnceCell,
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use paddock_common::Result;
use paddock_git::{Changes, Commit, CommitId, Inspection, Merge, Operation, TreeId, WorkTree};

use crate::{
    sync::{AgentGit, Link, READ},
    workspace::{Target, Workspace},
};
pub(crate) use base::Base;
pub use diff::DiffRequest;
pub(crate) use store::Store;
pub use summary::{Status, Summary};

/// All that an agent has done, committed or not.
pub(crate) struct Work {
    /// Where it starts.
    pub(crate) base: Base,
    /// The commit that is checked out. If that has not come out, the last one that has.
    pub(crate) head: Option<Commit>,
    /// The files.
    pub(crate) tree: TreeId,
    /// How they differ from `head`.
    pub(crate) changes: Changes,
    /// Submodules that are not at their recorded commits, though the agent has not moved them on.
    pub(crate) stale_submodules: Vec<PathBuf>,
    /// Whether the agent's commits and its index have come out, and so have been checked.
    pub(crate) is_out: bool,
    /// It has the objects of `tree`, and of whatever is made from it.
    pub(crate) inspection: Inspection,
    pub(crate) store: Store,
    as_commit: OnceCell<CommitId>,
}

impl Workspace<'_> {
    /// The work that a merge into `target` would bring.
    pub(crate) fn work(&self, target: Option<&Target>) -> Result<Work> {
        let store = self.store()?;
        let is_out = self.is_out()?;
        let mut subject = self.subject_of(if is_out {
            Link::checked_subject
        } else {
            Link::subject
        });
        subject.stores.push(store.objects());
        let inner_head = subject.head.clone();
        let inspection = self.inspect_with(subject, READ)?;

        let mut head = None;
        let mut base = Base::default();
        if let Some((git, synced)) = &self.git {
            // A running agent may have staged or committed something in the last moment.
            if synced.is_out_of_date() {
                git.sync()?;
            }
            let id = if is_out {
                inner_head
            } else {
                git.top.outside().commit("HEAD")?
            };
            head = id
                .map(|id| git.history().read_commit(&id.try_into()?))
                .transpose()?;
            base = Base::find(git, head.as_ref().map(|head| &head.id), target)?;
        }
        // In a plain directory every file is work, whatever a `.gitignore` there says.
        let mut changes = if self.git.is_some() {
            inspection.changes()?
        } else {
            inspection.all_files()?
        };
        let stale_submodules = self.keep_own(&mut changes)?;
        let tree = match &head {
            Some(head) if is_out && changes.paths().next().is_none() => head.tree.clone(),
            _ => store.snapshot(&inspection, &changes)?,
        };
        Ok(Work {
            base,
            head,
            tree,
            changes,
            stale_submodules,
            is_out,
            inspection,
            store,
            as_commit: OnceCell::new(),
        })
    }

    /// Takes out of `changes` what the agent has not done: the files that were copied in and are still as
    /// they were, and the stale submodules. Returns those submodules.
    pub(crate) fn keep_own(&self, changes: &mut Changes) -> Result<Vec<PathBuf>> {
        changes
            .untracked
            .retain(|path| !self.agent.is_unchanged_copy(path));
        let mut stale = Vec::new();
        for (path, recorded) in &changes.moved_submodules {
            if self.is_stale(path, recorded)? {
                stale.push(path.clone());
            }
        }
        changes
            .moved_submodules
            .retain(|(path, _)| !stale.contains(path));
        Ok(stale)
    }

    /// What git is in the middle of, and in which submodule if it is one.
    pub(crate) fn operation(&self) -> Option<(Operation, &Link)> {
        self.links()
            .iter()
            .find_map(|link| Some((link.operation()?, link)))
    }

    fn is_out(&self) -> Result<bool> {
        let Some((git, synced)) = &self.git else {
            return Ok(false);
        };
        Ok(synced.problems.is_empty()
            || (synced.is_index_out && git.top.outside().commit("HEAD")? == git.top.head_commit()))
    }
}

impl Work {
    /// Whether some of it is not committed.
    pub(crate) fn is_dirty(&self) -> bool {
        self.head.as_ref().is_none_or(|head| head.tree != self.tree)
    }

    /// The tree or the commit from which the work's patch starts.
    pub(crate) fn start(&self) -> Result<String> {
        self.one_for_all(&self.base.newest_of_others)
    }

    /// The tree or the commit that stands for all of `bases`, as it does in git's own merges.
    pub(crate) fn one_for_all(&self, bases: &[CommitId]) -> Result<String> {
        let Some((first, others)) = bases.split_first() else {
            return Ok(self.inspection.empty_tree()?.to_string());
        };
        let mut all = first.clone();
        for other in others {
            let tree = self.inspection.merge(&all, other)?.tree;
            all = self.inspection.stand_in(&tree, &[all, other.clone()])?;
        }
        Ok(all.to_string())
    }

    /// A commit of the work, whose history has all of its base.
    pub(crate) fn as_commit(&self) -> Result<&CommitId> {
        if let Some(commit) = self.as_commit.get() {
            return Ok(commit);
        }
        let head = self.head.iter().map(|head| head.id.clone());
        let merged = self
            .base
            .earlier
            .iter()
            .map(|landing| landing.snapshot.clone());
        let mut parents: Vec<CommitId> = head.chain(merged).collect();
        parents.dedup();
        let commit = match &parents[..] {
            [head] if !self.is_dirty() => head.clone(),
            _ => self.inspection.stand_in(&self.tree, &parents)?,
        };
        Ok(self.as_commit.get_or_init(|| commit))
    }

    /// The three-way merge of the base, `target` and the work. This is what a merge has to land.
    pub(crate) fn merged_with(&self, git: &AgentGit, target: &Commit) -> Result<Merge> {
        if self.base.forks == [target.id.clone()] {
            return Ok(Merge {
                tree: self.tree.clone(),
                conflicts: None,
            });
        }
        // As for `git merge` in the user's checkout, it is the target's attributes that count.
        let paths = self.inspection.differing_paths(&target.tree, &self.tree)?;
        let directories: BTreeSet<&Path> = paths
            .iter()
            .flat_map(|path| path.ancestors().skip(1))
            .collect();
        let files = directories
            .iter()
            .map(|directory| directory.join(".gitattributes"))
            .collect();
        for (path, content) in git.history().files_in(&target.id, files)? {
            self.inspection.add_merge_attributes(&path, &content)?;
        }
        // What stays out counts as if the target had merged it and kept its own files.
        let ours = if self.base.has_all_in_target() {
            target.id.clone()
        } else {
            self.inspection.stand_in(&target.tree, &self.base.known)?
        };
        self.inspection.merge(&ours, self.as_commit()?)
    }
}
