//! The result of a merge, built with no work tree and not yet in any repository.
//!
//! Its tree is always the three-way merge of the base, the target and the work. All that is left to choose
//! is the history that leads there.

use std::{ffi::OsString, path::PathBuf};

use paddock_common::{Reason, Result, text::list_paths};
use paddock_git::{Commit, CommitId, Description, TreeId};
use serde::Serialize;

use super::{MergeRequest, Merged, NAMES_SHOWN};
use crate::{
    sync::{AgentGit, Role},
    work::Work,
    workspace::Target,
};

/// How an agent's history is joined to a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MergeMethod {
    /// Its commits land as they are.
    FastForward,
    /// Copies of them land on top of the branch.
    Rebase,
    /// A merge commit joins them to the branch, since a rebase would give other files.
    MergeCommit,
    /// One commit has all the work.
    Squash,
}

/// A merge that is ready to be tried and published.
#[must_use]
pub(super) struct Candidate {
    /// Its inspection has the objects of the result.
    pub(super) work: Work,
    pub(super) target: Commit,
    pub(super) tree: TreeId,
    pub(super) history: History,
    /// Where `tree` differs from the target's.
    pub(super) paths: Vec<PathBuf>,
    pub(super) sensitive: Vec<PathBuf>,
    /// Whether the user signs every commit.
    pub(super) is_signing_wanted: bool,
    branch: String,
    identity: Identity,
    /// Whether a signed commit of the agent's lands only as a copy.
    drops_signatures: bool,
    is_squash_wanted: bool,
}

/// The commits that lead from the target to the result.
pub(super) struct History {
    pub(super) tip: CommitId,
    /// `tip`, if no hook has seen its content yet.
    pub(super) unjudged: Option<NewCommit>,
    method: MergeMethod,
    length: usize,
}

/// A commit that Paddock has made, and that is no copy of one of the agent's.
pub(super) struct NewCommit {
    pub(super) parents: Vec<CommitId>,
    pub(super) description: Description,
}

/// git's variables for who commits.
type Identity = Vec<(String, OsString)>;

/// What each way of building a history starts from.
struct Builder<'a> {
    git: &'a AgentGit,
    work: &'a Work,
    target: &'a Commit,
    branch: &'a str,
    /// The commits of the work. Each comes after its parents.
    own: &'a [Commit],
    tree: &'a TreeId,
    message: Option<&'a str>,
    identity: &'a Identity,
}

impl Candidate {
    pub(super) fn build(
        git: &AgentGit,
        work: Work,
        target: &Target,
        request: &MergeRequest,
        identity: Identity,
    ) -> Result<Self> {
        let branch = &target.branch;
        let target = git.history().read_commit(&target.commit)?;
        let own = match &work.head {
            Some(head) => git.history().commits_beyond(&head.id, &work.base.known)?,
            None => Vec::new(),
        };
        let merge = work.merged_with(git, &target)?;
        if let Some(paths) = merge.conflicts {
            return Err(Reason::MERGE_CONFLICT.error(format!(
                "the work conflicts with {branch} in {}; run `{}` in the agent once its changes are committed, resolve the conflicts there, and merge again",
                list_paths(&paths, NAMES_SHOWN),
                command_to_take_in(git, &work, &own, branch)
            )));
        }
        let builder = Builder {
            git,
            work: &work,
            target: &target,
            branch,
            own: &own,
            tree: &merge.tree,
            message: request.message.as_deref(),
            identity: &identity,
        };
        let history = builder.history(request.squash)?;
        let makes_copies = matches!(history.method, MergeMethod::Rebase | MergeMethod::Squash)
            && history.length > 0;
        Ok(Self {
            paths: work.inspection.differing_paths(&target.tree, &merge.tree)?,
            drops_signatures: makes_copies && own.iter().any(|commit| commit.is_signed),
            is_squash_wanted: request.squash,
            is_signing_wanted: false,
            sensitive: Vec::new(),
            branch: branch.clone(),
            tree: merge.tree,
            work,
            target,
            history,
            identity,
        })
    }

    /// Gives the commit that hooks have judged the message that they have left it with.
    pub(super) fn reword(&mut self, message: &str) -> Result<()> {
        if let Some(commit) = self.history.unjudged.take()
            && commit.description.message() != message
        {
            let description = Description::new(message);
            self.history.tip = self.work.inspection.commit(
                &self.tree,
                &commit.parents,
                &description,
                &self.identity,
            )?;
        }
        Ok(())
    }

    /// `branch` is the one that gets the result.
    pub(super) fn describe(&self, branch: &str) -> Merged {
        Merged {
            branch: branch.to_owned(),
            commit: self.history.tip.to_string(),
            commits: self.history.length,
            removed: false,
            method: self.history.method,
            paths: self.paths.clone(),
            sensitive: self.sensitive.clone(),
        }
    }

    /// Says where the result's history is not the agent's.
    pub(super) fn warn(&self) {
        let branch = &self.branch;
        for commit in &self.work.base.left_out {
            let id = commit.short();
            log::warn!(
                "the agent started from or took in {id}, which {branch} lacks; that is not its work, and stays out"
            );
        }
        let History {
            method,
            length,
            tip,
            ..
        } = &self.history;
        if *method == MergeMethod::Squash && !self.is_squash_wanted && *length > 0 {
            log::warn!(
                "the agent's commits cannot be rebased on {branch} one by one, so they land as one"
            );
        }
        let has_new_commits =
            *length > 0 && self.work.head.as_ref().is_none_or(|head| head.id != *tip);
        if self.drops_signatures {
            log::warn!("the agent's commits land as copies, so their signatures are dropped");
        } else if self.is_signing_wanted && has_new_commits {
            log::warn!(
                "the commits that the merge makes are not signed, since no sandbox has your key"
            );
        }
    }
}

impl Builder<'_> {
    fn history(&self, is_squash_wanted: bool) -> Result<History> {
        let base = &self.work.base;
        if is_squash_wanted {
            return self.squashed();
        }
        if base.has_all_in_target() && base.forks == [self.target.id.clone()] {
            return self.as_it_is();
        }
        // Other people's commits are never rewritten.
        let may_be_rebased = base.upstream.is_none() || !base.has_all_in_target();
        if may_be_rebased && let Some(history) = self.rebased()? {
            return Ok(history);
        }
        // A merge commit would bring along the history that has to stay out.
        if base.has_all_in_target() {
            self.merged()
        } else {
            self.squashed()
        }
    }

    /// The agent's own commits, and one more for what is uncommitted.
    fn as_it_is(&self) -> Result<History> {
        let head = Vec::from_iter(self.work.head.iter().map(|head| head.id.clone()));
        let (method, length) = (MergeMethod::FastForward, self.own.len());
        match head.first() {
            Some(tip) if !self.work.is_dirty() => Ok(History {
                tip: tip.clone(),
                unjudged: None,
                method,
                length,
            }),
            _ => self.ending_in(
                &self.work.tree,
                head,
                self.description_of_uncommitted(),
                method,
                length,
            ),
        }
    }

    /// `None` if a rebase would stop at a conflict, or would give another tree than the three-way merge.
    fn rebased(&self) -> Result<Option<History>> {
        let inspection = &self.work.inspection;
        let mut tip = self.target.id.clone();
        let mut tree = self.target.tree.clone();
        let mut length = 0;
        for commit in self.own.iter().filter(|commit| commit.parents.len() < 2) {
            let Some(picked) = self.pick(&commit.id, &commit.parents, &tree)? else {
                return Ok(None);
            };
            // As in git, a commit is left out if the target has its change already.
            if picked != tree || self.is_empty(commit)? {
                tip = inspection.commit(&picked, &[tip], &commit.description, self.identity)?;
                tree = picked;
                length += 1;
            }
        }
        let method = MergeMethod::Rebase;
        if tree == *self.tree {
            return Ok(Some(History {
                tip,
                unjudged: None,
                method,
                length,
            }));
        }
        if !self.work.is_dirty()
            || (!self.own.is_empty() && self.pick_uncommitted(&tree)?.as_ref() != Some(self.tree))
        {
            return Ok(None);
        }
        self.ending_in(
            self.tree,
            vec![tip],
            self.description_of_uncommitted(),
            method,
            length,
        )
        .map(Some)
    }

    /// What `tree` becomes with the change of `commit`. `None` if they conflict.
    fn pick(
        &self,
        commit: &CommitId,
        parents: &[CommitId],
        tree: &TreeId,
    ) -> Result<Option<TreeId>> {
        let is_all_the_work =
            self.own.len() == 1 && !self.work.is_dirty() && self.work.base.forks == parents;
        if is_all_the_work {
            return Ok(Some(self.tree.clone()));
        }
        let ours = self.work.inspection.stand_in(tree, parents)?;
        Ok(self.work.inspection.merge(&ours, commit)?.if_clean())
    }

    fn pick_uncommitted(&self, tree: &TreeId) -> Result<Option<TreeId>> {
        let head = Vec::from_iter(self.work.head.iter().map(|head| head.id.clone()));
        let uncommitted = self.work.inspection.stand_in(&self.work.tree, &head)?;
        self.pick(&uncommitted, &head, tree)
    }

    fn is_empty(&self, commit: &Commit) -> Result<bool> {
        let parents = self.git.history().read_commits(&commit.parents)?;
        Ok(parents.iter().any(|parent| parent.tree == commit.tree))
    }

    fn merged(&self) -> Result<History> {
        let method = MergeMethod::MergeCommit;
        if *self.tree == self.target.tree {
            return Ok(History {
                tip: self.target.id.clone(),
                unjudged: None,
                method,
                length: 0,
            });
        }
        let work = self.as_it_is()?;
        let message = format!("Merge the work of the agent {}", self.git.agent.name);
        self.ending_in(
            self.tree,
            vec![self.target.id.clone(), work.tip],
            Description::new(&message),
            method,
            work.length,
        )
    }

    /// Commits that the agent has only pulled are other people's, and so stay as they are, below the one.
    fn squashed(&self) -> Result<History> {
        let method = MergeMethod::Squash;
        let (parent, parents_tree) = self.target_with_upstream()?;
        let history = self.git.history();
        let own = match &self.work.head {
            Some(head) if parent != self.target.id => {
                history.commits_beyond(&head.id, &self.work.base.newest_of_others)?
            }
            _ => self.own.to_vec(),
        };
        let is_joined =
            parent != self.target.id && Some(&parent) != self.work.base.upstream.as_ref();
        let length = self.own.len().saturating_sub(own.len()) + usize::from(is_joined);
        if parents_tree == *self.tree {
            return Ok(History {
                tip: parent,
                unjudged: None,
                method,
                length,
            });
        }
        let subjects: Vec<String> = own
            .iter()
            .map(|commit| commit.description.subject())
            .collect();
        let description = match (self.message, &subjects[..]) {
            (Some(_), _) | (None, []) => self.description_of_uncommitted(),
            (None, [only]) => Description::new(only),
            (None, [first, others @ ..]) => {
                Description::new(&format!("{first}\n\n- {}", others.join("\n- ")))
            }
        };
        self.ending_in(self.tree, vec![parent], description, method, length)
    }

    /// A commit that has the target and what the agent has pulled beyond it, and that commit's tree.
    fn target_with_upstream(&self) -> Result<(CommitId, TreeId)> {
        let base = &self.work.base;
        let Some(upstream) = base.upstream.as_ref().filter(|_| base.has_all_in_target()) else {
            return Ok((self.target.id.clone(), self.target.tree.clone()));
        };
        if self.git.history().is_ancestor(&self.target.id, upstream) {
            return Ok((
                upstream.clone(),
                self.git.history().read_commit(upstream)?.tree,
            ));
        }
        let branch = self.branch;
        let tree = self.work.inspection.merge(&self.target.id, upstream)?.if_clean().ok_or_else(|| {
            Reason::MERGE_CONFLICT.error(format!(
                "the commits that the agent has pulled conflict with {branch}; pull them yourself first, or leave out --squash"
            ))
        })?;
        let description = Description::new(&format!("Merge the remote's {branch}"));
        let parents = [self.target.id.clone(), upstream.clone()];
        Ok((
            self.work
                .inspection
                .commit(&tree, &parents, &description, self.identity)?,
            tree,
        ))
    }

    /// A history of `length` commits, and then a new one.
    fn ending_in(
        &self,
        tree: &TreeId,
        parents: Vec<CommitId>,
        description: Description,
        method: MergeMethod,
        length: usize,
    ) -> Result<History> {
        Ok(History {
            tip: self
                .work
                .inspection
                .commit(tree, &parents, &description, self.identity)?,
            unjudged: Some(NewCommit {
                parents,
                description,
            }),
            method,
            length: length + 1,
        })
    }

    fn description_of_uncommitted(&self) -> Description {
        match self.message {
            Some(message) => Description::new(message),
            None => Description::new(&format!(
                "Add the work of the agent {}",
                self.git.agent.name
            )),
        }
    }
}

/// The command by which the agent takes `branch` in, and neither loses work nor gains what has to stay out.
fn command_to_take_in(git: &AgentGit, work: &Work, own: &[Commit], branch: &str) -> String {
    let is_clone = git.top.role == Role::Clone;
    let needs_merge = work.base.earlier.is_some()
        || work.base.upstream.is_some()
        || own.iter().any(|commit| commit.parents.len() > 1);
    let branch = paddock_common::text::shell_word(branch);
    match (work.base.left_out.first(), needs_merge, is_clone) {
        (Some(old), _, false) => format!("git rebase --onto {branch} {}", old.short()),
        (Some(old), _, true) => format!(
            "git fetch origin && git rebase --onto origin/{branch} {}",
            old.short()
        ),
        (None, true, false) => format!("git merge {branch}"),
        (None, true, true) => format!("git pull --no-rebase origin {branch}"),
        (None, false, false) => format!("git rebase {branch}"),
        (None, false, true) => format!("git pull --rebase origin {branch}"),
    }
}
