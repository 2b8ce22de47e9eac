//! Making a merge's result visible in the user's repository, in one step.

use std::{
    ffi::OsString,
    fs::{self, File},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Reason, Result, store};
use paddock_git::{CommitId, FastForward, LFS_OBJECTS, Repository, Source, TreeId, branch_ref};
use serde_json::json;

use super::{Candidate, Merging, destination::Destination};
use crate::{
    sync::{AgentGit, Landing, Role, lfs},
    workspace::Workspace,
};

/// In an agent's private directory, while a merge changes a checkout: the path of that checkout.
const CHANGING: &str = "publishing";

/// A merge that has landed, and has yet to be followed by the agent.
#[must_use]
pub(super) struct Published {
    pub(super) landing: Landing,
    /// What the agent had checked out, and its files, when the work was taken.
    pub(super) head: Option<CommitId>,
    pub(super) tree: TreeId,
    pub(super) has_submodules: bool,
}

impl Merging<'_> {
    /// `None` if the target has moved since `candidate` was built. Nothing has changed then.
    pub(super) fn publish(
        &self,
        workspace: &Workspace,
        candidate: &Candidate,
        destination: &Destination,
    ) -> Result<Option<Published>> {
        let git = self.git;
        let landing = Landing {
            branch: destination.branch().to_owned(),
            snapshot: candidate.work.as_commit()?.clone(),
            commit: candidate.history.tip.clone(),
            is_settled: false,
        };
        self.hand_over(candidate)?;
        self.hand_over_lfs(workspace, candidate)?;
        // From now on, a merge that is repeated can tell whether this one has landed.
        git.record_landing(&landing)?;

        let lock = store::lock(&git.origin.git_dir)?;
        let target = &destination.target;
        let has_moved = || {
            git.target_named(&target.branch)
                .is_none_or(|now| now.commit != target.commit)
        };
        if destination.new_branch.is_none() && has_moved() {
            return Ok(None);
        }
        self.move_branch(destination, &landing.commit, &lock)?;
        Ok(Some(Published {
            landing,
            head: candidate.work.head.as_ref().map(|head| head.id.clone()),
            tree: candidate.work.tree.clone(),
            has_submodules: workspace.links().len() > 1,
        }))
    }

    /// Fails where [`Self::publish`] would find the user's own files in the way.
    pub(super) fn rehearse(&self, candidate: &Candidate, destination: &Destination) -> Result<()> {
        if destination.new_branch.is_some() {
            return Ok(());
        }
        let Destination { target, .. } = destination;
        // The user's filters would run on files that nobody has agreed to.
        let Some(checkout) = self
            .checkout_of(&target.branch)?
            .filter(|_| candidate.sensitive.is_empty())
        else {
            return Ok(());
        };
        self.hand_over(candidate)?;
        let lock = store::lock(&self.git.origin.git_dir)?;
        let rehearsal = FastForward::new(&checkout, &lock)?.rehearse(
            &target.branch,
            &target.commit,
            &candidate.history.tip,
        );
        rehearsal.map_err(|error| unchanged(&target.branch, &error))
    }

    fn move_branch(&self, destination: &Destination, commit: &CommitId, lock: &File) -> Result<()> {
        let git = self.git;
        let branch = destination.branch();
        let record = || {
            let path = git.origin.path.to_string_lossy();
            self.agents.log().append("agent_merge", json!({ "agent": git.agent.name, "path": path, "branch": branch, "commit": commit }))
        };
        if destination.new_branch.is_some() {
            record()?;
            return git
                .source()
                .create_ref(&branch_ref(branch), commit)
                .map_err(|error| unchanged(branch, &error));
        }
        let checkout = self.checkout_of(branch)?;
        record()?;
        let from = &destination.target.commit;
        let Some(checkout) = checkout else {
            return git
                .source()
                .fast_forward_branch(branch, commit)
                .map_err(|error| unchanged(branch, &error));
        };
        let mark = git.inspector.private.join(CHANGING);
        store::write(&mark, checkout.path().as_os_str().as_encoded_bytes())?;
        let fast_forward = FastForward::new(&checkout, lock)?;
        let outcome = if from == commit {
            fast_forward.finish().map(Ok)
        } else {
            fast_forward.run(
                branch,
                from,
                commit,
                &format!("merge the agent {}", git.agent.segment),
            )
        };
        match outcome {
            Ok(Ok(())) => store::remove(&mark),
            Ok(Err(error)) => Err(error.context(format_args!(
                "{branch} has moved, and the same command will put the rest of its files in place"
            ))),
            Err(error) => store::remove(&mark).and(Err(unchanged(branch, &error))),
        }
    }

    /// Copies the result's objects into the user's repository, and the snapshot's to where the agent's
    /// history is read. No ref names them yet.
    pub(super) fn hand_over(&self, candidate: &Candidate) -> Result<()> {
        let git = self.git;
        let head = candidate.work.head.iter().map(|head| head.id.to_string());
        let target = candidate.target.id.to_string();
        let result = candidate.history.tip.to_string();
        let snapshot = candidate.work.as_commit()?.to_string();
        let copy = |to: &Path, mut tips: Vec<String>, known: Vec<String>| {
            tips.retain(|tip| !known.contains(tip));
            if tips.is_empty() {
                return Ok(());
            }
            let pack = candidate.work.inspection.pack(&tips, &known)?;
            Source::new(to).import(&to.join("objects"), pack, &tips, &known)
        };
        if git.top.role == Role::Clone {
            copy(&git.top.outer, vec![snapshot], head.collect())?;
            return copy(&git.origin.git_dir, vec![result], vec![target]);
        }
        copy(
            &git.origin.git_dir,
            vec![result, snapshot],
            head.chain([target]).collect(),
        )
    }

    pub(super) fn hand_over_lfs(&self, workspace: &Workspace, candidate: &Candidate) -> Result<()> {
        let of_user = lfs::store_of(&self.git.origin.git_dir, workspace.settings());
        if candidate.work.is_dirty() {
            lfs::copy_missing(
                &candidate.work.inspection.scratch().join(LFS_OBJECTS),
                &of_user,
            )?;
            lfs::copy_missing(
                &candidate.work.store.objects().with_file_name(LFS_OBJECTS),
                &of_user,
            )?;
        }
        self.git.hand_over_lfs(workspace.settings())
    }
}

impl AgentGit {
    /// Whether a merge of the agent whose private directory is `private` may have been interrupted.
    pub(crate) fn was_publishing(private: &Path) -> bool {
        private.join(CHANGING).exists()
    }

    /// Finishes a merge that was interrupted after its branch had moved, and clears away any other.
    pub(crate) fn finish_publishing(&self) -> Result<()> {
        let mark = self.inspector.private.join(CHANGING);
        if !mark.exists() {
            return Ok(());
        }
        let lock = store::lock(&self.origin.git_dir)?;
        let place = fs::read(&mark)
            .ok()
            .map(|bytes| PathBuf::from(OsString::from_vec(bytes)));
        if let Some(checkout) = place.as_deref().and_then(Repository::at) {
            FastForward::new(&checkout, &lock)?.finish()?;
        }
        store::remove(&mark)
    }
}

fn unchanged(branch: &str, error: &Error) -> Error {
    Reason::MERGE_BLOCKED.error(format!(
        "{branch} is unchanged; clear the way, and merge again. {error}"
    ))
}
