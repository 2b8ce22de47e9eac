//! Which of the user's branches a merge is for.

use std::path::Path;

use paddock_common::{Error, Reason, Result, text::shell_word};
use paddock_git::{Repository, branch_ref, is_branch_name};

use super::Merging;
use crate::{Agent, workspace::Target};

/// Where a merge's result goes.
pub(super) struct Destination {
    /// What the work is merged with.
    pub(super) target: Target,
    /// A branch that is made for the result. The target then stays where it is.
    pub(super) new_branch: Option<String>,
}

impl Destination {
    /// The branch that gets the result.
    pub(super) fn branch(&self) -> &str {
        self.new_branch.as_ref().unwrap_or(&self.target.branch)
    }
}

impl Merging<'_> {
    pub(super) fn destination(&self) -> Result<Destination> {
        let Some(name) = &self.request.new_branch else {
            let target = self.named_target()?.ok_or_else(|| self.no_target())?;
            return Ok(Destination {
                target,
                new_branch: None,
            });
        };
        if !is_branch_name(name) {
            return Err(Reason::USAGE.error(format!("{name:?} is not a name for a branch")));
        }
        if branch_ref(name).starts_with(&self.git.agent.branch_directory()) {
            return Err(Reason::USAGE.error(format!(
                "{name} would be one of the agent's own branches; choose another name"
            )));
        }
        if let Some(existing) = self.git.target_named(name) {
            return self.resume_on(existing);
        }
        let at_start = || {
            Some(Target {
                branch: name.clone(),
                commit: self.git.first_commit()?,
                is_remote: false,
            })
        };
        let target = self
            .named_target()?
            .or_else(at_start)
            .ok_or_else(|| self.no_target())?;
        Ok(Destination {
            target,
            new_branch: Some(name.clone()),
        })
    }

    /// The checkout of the user's that has `branch`, if one has.
    pub(super) fn checkout_of(&self, branch: &str) -> Result<Option<Repository>> {
        let origin = &self.git.origin;
        let mut places = self.git.source().checked_out_besides(Path::new(""))?;
        let Some(place) = places.remove(&branch_ref(branch)) else {
            return Ok(None);
        };
        // Its files could only be updated by running git among that agent's.
        let is_there =
            |agent: &Agent| agent.shared_git_dir() == Some(&origin.git_dir) && agent.path == place;
        if let Some(owner) = self.agents.records.all().find(is_there) {
            return Err(Reason::MERGE_BLOCKED.error(format!(
                "{branch} is checked out by the agent {:?}; name a branch of your own with --into",
                owner.name()
            )));
        }
        // For a submodule, git gives the path of its git directory as that of its checkout.
        let place = if place == origin.git_dir {
            &origin.path
        } else {
            &place
        };
        Ok(Repository::at(place))
    }

    /// The branch of `--into`, or else the one that the agent started from.
    pub(super) fn named_target(&self) -> Result<Option<Target>> {
        let Some(branch) = &self.request.into else {
            return Ok(self.git.target());
        };
        let missing =
            || Reason::REVISION_NOT_FOUND.error(format!("the repository has no branch {branch:?}"));
        self.git.target_named(branch).ok_or_else(missing).map(Some)
    }

    /// A branch that exists is taken only if an interrupted merge of this agent has made it.
    fn resume_on(&self, target: Target) -> Result<Destination> {
        let mut landings = self.git.base_record()?.landings.into_iter();
        if landings.any(|landing| {
            !landing.is_settled
                && landing.branch == target.branch
                && landing.commit == target.commit
        }) {
            return Ok(Destination {
                target,
                new_branch: None,
            });
        }
        Err(Reason::MERGE_BLOCKED.error(format!(
            "the branch {} exists; choose another name, or merge into it with --into",
            target.branch
        )))
    }

    fn no_target(&self) -> Error {
        if let Some(page) = self.git.agent.page()
            && let Some(branch) = &page.branch
        {
            let theirs = format!("{}/{branch}", page.remote);
            return Reason::REVISION_NOT_FOUND.error(format!(
                "you have no branch {branch} yet; make it with `git branch {} {}`, or use `paddock agent push`",
                shell_word(branch),
                shell_word(&theirs)
            ));
        }
        let why = if self.git.origin.path.join(".jj").is_dir() {
            "jj keeps no branch checked out, so the agent started from none"
        } else {
            "the agent started from no branch, or that branch has gone"
        };
        Reason::REVISION_NOT_FOUND.error(format!(
            "{why}; name one with --into, or make one with --new-branch"
        ))
    }
}
