use std::{
    ffi::OsString,
    fs::{self, File},
    path::{Path, PathBuf},
    sync::Arc,
};

use paddock_common::{Cancel, Config, IoContext, Reason, Result, store, text, versioned};
use paddock_fs::{Scope, ScopeBuilder};
use paddock_grant::plan::Ceiling;
use paddock_repos::{Adoption, Repos};

use crate::{
    Agent, Proposed, State,
    name::Name,
    records::Records,
    sync::{AgentGit, Confinement, Inspector, inner_of},
};

/// One user's agents. Cheap to clone.
#[derive(Clone)]
pub struct Agents {
    pub(crate) repos: Arc<Repos>,
    pub(crate) records: Arc<Records>,
    pub(crate) confinement: Confinement,
    /// From [`Self::hiding`].
    pub(crate) hidden: Vec<String>,
    pub(crate) keys: Vec<String>,
    /// From [`Self::cancelled_by`].
    pub(crate) cancel: Cancel,
}

/// An agent that is in use, and so cannot be removed while this lives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Session {
    /// The agent.
    pub agent: Agent,
    /// Its workspace and its playground, under its plan's rules. More can be granted.
    pub scope: ScopeBuilder,
    _in_use: File,
}

/// Why an agent is entered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To run its tools or commands, or to merge. Neither is done while a policy refuses it.
    Commands,
    /// To look at its work or to save it, which no policy stands in the way of.
    ItsWork,
}

impl Agents {
    /// The agents of the user whose checkouts are `repos`.
    pub fn new(repos: Repos) -> Self {
        Self {
            records: Arc::new(Records::new(repos.config().dirs())),
            repos: Arc::new(repos),
            confinement: Confinement::None,
            hidden: Vec::new(),
            keys: Vec::new(),
            cancel: Cancel::default(),
        }
    }

    /// For a process that is itself in a sandbox with nothing but these agents' files, and so cannot
    /// make another. It runs git directly. An agent whose plan has set-up commands is left incomplete,
    /// for the caller to have them run and then to call [`Self::finish_setup`].
    #[must_use]
    pub fn already_confined(self) -> Self {
        Self {
            confinement: Confinement::Already,
            ..self
        }
    }

    /// These agents, with set-up commands that end when `cancel` is thrown. The new agent is then taken back.
    #[must_use]
    pub fn cancelled_by(self, cancel: &Cancel) -> Self {
        Self {
            cancel: cancel.clone(),
            ..self
        }
    }

    /// Every agent and how it stands, by name. A damaged record does not hide the others.
    pub fn list(&self) -> Vec<Result<(Agent, State)>> {
        let agents = self
            .records
            .segments()
            .into_iter()
            .filter_map(|segment| self.records.read(&segment).transpose());
        agents
            .map(|agent| {
                agent
                    .map(|agent| (self.state(&agent), agent))
                    .map(|(state, agent)| (agent, state))
            })
            .collect()
    }

    /// The agent called `name`.
    pub fn get(&self, name: &str) -> Result<Agent> {
        let name = Name::new(name)?;
        self.records
            .read(&name.segment)?
            .filter(|agent| agent.name == name.text)
            .ok_or_else(|| {
                let hint = text::did_you_mean(
                    &name.segment,
                    self.records.segments().iter().map(String::as_str),
                );
                Reason::AGENT_NOT_FOUND
                    .error(format!("there is no agent named {:?}{hint}", name.text))
            })
    }

    /// How `agent` stands now.
    pub fn state(&self, agent: &Agent) -> State {
        if !agent.is_complete {
            State::Incomplete
        } else if self.records.is_in_use(&agent.segment) {
            State::InUse
        } else if !agent.path.is_dir() {
            State::Missing
        } else if agent.is_broken() {
            State::Broken
        } else if agent.is_expired() {
            State::Expired
        } else {
            State::Ready
        }
    }

    /// Starts to use the agent called `name`. From now on, it is bound by each policy that has been tightened.
    pub fn enter(&self, name: &str) -> Result<Session> {
        self.enter_for(name, Purpose::Commands)
    }

    pub(crate) fn enter_for(&self, name: &str, purpose: Purpose) -> Result<Session> {
        // Asked first, so that a mistyped name leaves no lock behind.
        let _lock = self.records.lock(&self.get(name)?.segment)?;
        self.enter_locked(name, purpose)
    }

    /// Like [`Self::enter`], for work that nobody may be in the middle of, or begin meanwhile. That
    /// holds for as long as the returned lock does.
    pub(crate) fn enter_alone(&self, name: &str, purpose: Purpose) -> Result<(Session, File)> {
        let agent = self.get(name)?;
        let lock = self.records.lock(&agent.segment)?;
        self.require_idle(&agent)?;
        Ok((self.enter_locked(name, purpose)?, lock))
    }

    pub(crate) fn require_idle(&self, agent: &Agent) -> Result<()> {
        if !self.records.is_in_use(&agent.segment) {
            return Ok(());
        }
        Err(Reason::AGENT_IN_USE.error(format!(
            "the agent {:?} is in use; stop its commands and its MCP server first",
            agent.name
        )))
    }

    fn enter_locked(&self, name: &str, purpose: Purpose) -> Result<Session> {
        let mut agent = self.get(name)?;
        if !agent.is_complete || !agent.path.is_dir() {
            return Err(Reason::AGENT_NOT_FOUND.error(format!(
                "the workspace of {name:?} is missing or half made; `paddock agent create` mends that"
            )));
        }
        match self.follow_policies(&mut agent) {
            Err(error) if purpose == Purpose::ItsWork => log::debug!("{error}"),
            followed => followed?,
        }
        // A confined caller has other processes run the commands, and cannot tell when they end.
        if self.confinement == Confinement::None
            && !self.records.is_marked_in_use(&agent.segment)
            && let Some(Err(error)) = self.git_of(&agent).map(|git| git.remove_stale_locks())
        {
            log::debug!("{error}");
        }
        let mut scope = self.add_directories(self.whole_workspace(&agent)?, &agent)?;
        scope = scope.offline(agent.plan.deny_network);
        scope = agent
            .plan
            .protect
            .iter()
            .fold(scope, |scope, path| scope.protect(path));
        if let Some(paths) = &agent.plan.writable {
            scope = scope.write_only_in(paths);
        }
        Ok(Session {
            _in_use: self.records.mark_in_use(&agent.segment)?,
            agent,
            scope,
        })
    }

    /// The scope that `proposed` would have. Until its workspace is made, its repository stands in for
    /// that, or else `empty`, so this is only for [`Sandbox::launch`](crate::Sandbox::launch) and
    /// [`Sandbox::describe`](crate::Sandbox::describe).
    pub fn scope_in_advance(&self, proposed: &Proposed, empty: &Path) -> Result<ScopeBuilder> {
        let agent = &proposed.agent;
        let root = if proposed.is_new {
            agent.repository().unwrap_or(empty)
        } else {
            &agent.path
        };
        let scope = self
            .hidden_patterns(agent)
            .into_iter()
            .fold(Scope::builder(root), ScopeBuilder::hide);
        self.add_directories(scope, agent)
    }

    /// Moves a checkout to where it belongs, and keeps the records of its agents true.
    pub fn adopt(&self, adoption: &Adoption) -> Result<()> {
        // A command has the old paths mounted, and its commits would have nowhere to go.
        let moves = |agent: &Agent| agent.clone().follow_move(&adoption.from, &adoption.path);
        if adoption.is_misplaced {
            self.records
                .all()
                .filter(moves)
                .try_for_each(|agent| self.require_idle(&agent))?;
        }
        adoption.carry_out()?;
        self.follow_move(&adoption.from, &store::real_path(&adoption.path))
    }

    fn follow_move(&self, from: &Path, to: &Path) -> Result<()> {
        let dirs = self.config().dirs();
        for plugin in self.plugins_with_state() {
            let (old, new) = (
                dirs.plugin_state_for(&plugin, from),
                dirs.plugin_state_for(&plugin, to),
            );
            if old != new && old.exists() {
                // What is there was kept for a checkout that has gone.
                store::remove_tree(&new)?;
                fs::rename(&old, new).cannot("move", &old)?;
            }
        }
        for segment in self.records.segments() {
            let _lock = self.records.lock(&segment)?;
            if let Ok(Some(mut agent)) = self.records.read(&segment)
                && agent.follow_move(from, to)
            {
                self.records.write(&agent)?;
            }
        }
        for private in self.removed_private_dirs() {
            if let Ok(Some(mut agent)) = Records::read_in(&private)
                && agent.follow_move(from, to)
            {
                versioned::write(&Records::file_in(&private), &agent)?;
            }
        }
        Ok(())
    }

    pub(crate) fn plugins_with_state(&self) -> impl Iterator<Item = OsString> {
        let entries = fs::read_dir(self.config().dirs().plugin_state());
        entries
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.file_name())
    }

    pub(crate) fn whole_workspace(&self, agent: &Agent) -> Result<ScopeBuilder> {
        let playground = self.playground(agent);
        store::create_private_dir(&playground)?;
        let scope = Scope::builder(&agent.path)
            .agents_checkout(agent.git_dir.is_some())
            .playground(playground)
            .alias_tmp(true);
        Ok(self
            .hidden_patterns(agent)
            .into_iter()
            .fold(scope, ScopeBuilder::hide))
    }

    /// Adds what the user's settings and the agent's plan grant. The tenants of a server get none of it.
    pub(crate) fn add_directories(
        &self,
        scope: ScopeBuilder,
        agent: &Agent,
    ) -> Result<ScopeBuilder> {
        if self.confinement == Confinement::Already {
            return Ok(scope);
        }
        let scope = scope.roots(ScopeBuilder::roots_of_settings(self.config())?);
        if agent.plan.read.is_empty() && agent.plan.write.is_empty() {
            return Ok(scope);
        }
        // The ceiling may have come down since the plan was made.
        Ceiling::of(self.config())?.add_directories(scope, &agent.plan)
    }

    pub(crate) fn inspector(&self, agent: &Agent) -> Inspector {
        Inspector::new(self.config(), agent, self.confinement)
    }

    pub(crate) fn git_of(&self, agent: &Agent) -> Option<AgentGit> {
        AgentGit::of(agent, self.inspector(agent))
    }

    /// What its commands have as `HOME`.
    pub(crate) fn home_of(&self, agent: &Agent) -> PathBuf {
        self.records
            .private(&agent.segment)
            .join(paddock_exec::HOME)
    }

    /// The directories that Paddock keeps beside the workspace of the agent at `segment`. This is plumbing.
    pub fn directories_of(&self, segment: &str) -> [PathBuf; 2] {
        [
            self.records.private(segment),
            self.config().dirs().playgrounds().join(segment),
        ]
    }

    /// The git directory that the commands of the agent at `segment` see. This is plumbing.
    pub fn inner_git_dir(&self, segment: &str) -> PathBuf {
        inner_of(&self.records.private(segment))
    }

    pub(crate) fn playground(&self, agent: &Agent) -> PathBuf {
        self.config().dirs().playgrounds().join(&agent.segment)
    }

    /// The operator's set-up.
    pub fn config(&self) -> &Config {
        self.repos.config()
    }
}
