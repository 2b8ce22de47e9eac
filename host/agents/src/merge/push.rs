//! Publishing a [`Candidate`] on a remote's branch, in place of one of the user's.

use std::path::{Path, PathBuf};

use paddock_common::{
    Digest, Error, Reason, Result,
    text::{list_paths, shell_word},
};
use paddock_git::{CommitId, Push, Transfer, branch_ref, is_branch_name};
use serde::Serialize;
use serde_json::json;

use super::{Candidate, MergeMethod, MergeRequest, Merging, NAMES_SHOWN, as_text};
use crate::{
    Agents,
    sync::{AgentGit, PushRecord},
    workspace::Target,
};

/// What [`Agents::push`] is asked to do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PushRequest {
    /// The agent.
    pub name: String,
    /// The remote's branch. By default it is that of the agent's last push, or else has the name of the agent's own.
    pub branch: Option<String>,
    /// The remote. By default it is that of the last push, or else the one that git would push to.
    pub remote: Option<String>,
    /// The user's branch to build on, in place of what the agent started from.
    pub into: Option<String>,
    /// Make one commit of all the work.
    pub squash: bool,
    /// The message of the squashed commit, or else of the commit of what was uncommitted.
    pub message: Option<String>,
    /// A shell command that has to succeed on the result.
    pub check: Option<String>,
    /// Build the result and try it, but ask nothing and push nothing.
    pub dry_run: bool,
}

/// What [`Agents::push`] has done, or would do.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Pushed {
    /// The remote's name.
    pub remote: String,
    /// Its branch.
    pub branch: String,
    /// The result.
    pub commit: String,
    /// How many commits that has beyond what it is built on. With none, nothing is pushed.
    pub commits: usize,
    /// Whether the branch has moved. It has not if it had all of the work already.
    pub has_moved: bool,
    /// How the agent's history was joined to what it is built on.
    pub method: MergeMethod,
    /// The paths that the work changes.
    #[serde(serialize_with = "as_text")]
    pub paths: Vec<PathBuf>,
    /// Those of them that need the user's consent.
    #[serde(serialize_with = "as_text")]
    pub sensitive: Vec<PathBuf>,
    /// The forge's page for opening a review of the branch, if it is known to have one.
    pub url: Option<String>,
}

/// One push of an agent's work.
struct Pushing<'a> {
    merging: Merging<'a>,
    transfer: Transfer<'a>,
    /// The user's repository, whose git does the pushing.
    top: &'a Path,
    record: PushRecord,
    /// Where the remote has the branch now.
    tip: Option<CommitId>,
}

impl PushRequest {
    /// A request to push the agent's commits as they are.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    fn as_merge(&self) -> MergeRequest {
        MergeRequest {
            into: self.into.clone(),
            squash: self.squash,
            message: self.message.clone(),
            check: self.check.clone(),
            keep: true,
            dry_run: self.dry_run,
            ..MergeRequest::new(&self.name)
        }
    }
}

impl Agents {
    /// Builds and tries what [`Self::merge`] would, and pushes that to a branch of the repository's remote
    /// with the user's own git. `confirm` is as for a merge, and `progress` gets git's progress lines.
    ///
    /// It replaces only commits that this agent has pushed. The agent and the user's branches stay as they are.
    pub fn push(
        &self,
        request: &PushRequest,
        confirm: &mut dyn FnMut(&[PathBuf]) -> bool,
        progress: &dyn Fn(&str),
    ) -> Result<Pushed> {
        let as_merge = request.as_merge();
        let (session, is_busy) = self.enter_to_merge(&as_merge)?;
        let git = self.require_git(&session.agent)?;
        let repository = git.origin.repository().ok_or_else(|| git.agent.broken())?;
        let top = repository.path();
        let remote = self.remote_to_push_to(&git, top, request)?;
        let branch = branch_to_push_to(&git, &remote, request)?;

        let transfer = Transfer::new(progress);
        let pushing = Pushing {
            tip: fetch_tip(&git, transfer, top, &remote, &branch)?,
            record: git.pushes_to(&remote, &branch)?,
            merging: Merging {
                agents: self,
                session: &session,
                git: &git,
                request: &as_merge,
                is_busy,
            },
            transfer,
            top,
        };
        pushing.run(confirm)
    }

    fn remote_to_push_to(
        &self,
        git: &AgentGit,
        top: &Path,
        request: &PushRequest,
    ) -> Result<String> {
        let settings = git.origin.settings()?;
        let of_branch = |key| {
            let name = settings.get(&format!("branch.{}.{key}", git.target()?.branch))?;
            (name != ".").then(|| name.to_owned())
        };
        let last = git.pushes()?.pop().map(|last| last.remote);
        let name = (request.remote.clone().or(last))
            .or_else(|| of_branch("pushremote"))
            .or_else(|| settings.get("remote.pushdefault").map(str::to_owned))
            .or_else(|| Some(git.agent.page()?.remote.clone()))
            .or_else(|| of_branch("remote"));
        Ok(self.repos.remote_of(top, name.as_deref())?.name)
    }
}

impl Pushing<'_> {
    fn run(&self, confirm: &mut dyn FnMut(&[PathBuf]) -> bool) -> Result<Pushed> {
        let merging = &self.merging;
        let workspace = merging.open()?;
        let target = self.target()?;
        let candidate = merging.prepare(&workspace, &target, confirm)?;
        let merged = candidate.describe(&self.record.branch);
        let mut pushed = Pushed {
            remote: self.record.remote.clone(),
            branch: merged.branch,
            commit: merged.commit,
            commits: merged.commits,
            has_moved: false,
            method: merged.method,
            paths: merged.paths,
            sensitive: merged.sensitive,
            url: None,
        };
        if pushed.commits == 0 {
            return Ok(pushed);
        }

        let inputs = self.inputs_of(&candidate);
        let result = &candidate.history.tip;
        let is_repeated =
            self.tip == self.record.commit && self.record.inputs.as_ref() == Some(&inputs);
        match &self.tip {
            Some(tip) if is_repeated || tip == result => pushed.commit = tip.to_string(),
            _ => {
                merging.hand_over(&candidate)?;
                self.require_nothing_is_lost(result)?;
                candidate.warn();
                self.warn_of_the_rest(&candidate)?;
                if !merging.request.dry_run {
                    merging.hand_over_lfs(&workspace, &candidate)?;
                    self.send(result, inputs)?;
                    pushed.has_moved = true;
                }
            }
        }
        if !merging.request.dry_run {
            pushed.url = self.new_review();
        }
        Ok(pushed)
    }

    /// Where other people have the branch: its tip, unless that is this agent's.
    fn theirs(&self) -> Option<&CommitId> {
        match self.tip.as_ref()? {
            tip if self.record.has_made(tip) => self.record.theirs.as_ref(),
            tip => Some(tip),
        }
    }

    /// What the result is built on: as for a merge, unless the agent started from a page.
    fn target(&self) -> Result<Target> {
        let git = self.merging.git;
        let history = git.history();
        let at_start = || {
            let commit = git.first_commit().ok_or_else(|| git.agent.broken())?;
            let branch = commit.short().to_owned();
            Ok::<_, Error>(Target {
                branch,
                commit,
                is_remote: true,
            })
        };
        let is_from_page = git.agent.page().is_some() && self.merging.request.into.is_none();
        let named = if is_from_page {
            None
        } else {
            self.merging.named_target()?
        };
        let target = named.map_or_else(at_start, Ok)?;

        // The branch that it started from has moved on, or it has taken in what others have pushed.
        let is_built_on = |theirs: &&CommitId| {
            let is_taken_in = || {
                git.top
                    .head_id()
                    .is_some_and(|head| history.is_ancestor(theirs, &head))
            };
            let has_moved_on = || is_from_page && history.is_ancestor(&target.commit, theirs);
            !history.is_ancestor(theirs, &target.commit) && (is_taken_in() || has_moved_on())
        };
        Ok(match self.theirs().filter(is_built_on) {
            Some(theirs) => Target {
                branch: self.tracking_name(),
                commit: theirs.clone(),
                is_remote: true,
            },
            None => target,
        })
    }

    fn inputs_of(&self, candidate: &Candidate) -> Digest {
        let MergeRequest {
            squash, message, ..
        } = self.merging.request;
        let head = candidate.work.head.as_ref().map(|head| &head.id);
        Digest::of(json!([candidate.target.id, head, candidate.tree, squash, message]).to_string())
    }

    fn require_nothing_is_lost(&self, result: &CommitId) -> Result<()> {
        let source = self.merging.git.source();
        if self
            .theirs()
            .is_none_or(|theirs| source.is_ancestor(theirs, result))
        {
            return Ok(());
        }
        let name = self.tracking_name();
        Err(Reason::PUSH_REJECTED.error(format!(
            "{name} has commits that this agent has not pushed, and they would be lost; \
             run `git merge {}` in the agent and push again, or choose another --branch",
            shell_word(&name)
        )))
    }

    /// Says what leaves this machine beside the agent's work, and what does not though it should.
    fn warn_of_the_rest(&self, candidate: &Candidate) -> Result<()> {
        let source = self.merging.git.source();
        let remote = &self.record.remote;
        let published = source.list_under(&["refs/remotes/"])?.refs;
        let published: Vec<String> = published.into_values().collect();
        let is_own = self.merging.git.agent.page().is_none();
        if is_own && !source.is_reached_from(&candidate.target.id, &published) {
            log::warn!(
                "the work is built on commits of yours that no remote has yet, and those go to {remote} too"
            );
        }
        let inspection = &candidate.work.inspection;
        let moved = inspection.moved_links(&candidate.target.tree, &candidate.tree)?;
        let paths: Vec<PathBuf> = moved.into_iter().map(|link| link.path).collect();
        if !paths.is_empty() {
            let paths = list_paths(&paths, NAMES_SHOWN);
            log::warn!(
                "the work moves the submodule {paths}, whose own commits are not pushed with it"
            );
        }
        Ok(())
    }

    fn send(&self, commit: &CommitId, inputs: Digest) -> Result<()> {
        let git = self.merging.git;
        let PushRecord { remote, branch, .. } = &self.record;
        let fields = json!({
            "agent": git.agent.name, "path": self.top.to_string_lossy(), "remote": remote, "branch": branch, "commit": commit,
        });
        self.merging.agents.log().append("agent_push", fields)?;
        let mut record = PushRecord {
            theirs: self.theirs().cloned(),
            commit: self.tip.clone().filter(|tip| self.record.has_made(tip)),
            inputs: None,
            attempted: Some(commit.clone()),
            ..self.record.clone()
        };
        git.record_push(&record)?;

        let push = Push {
            remote,
            branch,
            expected: self.tip.as_ref(),
            commit,
            // A hook may build or test what is being pushed.
            runs_hook: !git.agent.is_foreign(),
        };
        let context =
            |error: Error| error.context(format_args!("cannot push to {}", self.tracking_name()));
        self.transfer.push(self.top, push).map_err(context)?;
        record.commit = record.attempted.take();
        record.inputs = Some(inputs);
        git.record_push(&record)
    }

    /// The push has succeeded, so a plugin's failure is only a warning.
    fn new_review(&self) -> Option<String> {
        let Merging {
            agents,
            git,
            request,
            ..
        } = &self.merging;
        let PushRecord { remote, branch, .. } = &self.record;
        let base = request.into.clone().or_else(|| match git.agent.page() {
            Some(page) => page.branch.clone(),
            None => Some(git.target()?.branch),
        });
        if base.as_ref() == Some(branch) {
            return None;
        }
        // Without a base that it has, the forge offers its default branch.
        let is_on_remote = |base: &String| {
            matches!(
                git.source()
                    .commit(&format!("refs/remotes/{remote}/{base}")),
                Ok(Some(_))
            )
        };
        let base = base.filter(is_on_remote);
        let link = agents
            .repos
            .link_to_new_review(self.top, remote, branch, base.as_deref());
        link.unwrap_or_else(|error| {
            log::warn!("there is no address for opening a review: {error}");
            None
        })
    }

    fn tracking_name(&self) -> String {
        format!("{}/{}", self.record.remote, self.record.branch)
    }
}

fn branch_to_push_to(git: &AgentGit, remote: &str, request: &PushRequest) -> Result<String> {
    let last = git
        .pushes()?
        .into_iter()
        .rfind(|push| push.remote == remote);
    let name = (request.branch.clone())
        .or(last.map(|push| push.branch))
        .or_else(|| git.agent.branch.clone())
        .unwrap_or_else(|| format!("paddock/{}/work", git.agent.segment));
    if !is_branch_name(&name) || name.starts_with("refs/") {
        return Err(Reason::USAGE.error(format!("{name:?} is not a name for a branch")));
    }
    Ok(name)
}

/// Where `remote` has `branch`, with its commits in the user's repository.
fn fetch_tip(
    git: &AgentGit,
    transfer: Transfer,
    top: &Path,
    remote: &str,
    branch: &str,
) -> Result<Option<CommitId>> {
    let context = |error: Error| error.context(format_args!("cannot reach {remote}"));
    let name = branch_ref(branch);
    let listing = transfer
        .list_remote(top, remote, std::slice::from_ref(&name))
        .map_err(context)?;
    let Some(listed) = listing.refs.get(&name) else {
        return Ok(None);
    };
    let tracking = format!("refs/remotes/{remote}/{branch}");
    if git.source().commit(&tracking)?.as_ref() != Some(listed) {
        transfer
            .fetch_only(top, remote, &[format!("+{name}:{tracking}")])
            .map_err(context)?;
    }
    git.source()
        .commit(&tracking)?
        .map(CommitId::try_from)
        .transpose()
}
