use std::{collections::BTreeMap, path::PathBuf};

use paddock_common::{Cancel, Reason, Result};
use paddock_worker::{
    Id,
    answers::{Changes, Saved, ToolResult, Writable},
    jobs, layout,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Deletion, Disposal, Entity, Session,
    journal::{Action, ActionKind},
    now, require_argument,
};
use crate::{
    app::App,
    locks::{Lock, LockGuard},
    worker::Worker,
};

/// One branch of a session, checked out.
#[derive(Clone)]
pub(crate) struct Worktree {
    pub(crate) session: Session,
    pub(super) id: Id,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    #[serde(flatten)]
    pub(super) shown: Shown,
    /// What its plan gives its commands.
    pub(super) env: BTreeMap<String, String>,
    /// Whether its plan keeps the network from its commands.
    #[serde(default)]
    pub(super) deny_network: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Shown {
    worktree_id: Id,
    session_id: Id,
    pub(super) branch: String,
    pub(super) base_commit: String,
    /// As its commands and tools see it.
    path: PathBuf,
    writable: Writable,
    metadata: BTreeMap<String, String>,
    created_at: String,
    /// The submodules that could not be checked out, and why.
    #[serde(default)]
    warnings: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Status {
    #[serde(flatten)]
    worktree: Shown,
    #[serde(flatten)]
    changes: Changes,
    /// Whether a command or a provider is at work in it.
    is_running: bool,
}

impl Session {
    pub(crate) fn create_worktree(
        &self,
        revision: Option<String>,
        branch: Option<String>,
        metadata: BTreeMap<String, String>,
    ) -> Result<Shown> {
        require_argument("revision", revision.as_deref().unwrap_or_default())?;
        require_argument("branch", branch.as_deref().unwrap_or_default())?;
        let worktree = self.worktree(Id::random('t')?);
        let guard = worktree.begin_within(
            self,
            self.app().options.max_worktrees,
            "worktrees in this session",
        )?;
        let make = || {
            let job = jobs::AddWorktree {
                worktree: worktree.id.clone(),
                revision,
                branch,
                metadata: metadata.clone(),
            };
            let made = self.worker(&guard).ask(job)?;
            let shown = Shown {
                worktree_id: worktree.id.clone(),
                session_id: self.id.clone(),
                branch: made.branch,
                base_commit: made.base_commit,
                path: worktree.path(),
                writable: made.writable,
                metadata,
                created_at: now(),
                warnings: made.warnings,
            };
            let record = Record {
                shown,
                env: made.env,
                deny_network: made.deny_network,
            };
            for argv in &made.setup {
                worktree.run_setup(&record, &guard, argv)?;
            }
            if !made.setup.is_empty() {
                self.worker(&guard).ask(jobs::FinishSetup {
                    worktree: worktree.id.clone(),
                })?;
            }
            Ok(record)
        };
        Ok(worktree.finish(&guard, make())?.shown)
    }

    pub(crate) fn list_worktrees(&self) -> Result<Vec<Shown>> {
        let mut items: Vec<Shown> = self.app().records.list(&self.name("worktrees"))?;
        items.sort_by(|a, b| a.created_at.cmp(&b.created_at));
        Ok(items)
    }

    pub(crate) fn find_worktree(&self, id: Id) -> Result<Worktree> {
        let worktree = self.worktree(id);
        worktree.record().map(|_| worktree)
    }

    pub(super) fn worktree(&self, id: Id) -> Worktree {
        Worktree {
            session: self.clone(),
            id,
        }
    }

    pub(super) fn worktrees(&self) -> Result<Vec<Worktree>> {
        Ok(self
            .app()
            .records
            .ids(&self.name("worktrees"))?
            .into_iter()
            .map(|id| self.worktree(id))
            .collect())
    }
}

impl Worktree {
    pub(crate) fn status(&self) -> Result<Status> {
        self.settle_abandoned_run()?;
        let changes = self.session.worker(&self.enter()?).ask(jobs::Status {
            worktree: self.id.clone(),
        })?;
        Ok(Status {
            worktree: self.record()?.shown,
            changes,
            is_running: self.run_lock().is_taken(),
        })
    }

    pub(crate) fn diff(&self) -> Result<Vec<u8>> {
        let ((), patch) = self.session.worker(&self.enter()?).exchange(
            jobs::Diff {
                worktree: self.id.clone(),
            },
            Vec::new(),
        )?;
        Ok(patch)
    }

    pub(crate) fn delete(&self, deletion: Deletion) -> Result<Saved> {
        let guard = self.lock().take(deletion.on_conflict())?;
        self.record()?;
        if deletion == Deletion::Careful
            && let Some(work) = self
                .session
                .worker(&guard)
                .ask(jobs::Status {
                    worktree: self.id.clone(),
                })?
                .unsaved_work
        {
            return Err(Reason::AGENT_HAS_WORK.error(format!(
                "the worktree holds work that exists nowhere else: {work}; push it or merge it in another worktree, or add ?force=true to have it saved"
            )));
        }
        // As `end`, but the answer says where the work went.
        self.delete_record(&guard, Disposal::Save)?;
        self.save_and_remove(&guard)
            .and_then(|saved| guard.remove().map(|()| saved))
    }

    pub(crate) fn tools(&self) -> Vec<Value> {
        self.app().tools.clone()
    }

    pub(crate) fn call_tool(
        &self,
        name: &str,
        arguments: Value,
        cancel: &Cancel,
    ) -> Result<ToolResult> {
        let guard = self.enter()?;
        let action = Action::start(ActionKind::Tool, name)?;
        let job = jobs::CallTool {
            worktree: self.id.clone(),
            name: name.to_owned(),
            arguments,
        };
        let outcome = Worker {
            cancel: cancel.clone(),
            ..self.session.worker(&guard)
        }
        .ask(job);
        // Its changes are made, and are in the audit log, so the caller has to hear of them anyway.
        self.add(&action.ended(None, outcome.as_ref().err()))
            .unwrap_or_else(|error| log::warn!("{error}"));
        outcome
    }

    /// If git fails or hangs, the files are still saved, and its branches stay in the repository.
    fn save_and_remove(&self, guard: &LockGuard) -> Result<Saved> {
        let worker = self.session.worker(guard);
        let saved = worker
            .ask(jobs::RemoveWorktree {
                worktree: self.id.clone(),
            })
            .or_else(|_| {
                worker.ask(jobs::SetWorktreeAside {
                    worktree: self.id.clone(),
                })
            })?;
        self.forget().map(|()| saved)
    }

    pub(super) fn name(&self, part: &str) -> String {
        self.session.name(&format!("{}/{part}", self.id))
    }

    pub(super) fn path(&self) -> PathBuf {
        self.session.path().join(layout::WORKTREES).join(&self.id)
    }
}

impl Entity for Worktree {
    type Record = Record;

    fn app(&self) -> &App {
        self.session.app()
    }

    fn id(&self) -> &Id {
        &self.id
    }

    fn table(&self) -> String {
        self.session.name("worktrees")
    }

    fn lock(&self) -> Lock {
        self.session.lock().child(&self.id)
    }

    /// The worker saves any work that it finds, whatever the disposal.
    fn tear_down(&self, _: Disposal, guard: &LockGuard) -> Result<()> {
        self.save_and_remove(guard).map(drop)
    }
}
