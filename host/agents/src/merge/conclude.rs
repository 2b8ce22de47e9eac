//! What becomes of an agent once its work has landed.

use paddock_common::Result;
use paddock_git::{WorkTree, copy_index};

use super::{MergeMethod, MergeRequest, Merged, fetch::copy_objects, publish::Published};
use crate::{
    Agents, Cause,
    agents::Purpose,
    sync::{AgentGit, Link, Role, WRITE},
};

impl Agents {
    /// Removes the agent, or has it go on from the result. Returns whether it has been removed.
    ///
    /// The merge itself has succeeded, so whatever goes wrong here is only a warning.
    pub(super) fn conclude(
        &self,
        git: &AgentGit,
        request: &MergeRequest,
        published: Published,
    ) -> bool {
        if published.has_submodules
            && let Err(error) = self
                .find_unsaved(&git.agent)
                .and_then(|unsaved| git.publish_submodules(&unsaved.submodules))
        {
            log::warn!("the commits in submodules stay with the agent: {error}");
        }
        if !request.keep {
            match self.remove(&request.name) {
                Ok(()) => return true,
                Err(error) => log::warn!("the agent is kept: {error}"),
            }
        }
        let mut outcome = git.settle(&published.landing);
        if request.new_branch.is_none() {
            outcome = outcome.and_then(|()| self.move_to_result(git, &published));
        }
        if let Err(error) = outcome {
            log::warn!("the agent stays as it was before the merge: {error}");
        }
        false
    }

    /// `None` unless an earlier merge has landed, and was interrupted while it removed the agent.
    pub(super) fn finish_removal(&self, request: &MergeRequest) -> Result<Option<Merged>> {
        let agent = self.get(&request.name)?;
        let git = self
            .git_of(&agent)
            .filter(|_| !agent.is_complete && !request.keep && !request.dry_run);
        let Some(landing) = git.and_then(|git| git.landed().ok()?.pop()) else {
            return Ok(None);
        };
        self.remove(&request.name)?;
        Ok(Some(Merged {
            branch: landing.branch,
            commit: landing.commit.to_string(),
            commits: 0,
            removed: true,
            method: MergeMethod::FastForward,
            paths: Vec::new(),
            sensitive: Vec::new(),
        }))
    }

    /// Checks the result out in the agent. One that is busy, or has done more since, is left alone: the
    /// recorded landing is enough for a later merge to bring only what is new.
    fn move_to_result(&self, git: &AgentGit, published: &Published) -> Result<()> {
        let result = &published.landing.commit;
        if git.top.role == Role::Clone {
            copy_objects(&git.origin.git_dir, &git.top.outer, &[result.to_string()])?;
            git.top.outside().set_ref(
                &format!("refs/remotes/origin/{}", published.landing.branch),
                result,
            )?;
        }
        if published.head.as_ref() == Some(result) {
            return Ok(());
        }
        let Ok((session, _alone)) = self.enter_alone(&git.agent.name, Purpose::ItsWork) else {
            return Ok(());
        };
        self.take_checkpoint(&session, Cause::Merge, None)?;
        let workspace = self.open(&session.agent)?;
        let store = workspace.store()?;
        let mut subject = workspace.subject_of(Link::checked_subject);
        subject.stores.push(store.objects());
        let inspection = workspace.inspect_with(subject, WRITE)?;
        let mut changes = inspection.changes()?;
        workspace.keep_own(&mut changes)?;
        if git.top.head_id() != published.head
            || store.snapshot(&inspection, &changes)? != published.tree
        {
            return Ok(());
        }
        inspection.check_out(result)?;
        copy_index(inspection.scratch(), &git.top.inner)?;
        if let Some(head) = git.top.inside().head() {
            git.top.set_head(&head.moved_to(result), Some(result))?;
        }
        git.sync().map(|synced| synced.warn())
    }
}
