//! Jobs on a session's repository and worktrees. Each is one call of the library.

mod downloads;
mod exchange;

use std::{
    cell::OnceCell,
    collections::BTreeMap,
    fs,
    io::Write,
    path::{Path, PathBuf},
    rc::Rc,
};

use paddock_agents::{Agents, CreateRequest, Mode};
use paddock_common::{Cancel, Config, Digest, Dirs, IoContext, Reason, Result, store};
use paddock_git::{Checkout, Setting, Source, render, set_in_file, switch_command};
use paddock_grant::Asker;
use paddock_net::Network;
use paddock_repos::{Overrides, Repos};
use paddock_runtime::{Plan, Runtime, Toolbox};
use paddock_sandbox::{Rule, Spec};
use serde_json::Value;

use crate::{
    Id,
    answers::{Changes, Provisioned, Saved, ToolResult, Writable, warnings},
    attachments,
    jobs::{Identity, Purpose},
    layout,
    remote::{USUAL_IDENTITY, require_branch_name},
};
use downloads::SAVED_FILES;

#[derive(Clone)]
pub(crate) struct Session {
    path: PathBuf,
    runtime: Runtime,
    tools: Rc<OnceCell<Tools>>,
}

/// What tool calls share. None of it belongs to a worktree, and each call gets a new plugin instance.
struct Tools {
    toolbox: Toolbox,
    agents: Agents,
}

impl Session {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let mut dirs = Dirs::under(layout::PLUGINS);
        dirs.data = path.join(layout::OWN);
        dirs.state = path.join(layout::LOGS);
        let home = path
            .ancestors()
            .nth(Path::new(layout::SESSIONS).iter().count() + 1)
            .unwrap_or(path);
        let runtime = Runtime::trusting_lent_cache(Config::load(dirs)?);
        Ok(Self {
            path: path.to_owned(),
            runtime: runtime.with_state_in(home.join(layout::PLUGIN_STATE)),
            tools: Rc::default(),
        })
    }

    /// In words, what would be lost with the session.
    pub(crate) fn unsaved_work(&self) -> Result<Option<String>> {
        let agents = self.agents()?;
        let git_dir = layout::git_dir(&self.path);
        for listed in agents.list() {
            let (agent, _) = listed?;
            if let Some(work) = agents.unsaved_work(&agent)? {
                return Ok(Some(format!("{work} in the worktree {}", agent.name())));
            }
        }
        Ok(if checkout(&self.repository())?.status()?.is_dirty {
            Some("changes in the repository".to_owned())
        } else if Source::new(&git_dir).has_unpushed_commits()? {
            Some("commits that the origin does not have".to_owned())
        } else if let Some(left) = self.saved_files("").first() {
            Some(left.display().to_string())
        } else {
            attachments::find_work(&self.path)?.map(|name| format!("{name} among the attachments"))
        })
    }

    pub(crate) fn add_worktree(
        &self,
        id: &Id,
        revision: Option<String>,
        name_of_branch: Option<String>,
        metadata: BTreeMap<String, String>,
    ) -> Result<Provisioned> {
        name_of_branch
            .as_deref()
            .map(require_branch_name)
            .transpose()?;
        let mut request = CreateRequest::new(id.as_str());
        request.repository = Some(self.repository());
        request.base = Some(self.path.join(layout::WORKTREES));
        request.mode = Some(Mode::GitWorktree);
        request.revision = revision;
        request.metadata = metadata;
        let agents = self.agents()?;
        if Source::new(&layout::git_dir(&self.path))
            .commit("HEAD")?
            .is_none()
            && request.revision.is_none()
        {
            return Err(Reason::REVISION_NOT_FOUND
                .error("the repository has no commit on its default branch; name a `revision`"));
        }
        let agent = agents.create(&request)?.agent;
        let plan = agent.plan();
        let (Some(branch), Some(base_commit)) = (agent.branch(), agent.base_commit()) else {
            return Err(Reason::AGENT_REFUSED.error(format!(
                "plugin {} gives this worktree no branch",
                agent.plugin()
            )));
        };
        let problems = {
            // Worktrees share the repository's settings, in which submodules are registered.
            let git_dir = layout::git_dir(&self.path);
            let _lock = store::lock(&git_dir)?;
            checkout(agent.path())?.take_submodules_from(&git_dir)
        };
        // The branch is named in the worktree's own git directory, where no other's can clash with it.
        let mut setup = Vec::from_iter(name_of_branch.as_deref().map(switch_command));
        setup.extend(plan.setup.clone());
        Ok(Provisioned {
            branch: name_of_branch.unwrap_or_else(|| branch.to_owned()),
            base_commit: base_commit.to_owned(),
            writable: writable(plan),
            env: plan.env.clone(),
            deny_network: plan.deny_network,
            setup,
            warnings: warnings(problems),
        })
    }

    pub(crate) fn finish_setup(&self, id: &Id) -> Result<()> {
        self.agents()?.finish_setup(id.as_str())
    }

    pub(crate) fn prepare_command(
        &self,
        id: &Id,
        purpose: Purpose,
        network: &Network,
        identity: Option<Identity>,
        request_hash: &Digest,
    ) -> Result<Spec> {
        identity
            .map(|identity| self.set_identity(&identity))
            .transpose()?;
        let agents = self.agents()?;
        let (scope, tool) = match purpose {
            Purpose::Command => (agents.enter(id.as_str())?.scope, "command"),
            Purpose::Provider => (agents.enter(id.as_str())?.scope, "provider"),
            Purpose::Setup => (agents.scope_for_setup(&agents.get(id.as_str())?)?, "setup"),
        };
        let agent = agents.get(id.as_str())?;
        // Whoever could write the repository could change every other worktree.
        let scope = scope
            .write(self.path.join(layout::ATTACHMENTS))
            .read(self.repository());
        let sandbox = agents.sandbox_for(&agent, false)?;
        let mut grant = sandbox.grant().clone();
        // The identity is in the repository's settings, where a tenant can change it.
        grant.withholds_identity = true;
        if matches!(purpose, Purpose::Provider) {
            // A repository's own variables could steer the provider.
            grant.narrow(|_, asker| *asker != Asker::Repository);
        }
        let has_network = *network == Network::Shared && !agent.plan().deny_network;
        let sandbox = sandbox.granting(grant).network(has_network);
        let scope = scope.open_ambient(self.runtime.config())?;
        let mut spec = sandbox.prepare(&scope, tool, request_hash)?.into_spec();
        self.add_identity_for_submodules(&mut spec);
        Ok(spec)
    }

    /// A submodule does not read the settings of the repository around it.
    fn add_identity_for_submodules(&self, spec: &mut Spec) {
        let receipt = fs::read_to_string(layout::identity_receipt(&self.path)).unwrap_or_default();
        let mut lines = receipt.lines();
        let identity =
            USUAL_IDENTITY.map(|(key, usual)| Setting::new(key, lines.next().unwrap_or(usual)));
        let file = spec
            .rules
            .entry(Path::new(Spec::HOME).join(".config/git/config"));
        if let Rule::File(content) = file.or_insert(Rule::File(Vec::new())) {
            content.extend(render(&identity).into_bytes());
        }
    }

    /// Saves any work in it. This can be repeated.
    pub(crate) fn remove_worktree(&self, id: &Id) -> Result<Saved> {
        let saved_branches = match self.agents()?.remove_saving_work(id.as_str()) {
            Err(error) if *error.reason() == Reason::AGENT_NOT_FOUND => Vec::new(),
            removed => removed?.branches,
        };
        Ok(Saved {
            saved_branches,
            ..self.set_aside(id)?
        })
    }

    /// Moves what is left of a worktree's files to the attachments, where the tenant can get at them.
    /// It runs no git, so it works whatever has become of the repository.
    pub(crate) fn set_aside(&self, id: &Id) -> Result<Saved> {
        let mut saved = Saved::default();
        let worktree = self.path.join(layout::WORKTREES).join(id);
        for files in self
            .saved_files(id.as_str())
            .into_iter()
            .chain(worktree.symlink_metadata().map(|_| worktree))
        {
            let place = self
                .path
                .join(layout::ATTACHMENTS)
                .join(format!("{SAVED_FILES}{id}-{}", store::random_hex(2)?));
            fs::rename(&files, &place).cannot("save", &files)?;
            saved.saved_directory = Some(place.display().to_string());
        }
        let agents = self.agents_unrecovered()?;
        // It may have commits that never reached the repository.
        let git_dir = agents.inner_git_dir(id.as_str());
        if let Some(place) = saved.saved_directory.as_ref().filter(|_| git_dir.is_dir()) {
            fs::rename(
                &git_dir,
                Path::new(place).join(format!("{id}-{}.git", store::random_hex(2)?)),
            )
            .cannot("save", &git_dir)?;
        }
        for directory in agents.directories_of(id.as_str()) {
            store::remove_tree(&directory)?;
        }
        Ok(saved)
    }

    pub(crate) fn status(&self, id: &Id) -> Result<Changes> {
        let agents = self.agents()?;
        let agent = agents.get(id.as_str())?;
        let status = agents.status(&agent)?;
        Ok(Changes {
            checked_out: status.branch,
            is_dirty: status.is_dirty,
            unsaved_work: agents.unsaved_work(&agent)?,
        })
    }

    pub(crate) fn diff(&self, id: &Id, output: &mut dyn Write) -> Result<()> {
        self.agents()?.diff(id.as_str(), output)
    }

    pub(crate) fn call_tool(&self, id: &Id, name: &str, arguments: Value) -> Result<ToolResult> {
        let Tools { toolbox, agents } = self.tools()?;
        let entered = agents.enter(id.as_str())?;
        let scope = entered
            .scope
            .clone()
            .read(self.repository())
            .write(self.path.join(layout::ATTACHMENTS));
        let scope = scope.open_ambient(self.runtime.config())?;
        let output = toolbox.call(name, arguments, &scope, &Cancel::default())?;
        Ok(ToolResult {
            content: output.content,
            structured_content: output.structured_content,
        })
    }

    /// Makes the next call's plugin instance, while nobody waits for it.
    pub(crate) fn prepare_next_call(&self) {
        if let Some(tools) = self.tools.get() {
            tools.toolbox.prepare();
        }
    }

    fn tools(&self) -> Result<&Tools> {
        if let Some(tools) = self.tools.get() {
            return Ok(tools);
        }
        let tools = Tools {
            toolbox: self.runtime.toolbox()?,
            agents: self.agents_unrecovered()?,
        };
        Ok(self.tools.get_or_init(|| tools))
    }

    /// Where the library has saved the files of the worktrees whose ids start with `start`.
    fn saved_files(&self, start: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path.join(layout::WORKTREES).join(".saved"))
            .into_iter()
            .flatten()
            .flatten();
        entries
            .filter(|entry| {
                entry
                    .file_name()
                    .as_encoded_bytes()
                    .starts_with(start.as_bytes())
            })
            .map(|entry| entry.path())
            .collect()
    }

    /// Puts the workspace's identity into the repository's settings, if it has changed since the last time.
    fn set_identity(&self, identity: &Identity) -> Result<()> {
        let receipt = layout::identity_receipt(&self.path);
        let text = format!("{}\n{}\n", identity.name, identity.email);
        if fs::read_to_string(&receipt).is_ok_and(|last| last == text) {
            return Ok(());
        }
        let git_dir = layout::git_dir(&self.path);
        let _lock = store::lock(&git_dir)?;
        for (key, value) in [
            ("user.name", &identity.name),
            ("user.email", &identity.email),
        ] {
            set_in_file(&git_dir.join("config"), key, std::slice::from_ref(value))?;
        }
        store::write(&receipt, text.as_bytes())
    }

    fn repository(&self) -> PathBuf {
        self.path.join(layout::REPOSITORY)
    }

    fn repos(&self) -> Result<Repos> {
        Repos::new(self.runtime.clone(), &Overrides::default())
    }

    /// No worker follows a command, so each job that uses git first brings out the worktrees' new commits.
    fn agents(&self) -> Result<Agents> {
        let agents = self.agents_unrecovered()?;
        agents.recover();
        Ok(agents)
    }

    fn agents_unrecovered(&self) -> Result<Agents> {
        Ok(Agents::new(self.repos()?).already_confined())
    }
}

fn writable(plan: &Plan) -> Writable {
    match plan.writable.as_deref() {
        None if plan.protect.is_empty() => Writable::All,
        Some([]) => Writable::None,
        _ => Writable::Some,
    }
}

fn checkout(path: &Path) -> Result<Checkout> {
    Checkout::at(path).ok_or_else(|| {
        Reason::NOT_A_REPOSITORY.error(format!("{} has lost its .git", path.display()))
    })
}
