use std::path::PathBuf;

use paddock_common::{Reason, Result};
use paddock_worker::{
    Id,
    answers::{Cloned, Saved},
    jobs::{self, Remote},
    layout,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Deletion, Disposal, Entity, Workspace, now, require_argument};
use crate::{
    Provider,
    app::App,
    locks::{Lock, LockGuard},
    worker::Worker,
};

/// One clone of a repository, and the work on it.
#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) workspace: Workspace,
    pub(super) id: Id,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Record {
    session_id: Id,
    #[serde(flatten)]
    pub(super) repository: Cloned,
    created_at: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Shown {
    #[serde(flatten)]
    record: Record,
    workspace_id: Id,
    /// The workspace's.
    providers: Vec<Provider>,
    /// As its commands and tools see it.
    path: PathBuf,
}

impl Workspace {
    /// Clones `from` into a new session.
    pub(crate) fn create_session(&self, from: Remote, branch: Option<String>) -> Result<Shown> {
        require_argument("branch", branch.as_deref().unwrap_or_default())?;
        let options = &self.app.options;
        let session = self.session(Id::random('s')?);
        let guard =
            session.begin_within(self, options.max_sessions, "sessions in this workspace")?;
        let make = || {
            self.worker(&guard).ask(jobs::AddSession {
                session: session.id.clone(),
            })?;
            Ok(Record {
                session_id: session.id.clone(),
                repository: session.clone_repository(&guard, from, branch)?,
                created_at: now(),
            })
        };
        let providers = self.record()?.shown.providers;
        Ok(self.describe(session.finish(&guard, make())?, providers))
    }

    pub(crate) fn list_sessions(&self) -> Result<Vec<Shown>> {
        let mut records = self.app.records.list::<Record>(&self.name("sessions"))?;
        let providers = self.record()?.shown.providers;
        records.sort_by(|a, b| a.created_at.cmp(&b.created_at));
        Ok(records
            .into_iter()
            .map(|record| self.describe(record, providers.clone()))
            .collect())
    }

    /// One of its sessions, which counts as used now.
    pub(crate) fn find_session(&self, id: Id) -> Result<Session> {
        let session = self.session(id);
        session.record()?;
        session.lock().touch();
        Ok(session)
    }

    pub(super) fn session(&self, id: Id) -> Session {
        Session {
            workspace: self.clone(),
            id,
        }
    }

    pub(super) fn sessions(&self) -> Result<Vec<Session>> {
        Ok(self
            .app
            .records
            .ids(&self.name("sessions"))?
            .into_iter()
            .map(|id| self.session(id))
            .collect())
    }

    fn describe(&self, record: Record, providers: Vec<Provider>) -> Shown {
        Shown {
            path: layout::session(&self.id, &record.session_id),
            record,
            workspace_id: self.id.clone(),
            providers,
        }
    }
}

impl Session {
    pub(crate) fn show(&self) -> Result<Shown> {
        let providers = self.workspace.record()?.shown.providers;
        Ok(self.workspace.describe(self.record()?, providers))
    }

    pub(crate) fn delete(&self, deletion: Deletion) -> Result<Saved> {
        let guard = self.lock().take(deletion.on_conflict())?;
        self.record()?;
        match self.unsaved_work(&guard) {
            None => self.end(&guard, Disposal::Discard).map(|()| Saved::default()),
            Some(_) if deletion == Deletion::Forced => {
                self.end(&guard, Disposal::Save)?;
                let place = layout::home(&self.workspace.id).join(layout::SAVED).join(&self.id);
                Ok(Saved { saved_directory: Some(place.display().to_string()), ..Saved::default() })
            }
            Some(work) => Err(Reason::AGENT_HAS_WORK.error(format!(
                "the session holds work that exists nowhere else: {work}; add ?force=true to have it saved under /api/saved"
            ))),
        }
    }

    /// What cannot be inspected may be work.
    pub(super) fn unsaved_work(&self, guard: &LockGuard) -> Option<String> {
        let found = self.worker(guard).ask(jobs::FindSessionWork {});
        found.unwrap_or_else(|error| Some(format!("what cannot be inspected ({})", error.reason())))
    }

    pub(super) fn name(&self, part: &str) -> String {
        self.workspace.name(&format!("{}/{part}", self.id))
    }

    pub(super) fn path(&self) -> PathBuf {
        layout::session(&self.workspace.id, &self.id)
    }

    pub(super) fn worker<'a>(&'a self, guard: &'a LockGuard) -> Worker<'a> {
        Worker {
            directory: self.path(),
            session: Some((&self.id, self.lock())),
            ..self.workspace.worker(guard)
        }
    }

    /// Ends its kept workers on every server. It has to be pending, which is how the others find out.
    pub(super) fn end_workers(&self) -> Result<()> {
        self.app().workers.end(&self.id, &self.lock())
    }

    /// Removes all that is stored under it.
    pub(super) fn forget(&self) -> Result<()> {
        let pending = self
            .lock()
            .children()
            .into_iter()
            .map(|id| self.worktree(id));
        self.worktrees()?
            .into_iter()
            .chain(pending)
            .try_for_each(|worktree| worktree.forget())?;
        self.app().records.clear(&self.name("worktrees"))
    }
}

impl Entity for Session {
    type Record = Record;

    fn app(&self) -> &App {
        &self.workspace.app
    }

    fn id(&self) -> &Id {
        &self.id
    }

    fn table(&self) -> String {
        self.workspace.name("sessions")
    }

    fn lock(&self) -> Lock {
        self.workspace.lock().child(&self.id)
    }

    fn tear_down(&self, disposal: Disposal, guard: &LockGuard) -> Result<()> {
        self.end_workers()?;
        let job = jobs::RemoveSession {
            session: self.id.clone(),
            disposal,
        };
        self.workspace
            .worker(guard)
            .ask(job)
            .and_then(|()| self.forget())
    }
}
