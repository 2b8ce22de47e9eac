//! Jobs on a session's repository and worktrees. Each is one call of the library.

use std::{
    collections::BTreeMap,
    io::Write,
    path::{Path, PathBuf},
};

use paddock_agents::{Agents, CreateRequest, Mode};
use paddock_core::{Cancel, Config, Dirs, Reason, Result};
use paddock_git::{Checkout, CloneOptions, Source, Transfer};
use paddock_repos::{Overrides, Protocol, Repos};
use paddock_runtime::{HostPattern, Runtime, ToolOutput};
use paddock_url::{Url, authority, encode_path};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::hosts;
use crate::{id::Id, isolation::layout};

pub(super) struct Session {
    path: PathBuf,
    runtime: Runtime,
}

/// A session's repository, as the forge plugins know it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Cloned {
    /// What was cloned, without any credentials.
    repo_url: String,
    server: String,
    namespace: Vec<String>,
    repo: String,
}

/// What the provision plugins made of a new worktree.
#[derive(Serialize, Deserialize)]
pub(crate) struct Provisioned {
    pub(crate) branch: String,
    pub(crate) base_commit: String,
    pub(crate) writable: Writable,
    pub(crate) env: BTreeMap<String, String>,
}

/// How much of a worktree its plan lets be changed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Writable {
    All,
    Some,
    None,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Changes {
    /// Whether anything is changed, staged or untracked.
    is_dirty: bool,
    /// In words, the changes and commits that exist nowhere else.
    pub(crate) unsaved_work: Option<String>,
}

/// Where a removed worktree's work went.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Saved {
    pub(crate) saved_directory: Option<String>,
    /// Branches of the session's repository.
    pub(crate) saved_branches: Vec<String>,
}

impl Session {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let mut dirs = Dirs::under(layout::PLUGINS);
        (dirs.data, dirs.state, dirs.is_cache_lent) = (path.join(layout::OWN), path.join(layout::LOGS), true);
        Ok(Self { path: path.to_owned(), runtime: Runtime::new(Config::load(dirs)?) })
    }

    pub(super) fn clone_repository(
        &self,
        typed: &str,
        branch: Option<String>,
        allowed: &[HostPattern],
    ) -> Result<Cloned> {
        let repos = self.repos()?;
        let mut found = repos.resolver()?.resolve(typed)?;
        // A tenant has no SSH key, and only a web client can be held to the checked addresses.
        if !Url::parse(found.clone_url()).is_ok_and(|url| url.is_web()) {
            found = repos.resolver()?.forcing(Some(Protocol::Https)).resolve(typed)?;
        }
        let url =
            Url::parse(found.clone_url()).map_err(|error| Reason::URL_INVALID.error(error.to_string()))?;
        let addresses = hosts::check(&url.host, allowed)?;
        // Made from the checked parts, so that git cannot read another host in it.
        let repo_url =
            format!("{}://{}/{}", url.scheme, authority(&url.host, url.port), encode_path(&url.segments));

        let mut transfer = Transfer::new(&|_| {}).only_to(&url, &addresses);
        if let Some(credentials) = found.credentials() {
            transfer = transfer.with_credentials(&url, credentials);
        }
        let mut options = CloneOptions::default();
        (options.branch, options.skip_submodules) = (branch, true);
        options.settings = [
            ("user.name", "Paddock"),
            ("user.email", "paddock@localhost"),
            // So that a commit which only a tag of the origin reaches does not count as unsaved.
            ("remote.origin.fetch", "+refs/tags/*:refs/remotes/origin-tags/*"),
        ]
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .into();
        transfer.clone_into(&repo_url, &self.repository(), &options)?;
        Ok(Cloned {
            repo_url,
            server: found.server().to_owned(),
            namespace: found.namespace().map(str::to_owned).collect(),
            repo: found.repo().to_owned(),
        })
    }

    /// In words, what would be lost with the session.
    pub(super) fn unsaved_work(&self) -> Result<Option<String>> {
        let (agents, git_dir) = (self.agents()?, self.repository().join(".git"));
        for listed in agents.list() {
            let (agent, _) = listed?;
            if let Some(work) = agents.unsaved_work(&agent)? {
                return Ok(Some(format!("{work} in the worktree {}", agent.name())));
            }
        }
        let found = if checkout(&self.repository())?.status()?.is_dirty {
            Some("changes in the repository")
        } else if Source::new(&git_dir).has_unpushed_commits()? {
            Some("commits that have not been pushed")
        } else {
            self.path
                .join(layout::WORKTREES)
                .join(".saved")
                .exists()
                .then_some("the saved files of a deleted worktree")
        };
        Ok(found.map(str::to_owned))
    }

    pub(super) fn add_worktree(
        &self,
        id: &Id,
        revision: Option<String>,
        metadata: BTreeMap<String, String>,
    ) -> Result<Provisioned> {
        let mut request = CreateRequest::new(id.as_str());
        (request.repository, request.base) =
            (Some(self.repository()), Some(self.path.join(layout::WORKTREES)));
        (request.mode, request.revision, request.metadata) = (Some(Mode::GitWorktree), revision, metadata);
        let agents = self.agents()?;
        let agent = agents.create(&request)?.agent;
        // This makes its playground, which its commands get as `/tmp`.
        agents.enter(id.as_str())?;
        let (Some(branch), Some(base_commit), plan) = (agent.branch(), agent.base_commit(), agent.plan())
        else {
            return Err(Reason::AGENT_REFUSED
                .error(format!("plugin {} gives this worktree no branch", agent.plugin())));
        };
        Ok(Provisioned {
            branch: branch.to_owned(),
            base_commit: base_commit.to_owned(),
            writable: match plan.writable.as_deref() {
                None if plan.protect.is_empty() => Writable::All,
                Some([]) => Writable::None,
                _ => Writable::Some,
            },
            env: plan.env.clone(),
        })
    }

    /// Saves any work in it. This can be repeated.
    pub(super) fn remove_worktree(&self, id: &Id) -> Result<Saved> {
        match self.agents()?.remove_saving_work(id.as_str()) {
            Err(error) if *error.reason() == Reason::AGENT_NOT_FOUND => Ok(Saved::default()),
            removed => removed.map(|saved| Saved {
                saved_directory: saved.directory.map(|path| path.to_string_lossy().into_owned()),
                saved_branches: saved.branches,
            }),
        }
    }

    pub(super) fn status(&self, id: &Id) -> Result<Changes> {
        let agents = self.agents()?;
        let agent = agents.get(id.as_str())?;
        Ok(Changes {
            is_dirty: checkout(agent.path())?.status()?.is_dirty,
            unsaved_work: agents.unsaved_work(&agent)?,
        })
    }

    pub(super) fn diff(&self, id: &Id, output: &mut dyn Write) -> Result<()> {
        self.agents()?.diff(id.as_str(), output)
    }

    pub(super) fn call_tool(&self, id: &Id, name: &str, arguments: Value) -> Result<ToolOutput> {
        let entered = self.agents()?.enter(id.as_str())?;
        let scope = entered.scope.clone().read(self.repository()).write(self.path.join(layout::ATTACHMENTS));
        self.runtime.toolbox()?.call(
            name,
            arguments,
            &scope.open_ambient(self.runtime.config())?,
            &Cancel::default(),
        )
    }

    fn repository(&self) -> PathBuf {
        self.path.join(layout::REPOSITORY)
    }

    fn repos(&self) -> Result<Repos> {
        Repos::new(self.runtime.clone(), &Overrides::default())
    }

    fn agents(&self) -> Result<Agents> {
        Ok(Agents::new(self.repos()?).already_confined())
    }
}

fn checkout(path: &Path) -> Result<Checkout> {
    Checkout::at(path)
        .ok_or_else(|| Reason::NOT_A_REPOSITORY.error(format!("{} has lost its .git", path.display())))
}
