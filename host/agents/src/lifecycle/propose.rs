//! From a request to a checked plan. Nothing is changed here.

use std::{
    collections::BTreeMap,
    path::{self, Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store, text::shell_word};
use paddock_git::{BRANCHES, Head, Repository, Source};
use paddock_grant::plan::{Ceiling, Decision, Policies, require_untracked};
use paddock_runtime::{Plan, PlanRequest};

use super::PageStart;
use crate::{
    Agent, Agents, Mode,
    agent::{Origin, Start, now},
    name::Name,
};

/// What a caller asks for. The plugins decide whatever it leaves open.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CreateRequest {
    /// Any text. An empty one is `agent`.
    pub name: String,
    /// A directory in the repository to start from. One that is in none counts as no repository.
    pub repository: Option<PathBuf>,
    /// The kind of workspace.
    pub mode: Option<Mode>,
    /// The revision to start at.
    pub revision: Option<String>,
    /// Make no branch.
    pub detach: bool,
    /// Take the repository's uncommitted changes along, untracked files too.
    pub dirty: bool,
    /// The directory to make the workspace in, instead of Paddock's own.
    pub base: Option<PathBuf>,
    /// Pairs for the plugins, which come back in [`Agent::metadata`].
    pub metadata: BTreeMap<String, String>,
    /// Set by [`Self::start_from`].
    pub(super) page: Option<PageStart>,
}

/// What [`Agents::create`] would do.
#[derive(Debug)]
#[non_exhaustive]
pub struct Proposed {
    /// The agent as it would be, or as it is.
    pub agent: Agent,
    /// False if it is already there.
    pub is_new: bool,
}

impl CreateRequest {
    /// A request that leaves everything but the name to the plugins, and has no repository.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }
}

impl Agents {
    /// Asks the plugins for a plan and checks it, but makes nothing.
    pub fn propose(&self, request: &CreateRequest) -> Result<Proposed> {
        let name = Name::new(&request.name)?;
        let checkout = self.find_repository(request)?;
        let origin = checkout.as_ref().map(origin_of).transpose()?;
        let known = self.records.read(&name.segment)?;
        if let Some(agent) = known.as_ref().filter(|agent| agent.is_complete) {
            require_same(agent, &name, request, origin.as_ref())?;
            if agent.path.is_dir() {
                self.warn_of_ignored(agent, request);
                let mut agent = agent.clone();
                // Its next command reports whatever is wrong with the policies.
                let _ = self.tighten(&mut agent);
                return Ok(Proposed {
                    agent,
                    is_new: false,
                });
            }
        }

        self.warn_if_in_workspace(request)?;
        // An agent whose directory has gone comes back as what it was.
        let mut request = request.clone();
        if let Some(gone) = known.as_ref().filter(|agent| agent.is_complete) {
            request.mode = Some(gone.mode);
            if request.revision.is_none() {
                request.page = gone.page().cloned();
            }
            request.base = request
                .base
                .or_else(|| gone.path.parent().map(Path::to_owned));
            request.metadata = gone
                .metadata
                .clone()
                .into_iter()
                .chain(request.metadata)
                .collect();
        }
        let gone = known.as_ref().filter(|agent| agent.is_complete);
        let checkout = checkout.or_else(|| gone?.origin.as_ref()?.repository());
        let others = self
            .records
            .segments()
            .iter()
            .filter(|segment| **segment != name.segment)
            .count();
        Ok(Proposed {
            agent: self.plan(name, &request, checkout.as_ref(), others)?,
            is_new: true,
        })
    }

    /// Says which parts of `request` an agent that exists does not meet.
    fn warn_of_ignored(&self, agent: &Agent, request: &CreateRequest) {
        let is_other_place = |base: &PathBuf| {
            let base = path::absolute(self.config().dirs().expand(base)).unwrap_or_default();
            agent.path.parent() != Some(&store::real_path(&base))
        };
        let is_other_commit = |revision: &String| {
            let commit = || {
                Source::new(&agent.origin.as_ref()?.git_dir)
                    .commit(revision)
                    .ok()?
            };
            agent.plan.start_at.as_ref() != Some(revision)
                && commit().is_none_or(|commit| Some(commit) != agent.base_commit)
        };
        let ignored = [
            ("--base", request.base.as_ref().is_some_and(is_other_place)),
            (
                if request.page.is_some() {
                    "--from"
                } else {
                    "--rev"
                },
                request.revision.as_ref().is_some_and(is_other_commit),
            ),
            ("--detach", request.detach && agent.branch.is_some()),
            ("--dirty", request.dirty),
        ];
        for (flag, _) in ignored.iter().filter(|(_, is_ignored)| *is_ignored) {
            log::warn!(
                "the agent {:?} exists, so {flag} has no effect; remove it, or choose another name",
                agent.name
            );
        }
    }

    fn plan(
        &self,
        name: Name,
        request: &CreateRequest,
        checkout: Option<&Repository>,
        others: usize,
    ) -> Result<Agent> {
        let ceiling = Ceiling::of(self.config())?;
        ceiling.check_room(others)?;
        let mut policies = Policies::new(self.question(&name, request, checkout, others)?);
        let Decision {
            plugins,
            mut plan,
            warning,
        } = self.decide(&mut policies, checkout.map(Repository::path))?;
        warning.inspect(|warning| log::warn!("{warning}"));
        let plugin = plugins.join(" with ");
        let mode = ceiling
            .check(&plan)
            .map_err(|error| error.context(format_args!("plugin {plugin}")))?;
        if let Some(wanted) = request.mode.filter(|&wanted| wanted != mode) {
            return Err(Reason::AGENT_REFUSED.error(format!(
                "plugin {plugin} gives this agent the mode {mode}, not {wanted}"
            )));
        }
        if let Some(page) = &request.page
            && page.restrict(&mut plan)
        {
            log::warn!(
                "this is a stranger's code, so none of your own files is copied or overlaid into its workspace"
            );
        }
        plan.start_at = request.revision.clone().or(plan.start_at);
        plan.branch
            .take_if(|_| request.detach || mode == Mode::Directory);

        if request.dirty && (mode == Mode::Directory || plan.start_at.is_some()) {
            return Err(Reason::USAGE
                .error("--dirty needs a git mode, and a start at the repository's HEAD"));
        }
        let start = match (mode, checkout) {
            (Mode::Directory, _) if request.revision.is_none() => None,
            (Mode::Directory, Some(_)) => {
                return Err(Reason::USAGE.error("a plain directory starts at no revision"));
            }
            (_, Some(checkout)) => Some(starting_point(checkout, &plan)?),
            (_, None) => {
                return Err(Reason::NOT_A_REPOSITORY
                    .error("this needs a git repository; run it inside one, or pass --repo"));
            }
        };
        if let Some(checkout) = checkout {
            require_untracked(checkout, &plan.overlay)
                .map_err(|error| error.context(format_args!("plugin {plugin}")))?;
        }
        let (base_commit, branch) = start.unzip();
        let branch = match (&request.page, checkout) {
            (Some(page), Some(checkout)) => page.target_in(checkout)?,
            _ => branch.flatten(),
        };
        let base = request.base.as_ref().map_or_else(
            || self.config().dirs().workspaces(),
            |base| self.config().dirs().expand(base),
        );
        Ok(Agent {
            is_complete: false,
            path: store::real_path(&path::absolute(&base).cannot("use", &base)?)
                .join(&name.segment),
            mode,
            origin: checkout.map(origin_of).transpose()?,
            branch: plan
                .branch
                .as_ref()
                .map(|leaf| format!("paddock/{}/{leaf}", name.segment)),
            base_commit,
            git_dir: None,
            created: now(),
            plugin: plugins[0].clone(),
            plan,
            policies: Some(policies),
            metadata: request.metadata.clone(),
            copied: BTreeMap::new(),
            start: Some(Start {
                branch,
                page: request.page.clone(),
                ..Start::default()
            }),
            name: name.text,
            segment: name.segment,
        })
    }

    /// What the plugins are asked.
    fn question(
        &self,
        name: &Name,
        request: &CreateRequest,
        checkout: Option<&Repository>,
        others: usize,
    ) -> Result<PlanRequest> {
        let mut question = PlanRequest::default();
        question.agent = name.text.clone();
        question.metadata = request.metadata.clone();
        question.mode = request.mode.map(|mode| mode.to_string());
        question.live_agents = others as u32;
        question.revision = match (checkout, &request.revision) {
            (Some(checkout), None) => Some(checked_out(checkout)?),
            (_, asked) => asked.clone(),
        };
        self.repos
            .add_facts(&mut question, checkout.map(Repository::path))?;
        Ok(question)
    }

    pub(super) fn find_repository(&self, request: &CreateRequest) -> Result<Option<Repository>> {
        let Some(directory) = self.directory_of(request)? else {
            return Ok(None);
        };
        let found = match self.agent_around(&directory) {
            // Its git settings may be an agent's, so the repository behind it is used instead.
            Some(agent) => agent.origin.and_then(|origin| origin.repository()),
            None => Repository::around(&directory),
        };
        found.iter().try_for_each(Repository::check_owner)?;
        Ok(found)
    }

    /// In a plain worktree, a new one would start from that worktree's commit.
    fn warn_if_in_workspace(&self, request: &CreateRequest) -> Result<()> {
        let around = self
            .directory_of(request)?
            .and_then(|directory| self.agent_around(&directory));
        let Some(agent) =
            around.filter(|agent| request.revision.is_none() && agent.git_dir.is_some())
        else {
            return Ok(());
        };
        let revision = match (agent.mode, agent.branch()) {
            (Mode::GitWorktree, Some(branch)) => branch.to_owned(),
            _ => format!("\"$(paddock agent fetch {})\"", shell_word(&agent.name)),
        };
        log::warn!(
            "this is the workspace of {:?}, but a new agent starts from your own checkout; to start from its commits, add --rev {revision}",
            agent.name
        );
        Ok(())
    }

    fn directory_of(&self, request: &CreateRequest) -> Result<Option<PathBuf>> {
        let real = |given: &PathBuf| {
            self.config()
                .dirs()
                .expand(given)
                .canonicalize()
                .cannot("open", given)
        };
        request.repository.as_ref().map(real).transpose()
    }

    /// The agent in whose workspace the real path `directory` is.
    pub(super) fn agent_around(&self, directory: &Path) -> Option<Agent> {
        let agent_at = |path: &Path| {
            self.records
                .read(path.file_name()?.to_str()?)
                .ok()?
                .filter(|agent| agent.path == path)
        };
        directory.ancestors().find_map(agent_at)
    }
}

pub(super) fn origin_of(checkout: &Repository) -> Result<Origin> {
    let git_dir = checkout.directories()?.common;
    Ok(Origin {
        path: checkout.path().to_owned(),
        git_dir: git_dir.canonicalize().cannot("open", git_dir)?,
    })
}

/// The name of the branch, or else the commit.
fn checked_out(checkout: &Repository) -> Result<String> {
    Ok(match Source::new(&checkout.directories()?.own).head()? {
        Head::Branch(name) => name.strip_prefix(BRANCHES).unwrap_or(&name).to_owned(),
        Head::Detached(commit) => commit.to_string(),
    })
}

/// The commit to start at, and the branch that was named by it, if one was.
fn starting_point(checkout: &Repository, plan: &Plan) -> Result<(String, Option<String>)> {
    let git_dir = checkout.directories()?.own;
    let source = Source::new(&git_dir);
    let Some(commit) = source.commit(plan.start_at.as_deref().unwrap_or("HEAD"))? else {
        let repository = checkout.path().display();
        return Err(Reason::REVISION_NOT_FOUND.error(match &plan.start_at {
            Some(revision) => format!("{repository} has no commit {revision:?}"),
            None => format!("{repository} has no commit yet; make one, or use --mode directory"),
        }));
    };
    let branch = match (&plan.start_at, source.head()?) {
        (Some(revision), _) => source.branch_named(revision)?,
        (None, Head::Branch(name)) => name.strip_prefix(BRANCHES).map(str::to_owned),
        (None, Head::Detached(_)) => None,
    };
    Ok((commit, branch))
}

fn require_same(
    agent: &Agent,
    name: &Name,
    request: &CreateRequest,
    origin: Option<&Origin>,
) -> Result<()> {
    let difference = match (origin, &agent.origin) {
        _ if agent.name != name.text => {
            format!(
                "as {:?}, which this file system takes for the same name",
                agent.name
            )
        }
        _ if request.mode.is_some_and(|mode| mode != agent.mode) => {
            format!("with the mode {}", agent.mode)
        }
        (Some(wanted), Some(known)) if wanted.git_dir != known.git_dir => {
            format!("for the repository {}", known.path.display())
        }
        (Some(_), None) => "with no repository".to_owned(),
        _ => return Ok(()),
    };
    Err(Reason::AGENT_CONFLICT.error(format!(
        "the agent {:?} already exists {difference}; remove it, or choose another name",
        name.text
    )))
}
