//! The sandboxes for commands, in an agent's workspace or in a plain project.

use std::{
    fmt::Debug,
    path::{Path, PathBuf},
};

use paddock_common::Result;
use paddock_exec::{AgentFiles, SyncedGit};
use paddock_fs::Scope;
use paddock_git::Settings;
use paddock_grant::{Grant, Grantee, Launcher, Request, plan::Ceiling};
use paddock_repos::Layered;
use paddock_sandbox::{Access, Spec};

use crate::{
    Agent, Agents, CommandOptions, Sandbox,
    sync::{AgentGit, Confinement, Follower, Synced},
};

struct FilesOfAgent {
    private: Option<PathBuf>,
    git: Option<AgentGit>,
}

struct GitOfCommand {
    git: AgentGit,
    synced: Synced,
}

impl Agents {
    /// The sandbox for commands on `scope`, which is the workspace of `agent` or else a plain project.
    pub fn sandbox_with(
        &self,
        scope: &Scope,
        agent: Option<&Agent>,
        options: &CommandOptions,
    ) -> Result<Sandbox> {
        let project = agent.map_or(scope.project_root(), project_of);
        self.sandbox(project, agent, options)
    }

    /// A sandbox for commands in a plain project, with the `[env]` of its `.sesame.toml` files and the
    /// user's `[sandbox]` settings.
    pub fn sandbox_for_project(&self, project: &Path) -> Result<Sandbox> {
        self.sandbox(project, None, &CommandOptions::default())
    }

    /// A sandbox for an agent's commands. Settings and identity come from its repository, since its
    /// workspace lies outside the tree that `.sesame.toml` and `includeIf` go by.
    pub fn sandbox_for(&self, agent: &Agent, adds_network: bool) -> Result<Sandbox> {
        let mut options = CommandOptions::default();
        options.network = adds_network;
        self.sandbox(project_of(agent), Some(agent), &options)
    }

    /// Fails if `options` could not be granted to any agent. It is for a caller that has yet to make one.
    pub fn check_options(&self, options: &CommandOptions) -> Result<()> {
        // A pipe can be read only once.
        let is_pipe = |file: &Path| {
            self.config()
                .dirs()
                .expand(file)
                .metadata()
                .is_ok_and(|found| !found.is_file())
        };
        let mut options = options.clone();
        options.secrets.retain(|(_, file)| !is_pipe(file));
        options.secret_variables.retain(|(_, file)| !is_pipe(file));
        options.keys.retain(|key| {
            key.split_once('=')
                .is_none_or(|(_, file)| !is_pipe(file.as_ref()))
        });
        // These may be in its repository.
        options.overlays.clear();
        let request = Request {
            config: self.config(),
            directory: &Layered::default(),
            agent: None,
            options: &options,
        };
        Grant::resolve(&request)?;
        Ceiling::of(self.config())?.check_network(options.network)
    }

    fn sandbox(
        &self,
        project: &Path,
        agent: Option<&Agent>,
        options: &CommandOptions,
    ) -> Result<Sandbox> {
        let is_tenant = self.confinement == Confinement::Already;
        // An agent that is only proposed has no directory yet.
        let directory = if agent.is_some() && !project.is_dir() {
            Layered::default()
        } else {
            self.repos.settings_at(project)?
        };
        let grantee = |agent: &Agent| Grantee {
            name: agent.name.clone(),
            workspace: agent.path.clone(),
            repository: agent.repository().map(Path::to_owned),
            plan: agent.plan.clone(),
            is_tenant,
        };
        let grant = Grant::resolve(&Request {
            config: self.config(),
            directory: &directory,
            agent: agent.map(grantee),
            options,
        })?;

        let mut sandbox = Sandbox::new(self.config(), project).granting(grant);
        if !is_tenant {
            sandbox = sandbox.asking(Launcher::new(self.repos.clone(), directory));
        }
        if let Some(agent) = agent {
            sandbox = sandbox.for_agent(FilesOfAgent {
                private: (!is_tenant).then(|| self.records.private(&agent.segment)),
                git: self.git_of(agent),
            });
        }
        Ok(sandbox)
    }
}

fn project_of(agent: &Agent) -> &Path {
    let repository = agent.repository().filter(|path| path.is_dir());
    repository.unwrap_or(&agent.path)
}

impl AgentFiles for FilesOfAgent {
    fn private(&self) -> Option<PathBuf> {
        self.private.clone()
    }

    fn sync_git(&self) -> Result<Option<Box<dyn SyncedGit>>> {
        let Some(git) = self.git.clone() else {
            return Ok(None);
        };
        let synced = git.sync()?;
        Ok(Some(Box::new(GitOfCommand { git, synced })))
    }
}

impl SyncedGit for GitOfCommand {
    fn settings(&self) -> &Settings {
        &self.synced.settings
    }

    fn grant(&self, spec: &mut Spec, access: Access) -> Result<()> {
        self.git.grant(spec, &self.synced, access)
    }

    fn checkouts(&self) -> Vec<(PathBuf, PathBuf)> {
        let links = self.synced.links.iter();
        links
            .filter_map(|link| Some((link.outer.clone(), link.work_tree.clone()?)))
            .collect()
    }

    fn refresh(&mut self) -> Result<()> {
        self.synced = self.git.sync()?;
        Ok(())
    }

    fn follow(self: Box<Self>) -> Result<Box<dyn Debug + Send + Sync>> {
        Ok(Box::new(Follower::start(self.git, self.synced)?))
    }
}
