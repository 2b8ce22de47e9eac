use std::{
    fs::{self, File},
    io,
    process::Stdio,
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_fs::{AuditLog, ScopeBuilder};
use paddock_git::{Checkout, Source};
use serde_json::json;

use super::{CreateRequest, Proposed, copy::copy_files};
use crate::{Agent, Agents, Mode, name::Name, plan::Ceiling, sandbox::digest_of_command};

/// The result of [`Agents::create`].
pub type Created = Proposed;

impl Agents {
    /// Makes the agent's workspace, or returns the one that it has. A failure leaves nothing behind,
    /// and whatever an earlier crash or a deletion by hand left is healed first.
    pub fn create(&self, request: &CreateRequest) -> Result<Created> {
        let lock = self.records.lock(&Name::new(&request.name)?.segment)?;
        let Proposed { mut agent, is_new } = self.propose(request)?;
        if is_new {
            let start = self.heal(&mut agent, request, &lock)?;
            self.register(&agent)?;
            if let Err(error) = self.build(&mut agent, start, &lock) {
                self.tear_down(&agent, None, &lock)
                    .unwrap_or_else(|left| log::warn!("{left}"));
                self.log().note(
                    "agent_removed",
                    json!({ "agent": agent.name, "path": agent.path, "reason": error.reason() }),
                );
                return Err(error.context(format_args!("cannot create the agent {:?}", agent.name)));
            }
        }
        Ok(Created { agent, is_new })
    }

    /// Clears the way for `agent`, and saves any work in the way. If it is a worktree whose
    /// directory was deleted, returns the commit that it had reached.
    fn heal(
        &self,
        agent: &mut Agent,
        request: &CreateRequest,
        lock: &File,
    ) -> Result<Option<String>> {
        let mut reached = None;
        if let Some(old) = self.records.read(&agent.segment)? {
            if let (true, Some(shared), Some(branch), None) = (
                old.is_complete,
                old.shared_git_dir(),
                old.branch(),
                &request.revision,
            ) {
                reached = Source::new(shared)
                    .commit(&format!("refs/heads/{branch}"))
                    .ok()
                    .flatten();
                agent.base_commit = reached
                    .as_ref()
                    .and(old.base_commit.clone())
                    .or(agent.base_commit.take());
            }
            self.remove_locked(&old, true, lock)?.warn();
        }

        // What is left now has lost its record.
        let has_files = fs::read_dir(&agent.path).map_or_else(
            |error| error.kind() != io::ErrorKind::NotFound,
            |mut entries| entries.next().is_some(),
        );
        let mut orphan = Agent {
            is_complete: true,
            git_dir: registration_of(agent),
            ..agent.clone()
        };
        let is_ours = request.base.is_none()
            || orphan
                .git_dir
                .as_ref()
                .is_some_and(|git_dir| git_dir.join("locked").exists());
        if (has_files || orphan.git_dir.is_some()) && !is_ours {
            return Err(Reason::PATH_OCCUPIED.error(format!(
                "{} is already there; choose another name or base",
                agent.path.display()
            )));
        }
        let has_branches = agent
            .shared_git_dir()
            .map(|shared| Source::new(shared).refs(&agent.branch_directory()))
            .transpose()?
            .is_some_and(|refs| !refs.is_empty());
        if has_files || has_branches || orphan.git_dir.is_some() {
            orphan.base_commit = None;
            self.save_and_tear_down(&orphan, has_files, lock)?.warn();
        }
        Ok(reached)
    }

    fn register(&self, agent: &Agent) -> Result<()> {
        let _all = self.records.lock_all()?;
        Ceiling::read(self.config())?.check_room(self.records.segments().len())?;
        let fields = json!({
            "agent": agent.name, "path": agent.path.to_string_lossy(), "mode": agent.mode, "plugin": agent.plugin,
            "repository": agent.repository().map(|path| path.to_string_lossy()), "network": agent.plan.network,
        });
        self.log().append("agent_created", fields)?;
        self.records.write(agent)
    }

    fn build(&self, agent: &mut Agent, start: Option<String>, lock: &File) -> Result<()> {
        store::create_private_dir(agent.path.parent().unwrap_or(&agent.path))?;
        match (agent.origin.clone(), start.or(agent.base_commit.clone())) {
            (Some(origin), Some(commit)) => {
                let source = Source::new(&origin.git_dir).holding(lock);
                if agent.mode == Mode::Clone {
                    source.clone_into(&agent.path, agent.branch(), &commit)?;
                } else {
                    let _repository = store::lock(&origin.git_dir)?;
                    source.add_worktree(&agent.path, agent.branch(), &commit)?;
                }
                agent.git_dir = Checkout::at(&agent.path)
                    .map(|made| made.directories())
                    .transpose()?
                    .map(|found| found.own);
                source.check_out(&agent.path)?;
            }
            _ => fs::create_dir_all(&agent.path).cannot("create", &agent.path)?,
        }
        agent.copied = copy_files(agent)?;
        if self.is_confined && !agent.plan.setup.is_empty() {
            return self.records.write(agent);
        }
        self.run_setup(agent)?;
        agent.is_complete = true;
        self.records.write(agent)
    }

    /// Set-up may write the whole workspace, even where the agent then may not.
    fn run_setup(&self, agent: &Agent) -> Result<()> {
        if agent.plan.setup.is_empty() {
            return Ok(());
        }
        let scope = self.whole_workspace(agent)?.open_ambient(self.config())?;
        let sandbox = self.sandbox_for(agent, false)?;
        for argv in &agent.plan.setup {
            let prepared = sandbox.prepare(&scope, "setup", &digest_of_command(argv))?;
            let streams = [Stdio::null(), io::stderr().into(), io::stderr().into()];
            let status = prepared.spawn(argv, streams)?.wait()?;
            if status != 0 {
                let message = format!("the set-up command {argv:?} ended with status {status}");
                return Err(Reason::AGENT_SETUP_FAILED.error(message));
            }
        }
        Ok(())
    }

    /// The scope of the set-up commands of an agent that [`Self::already_confined`] left incomplete.
    pub fn scope_for_setup(&self, agent: &Agent) -> Result<ScopeBuilder> {
        self.whole_workspace(agent)
    }

    /// Makes that agent complete, once the caller has run its set-up commands.
    pub fn finish_setup(&self, name: &str) -> Result<()> {
        let _lock = self.records.lock(&self.get(name)?.segment)?;
        self.records.write(&Agent {
            is_complete: true,
            ..self.get(name)?
        })
    }

    pub(super) fn log(&self) -> AuditLog {
        AuditLog::new(self.config().dirs())
    }
}

/// The git directory that the repository has for a worktree at the agent's path. git names it after
/// the path, with a number added if that name is taken.
pub(super) fn registration_of(agent: &Agent) -> Option<std::path::PathBuf> {
    let entries = fs::read_dir(agent.shared_git_dir()?.join("worktrees"))
        .ok()?
        .flatten();
    let mut candidates = entries.filter(|entry| {
        entry
            .file_name()
            .to_str()
            .and_then(|id| id.strip_prefix(&agent.segment))
            .is_some_and(|rest| rest.bytes().all(|b| b.is_ascii_digit()))
    });
    let is_ours = |git_dir: &std::path::Path| match Checkout::of_registration(git_dir) {
        Some(path) => path == agent.path,
        // Killed before git had written where the worktree is.
        None => {
            !agent.is_complete
                && fs::read_to_string(git_dir.join("locked"))
                    .is_ok_and(|why| why.contains("paddock"))
        }
    };
    candidates
        .find(|entry| is_ours(&entry.path()))
        .map(|entry| entry.path())
}
