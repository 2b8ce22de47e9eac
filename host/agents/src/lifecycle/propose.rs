//! From a request to a checked plan. Nothing is changed here.

use std::{
    collections::BTreeMap,
    path::{self, Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result};
use paddock_fs::Scope;
use paddock_git::{Checkout, Source};
use paddock_runtime::{Kind, Plan, PlanRequest};

use crate::{
    Agent, Agents, Mode,
    agent::{Origin, now},
    name::Name,
    plan::Ceiling,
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
    /// The directory to make the workspace in, instead of Paddock's own.
    pub base: Option<PathBuf>,
    /// Pairs for the plugins, which come back in [`Agent::metadata`].
    pub metadata: BTreeMap<String, String>,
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
                return Ok(Proposed {
                    agent: agent.clone(),
                    is_new: false,
                });
            }
        }

        // An agent whose directory has gone comes back as what it was.
        let mut request = request.clone();
        if let Some(gone) = known.as_ref().filter(|agent| agent.is_complete) {
            request.mode = Some(gone.mode);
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
        let checkout = checkout.or_else(|| {
            Checkout::at(
                known
                    .as_ref()
                    .filter(|agent| agent.is_complete)?
                    .repository()?,
            )
        });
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

    fn plan(
        &self,
        name: Name,
        request: &CreateRequest,
        checkout: Option<&Checkout>,
        others: usize,
    ) -> Result<Agent> {
        let ceiling = Ceiling::read(self.config())?;
        ceiling.check_room(others)?;
        let (plugin, mut plan) = self.ask_plugins(&name, request, checkout, others)?;
        let mode = ceiling
            .check(&plan)
            .map_err(|error| error.context(format_args!("plugin {plugin}")))?;
        if let Some(wanted) = request.mode.filter(|&wanted| wanted != mode) {
            return Err(Reason::AGENT_REFUSED.error(format!(
                "plugin {plugin} gives this agent the mode {mode}, not {wanted}"
            )));
        }
        plan.start_at = request.revision.clone().or(plan.start_at);
        plan.branch
            .take_if(|_| request.detach || mode == Mode::Directory);

        let base_commit = match (mode, checkout) {
            (Mode::Directory, _) if request.revision.is_none() => None,
            (Mode::Directory, Some(_)) => {
                return Err(Reason::USAGE.error("a plain directory starts at no revision"));
            }
            (_, Some(checkout)) => Some(starting_commit(checkout, &plan, mode)?),
            (_, None) => {
                return Err(Reason::NOT_A_REPOSITORY
                    .error("this needs a git repository; run it inside one, or pass --repo"));
            }
        };
        let base = request.base.as_ref().map_or_else(
            || self.config().dirs().workspaces(),
            |base| self.config().dirs().expand(base),
        );
        Ok(Agent {
            is_complete: false,
            path: paddock_common::store::real_path(&path::absolute(&base).cannot("use", &base)?)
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
            plugin,
            plan,
            metadata: request.metadata.clone(),
            copied: BTreeMap::new(),
            name: name.text,
            segment: name.segment,
        })
    }

    /// The first plugin with an answer: the installed ones by name, then the bundled one.
    fn ask_plugins(
        &self,
        name: &Name,
        request: &CreateRequest,
        checkout: Option<&Checkout>,
        others: usize,
    ) -> Result<(String, Plan)> {
        let mut question = PlanRequest::default();
        question.agent = name.text.clone();
        question.metadata = request.metadata.clone();
        question.mode = request.mode.map(|mode| mode.to_string());
        question.live_agents = others as u32;
        let repository = checkout
            .map(|checkout| Scope::open_ambient_read_only(checkout.path()))
            .transpose()?;
        let runtime = self.repos.runtime();
        for plugin in runtime.enabled(Kind::Provision)? {
            match runtime.ask_for_plan(&plugin, &question, repository.as_ref()) {
                Ok(None) => {}
                Ok(Some(plan)) => return Ok((plugin.name().to_owned(), plan)),
                Err(error) if error.reason().is_builtin() => return Err(error),
                Err(error) => {
                    return Err(
                        Reason::AGENT_REFUSED.error(format!("{error} ({})", error.reason()))
                    );
                }
            }
        }
        Err(Reason::AGENT_REFUSED.error(
            "no enabled provision plugin has a plan for this agent; see `paddock plugin list`",
        ))
    }

    fn find_repository(&self, request: &CreateRequest) -> Result<Option<Checkout>> {
        let Some(given) = &request.repository else {
            return Ok(None);
        };
        let directory = self
            .config()
            .dirs()
            .expand(given)
            .canonicalize()
            .cannot("open", given)?;
        // Its git settings may be an agent's, so the repository behind it is used instead.
        let workspace_of = |path: &Path| {
            self.records
                .read(path.file_name()?.to_str()?)
                .ok()?
                .filter(|agent| agent.path == path)
        };
        Ok(match directory.ancestors().find_map(workspace_of) {
            Some(agent) => agent.repository().and_then(Checkout::at),
            None => Checkout::around(&directory),
        })
    }
}

fn origin_of(checkout: &Checkout) -> Result<Origin> {
    let git_dir = checkout.directories()?.common;
    Ok(Origin {
        path: checkout.path().to_owned(),
        git_dir: git_dir.canonicalize().cannot("open", git_dir)?,
    })
}

fn starting_commit(checkout: &Checkout, plan: &Plan, mode: Mode) -> Result<String> {
    let directories = checkout.directories()?;
    let repository = checkout.path().display();
    if mode == Mode::GitWorktree
        && plan.branch.is_some()
        && directories.common.join("reftable").exists()
    {
        return Err(Reason::NOT_A_REPOSITORY.error(format!(
            "{repository} keeps its refs in a reftable, where one branch cannot be writable alone; use --mode clone or --detach"
        )));
    }
    Source::new(&directories.own)
        .commit(plan.start_at.as_deref().unwrap_or("HEAD"))?
        .ok_or_else(|| match &plan.start_at {
            Some(revision) => {
                Reason::REVISION_NOT_FOUND.error(format!("{repository} has no commit {revision:?}"))
            }
            None => Reason::REVISION_NOT_FOUND.error(format!(
                "{repository} has no commit yet; make one, or use --mode directory"
            )),
        })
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
