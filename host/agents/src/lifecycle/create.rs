use std::{
    fs::{self, File},
    io, panic,
    path::PathBuf,
    process::Stdio,
    thread,
    time::Duration,
};

use paddock_common::{
    Deadline, Error, IoContext, Reason, Result, programs, store, text::list_paths,
};
use paddock_fs::{AuditLog, ScopeBuilder};
use paddock_git::{Repository, Source, branch_ref};
use paddock_grant::plan::Ceiling;
use serde_json::json;

use super::{CreateRequest, Proposed, checkout::check_out, copy};
use crate::{Agent, Agents, Mode, hidden::take_hidden, name::Name, sync::Confinement};

/// As good as no limit. The plan's `timeout` sets a real one.
const LONGEST_SETUP: Duration = Duration::from_hours(365 * 24);
/// How many uncommitted paths a warning names.
const NAMES_SHOWN: usize = 3;

/// The result of [`Agents::create`].
pub type Created = Proposed;

impl Agents {
    /// Makes the agent's workspace, or returns the one that it has. A failure leaves nothing behind,
    /// and whatever an earlier crash or a deletion by hand left is healed first.
    pub fn create(&self, request: &CreateRequest) -> Result<Created> {
        let lock = self.records.lock(&Name::new(&request.name)?.segment)?;
        self.reattach(request)?;
        let Proposed { mut agent, is_new } = self.propose(request)?;
        if is_new {
            let start = self.heal(&mut agent, request, &lock)?;
            self.register(&agent)?;
            if let Err(error) = self.build(&mut agent, request, start, &lock) {
                self.tear_down(&agent, &[], &lock)
                    .unwrap_or_else(|left| log::warn!("{left}"));
                self.log().note(
                    "agent_removed",
                    json!({ "agent": agent.name, "path": agent.path, "reason": error.reason() }),
                );
                let error = branch_in_the_way(&agent).unwrap_or(error);
                return Err(error.context(format_args!("cannot create the agent {:?}", agent.name)));
            }
        }
        Ok(Created { agent, is_new })
    }

    fn register(&self, agent: &Agent) -> Result<()> {
        let _all = self.records.lock_all()?;
        Ceiling::of(self.config())?.check_room(self.records.segments().len())?;
        let fields = json!({
            "agent": agent.name, "path": agent.path.to_string_lossy(), "mode": agent.mode, "plugin": agent.plugin,
            "repository": agent.repository().map(|path| path.to_string_lossy()), "network": agent.plan.network,
        });
        self.log().append("agent_created", fields)?;
        // What the agent writes reaches its repository with a merge.
        let places = agent.repository().into_iter().chain([agent.path()]);
        programs::record_writable(self.config().dirs(), places)?;
        self.records.write(agent)
    }

    fn build(
        &self,
        agent: &mut Agent,
        request: &CreateRequest,
        start: Option<String>,
        lock: &File,
    ) -> Result<()> {
        store::create_private_dir(agent.path.parent().unwrap_or(&agent.path))?;
        let repository = agent.origin.as_ref().and_then(|origin| origin.repository());
        match (&repository, start.or(agent.base_commit.clone())) {
            (Some(repository), Some(commit)) => {
                self.build_checkout(agent, request, repository, &commit, lock)?
            }
            _ if agent.mode != Mode::Directory => return Err(agent.broken()),
            _ => fs::create_dir_all(&agent.path).cannot("create", &agent.path)?,
        }
        if let Some(repository) = &repository {
            agent.copied = copy::copy_planned(agent, repository, &self.hidden_for(agent)?)?;
        }
        if self.confinement == Confinement::Already && !agent.plan.setup.is_empty() {
            return self.records.write(agent);
        }
        self.run_setup(agent)?;
        agent.is_complete = true;
        self.records.write(agent)
    }

    fn build_checkout(
        &self,
        agent: &mut Agent,
        request: &CreateRequest,
        repository: &Repository,
        commit: &str,
        lock: &File,
    ) -> Result<()> {
        let starts_at_head = agent.plan.start_at.is_none();
        let hidden = self.hidden_for(agent)?;
        let find_uncommitted = || -> Result<Vec<PathBuf>> {
            if !starts_at_head {
                return Ok(Vec::new());
            }
            repository.uncommitted_paths().or_else(|error| {
                if repository.is_bare()? {
                    Ok(Vec::new())
                } else {
                    Err(error)
                }
            })
        };
        // Both go through a whole tree, so they are done side by side.
        let uncommitted = thread::scope(|threads| {
            let search = threads.spawn(find_uncommitted);
            check_out(agent, repository, commit, &self.config().dirs().home, lock)?;
            Ok::<_, Error>(
                search
                    .join()
                    .unwrap_or_else(|panic| panic::resume_unwind(panic)),
            )
        })?;
        let uncommitted = uncommitted.map(|mut paths| {
            take_hidden(&hidden, repository.path(), &mut paths);
            paths
        });
        if request.dirty {
            return copy::copy_uncommitted(agent, repository, &uncommitted?);
        }
        let mut left = uncommitted.unwrap_or_default();
        left.retain(|path| !agent.path.starts_with(repository.path().join(path)));
        if !left.is_empty() {
            log::warn!(
                "the workspace lacks your uncommitted changes to {}; --dirty takes them along",
                list_paths(&left, NAMES_SHOWN)
            );
        }
        Ok(())
    }

    /// Set-up may write the whole workspace, even where the agent then may not.
    fn run_setup(&self, agent: &Agent) -> Result<()> {
        if agent.plan.setup.is_empty() {
            return Ok(());
        }
        let scope = self
            .add_directories(self.whole_workspace(agent)?, agent)?
            .open_ambient(self.config())?;
        let sandbox = self.sandbox_for(agent, false)?;
        let deadline = Deadline::after(LONGEST_SETUP).or(&self.cancel);
        for argv in &agent.plan.setup {
            deadline.check()?;
            let (prepared, command) = sandbox.prepare_command(&scope, "setup", argv)?;
            let streams = [Stdio::null(), io::stderr().into(), io::stderr().into()];
            let status = prepared
                .spawn(&command, streams)?
                .finish(Some(&deadline), &mut |_, _| Ok(()))?
                .status;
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

    pub(crate) fn log(&self) -> AuditLog {
        AuditLog::new(self.config().dirs())
    }
}

/// A ref is a file, so a branch of the user's named `paddock` leaves no room for any below it.
fn branch_in_the_way(agent: &Agent) -> Option<Error> {
    let source = Source::new(&agent.origin.as_ref()?.git_dir);
    let names = ["paddock".to_owned(), format!("paddock/{}", agent.segment)];
    let name = names
        .into_iter()
        .find(|name| matches!(source.commit(&branch_ref(name)), Ok(Some(_))))?;
    let renamed = format!("my-{}", name.replace('/', "-"));
    agent.branch().map(|branch| {
        Reason::GIT_FAILED.error(format!("git cannot have its branch {branch} beside yours, {name}; rename that with `git branch -m {name} {renamed}`"))
    })
}
