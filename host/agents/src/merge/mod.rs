//! Bringing an agent's work onto the user's branch, as a transaction.
//!
//! A [`Candidate`] is built from a snapshot of the work, apart from the agent. Hooks and checks try it
//! there. Publishing it then moves the user's branch in one step, and only after that does the agent change.

mod candidate;
mod conclude;
mod destination;
mod fetch;
mod publish;
mod push;
mod refusals;
mod sensitive;
mod trial;

use std::{ffi::OsString, path::PathBuf};

use paddock_common::{Reason, Result, text::list_paths};
use paddock_git::{Settings, wait_for_lock};
use serde::{Serialize, Serializer};

use crate::{
    Agents, Sandbox, Session,
    agents::Purpose,
    sync::AgentGit,
    workspace::{Target, Workspace},
};
use candidate::Candidate;
pub use candidate::MergeMethod;
use publish::Published;
pub use push::{PushRequest, Pushed};

const NAMES_SHOWN: usize = 10;
/// How often a merge is built again because another one has moved the branch first.
const MOST_ATTEMPTS: usize = 16;

/// What [`Agents::merge`] is asked to do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MergeRequest {
    /// The agent.
    pub name: String,
    /// The branch to merge into, in place of the one that the agent started from.
    pub into: Option<String>,
    /// Put the result on this new branch, and move no other.
    pub new_branch: Option<String>,
    /// Make one commit of all the work.
    pub squash: bool,
    /// The message of the squashed commit, or else of the commit of what was uncommitted.
    pub message: Option<String>,
    /// A shell command that has to succeed on the result.
    pub check: Option<String>,
    /// Leave the agent in place. Its commands may then go on running during the merge.
    pub keep: bool,
    /// Build the result and try it, but ask nothing and publish nothing.
    pub dry_run: bool,
}

/// What [`Agents::merge`] has done, or would do.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Merged {
    /// The user's branch.
    pub branch: String,
    /// Where that is now.
    pub commit: String,
    /// How many commits it has gained.
    pub commits: usize,
    /// Whether the agent has been removed.
    pub removed: bool,
    /// How the agent's history was joined to the branch.
    pub method: MergeMethod,
    /// The paths that change on the branch.
    #[serde(serialize_with = "as_text")]
    pub paths: Vec<PathBuf>,
    /// Those of them that need the user's consent.
    #[serde(serialize_with = "as_text")]
    pub sensitive: Vec<PathBuf>,
}

/// An agent whose work is being merged.
struct Merging<'a> {
    agents: &'a Agents,
    session: &'a Session,
    git: &'a AgentGit,
    request: &'a MergeRequest,
    /// Whether one of its commands or tools is at work meanwhile.
    is_busy: bool,
}

impl MergeRequest {
    /// A request to merge the agent's commits as they are, and then to remove it.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }
}

impl Agents {
    /// Moves the user's branch to the three-way merge of the agent's base, that branch and the agent's work.
    /// Hooks and the check first run on the result, confined. Afterwards the agent is removed, unless it
    /// still holds other work.
    ///
    /// If the work changes hooks, settings or protected paths, `confirm` gets those and decides. After a
    /// failure, neither the user's repository nor the agent has changed, unless the error says that
    /// repeating the call finishes the merge.
    pub fn merge(
        &self,
        request: &MergeRequest,
        confirm: &mut dyn FnMut(&[PathBuf]) -> bool,
    ) -> Result<Merged> {
        if let Some(merged) = self.finish_removal(request)? {
            return Ok(merged);
        }
        let (session, is_busy) = self.enter_to_merge(request)?;
        let git = self.require_git(&session.agent)?;
        git.finish_publishing()?;
        let merging = Merging {
            agents: self,
            session: &session,
            git: &git,
            request,
            is_busy,
        };
        let (mut merged, published) = merging.run(confirm)?;
        drop(session);
        if let Some(published) = published {
            merged.removed = self.conclude(&git, request, published);
        }
        Ok(merged)
    }

    /// Also says whether somebody else is using the agent.
    fn enter_to_merge(&self, request: &MergeRequest) -> Result<(Session, bool)> {
        // The agent stays in use, but others that share its lock need not wait for the check.
        match self.enter_alone(&request.name, Purpose::Commands) {
            Ok((session, _lock)) => Ok((session, false)),
            Err(error) if *error.reason() != Reason::AGENT_IN_USE => Err(error),
            Err(_) if request.keep || request.dry_run => Ok((self.enter(&request.name)?, true)),
            Err(error) => Err(Reason::AGENT_IN_USE.error(format!("{error}, or add --keep"))),
        }
    }
}

impl Merging<'_> {
    /// Nothing is published in a dry run.
    fn run(
        &self,
        confirm: &mut dyn FnMut(&[PathBuf]) -> bool,
    ) -> Result<(Merged, Option<Published>)> {
        let mut agreed = Vec::new();
        let mut confirm_once = |paths: &[PathBuf]| {
            let is_agreed = paths == agreed || confirm(paths);
            agreed = paths.to_vec();
            is_agreed
        };
        let mut attempts = 0;
        loop {
            attempts += 1;
            let destination = self.destination()?;
            let workspace = self.open()?;
            let candidate = self.prepare(&workspace, &destination.target, &mut confirm_once)?;
            let merged = candidate.describe(destination.branch());
            if self.request.dry_run {
                self.rehearse(&candidate, &destination)?;
                candidate.warn();
                return Ok((merged, None));
            }
            if let Some(published) = self.publish(&workspace, &candidate, &destination)? {
                candidate.warn();
                return Ok((merged, Some(published)));
            }
            // The user is to decide whether a check is worth running again.
            if !self.checks().is_empty() || attempts == MOST_ATTEMPTS {
                let branch = destination.branch();
                return Err(Reason::MERGE_BLOCKED
                    .error(format!("{branch} has moved meanwhile; merge again")));
            }
        }
    }

    fn open(&self) -> Result<Workspace<'_>> {
        // While an editor holds this, what the agent has staged cannot come out.
        wait_for_lock(&self.git.top.outer_index_lock());
        self.agents.open(&self.session.agent)
    }

    /// Builds the result of merging into `target`, and has the user, the hooks and the check judge it.
    fn prepare(
        &self,
        workspace: &Workspace,
        target: &Target,
        confirm: &mut dyn FnMut(&[PathBuf]) -> bool,
    ) -> Result<Candidate> {
        refusals::require_no_operation(workspace)?;
        let work = workspace.work(Some(target))?;
        refusals::require_whole(workspace, &work)?;
        refusals::require_start_in_target(self.git, &work, target)?;
        let sandbox = self.agents.sandbox_for(&self.session.agent, false)?;
        let identity = git_identity(&sandbox, workspace.settings());
        let mut candidate = Candidate::build(self.git, work, target, self.request, identity)?;
        refusals::require_fetchable_links(workspace, &candidate)?;
        refusals::require_no_secret_in_the_clear(workspace, &candidate)?;
        workspace.warn_of_submodules(&candidate.work)?;
        candidate.is_signing_wanted = workspace.settings().is_on("commit.gpgsign");

        candidate.sensitive = self.sensitive_paths(workspace, &candidate.paths)?;
        if !candidate.sensitive.is_empty()
            && !self.request.dry_run
            && !confirm(&candidate.sensitive)
        {
            return Err(Reason::MERGE_UNCONFIRMED.error(format!(
                "the work changes hooks, settings, or paths that are protected or to be reviewed: {}; read `paddock agent diff`, and add --yes to take it",
                list_paths(&candidate.sensitive, NAMES_SHOWN)
            )));
        }
        self.try_out(workspace, &sandbox, &mut candidate)?;
        Ok(candidate)
    }
}

/// git's variables for who commits, as a command in `sandbox` would have them. `settings` are the repository's.
fn git_identity(sandbox: &Sandbox, settings: &Settings) -> Vec<(String, OsString)> {
    let of_settings = settings
        .identity()
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value));
    let mut given = sandbox.grant().variables();
    given.retain(|name, _| {
        name.starts_with("GIT_AUTHOR_") || name.starts_with("GIT_COMMITTER_") || name == "EMAIL"
    });
    of_settings
        .chain(given)
        .map(|(name, value)| (name, value.into()))
        .collect()
}

/// JSON has no names but UTF-8.
fn as_text<S: Serializer>(paths: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(paths.iter().map(|path| path.to_string_lossy()))
}
