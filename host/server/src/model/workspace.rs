use std::{
    fs::File,
    io::{BufWriter, Write},
    net::IpAddr,
    sync::Arc,
};

use paddock_common::{Cancel, Digest, IoContext, Reason, Result, store};
use paddock_worker::{Id, jobs, layout};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Disposal, Entity, now};
use crate::{
    Provider,
    app::App,
    auth::{self, bad_token},
    locks::{Lock, LockGuard, OnConflict},
    providers::Settings,
    worker::Worker,
};

/// A tenant.
#[derive(Clone)]
pub(crate) struct Workspace {
    pub(crate) app: Arc<App>,
    pub(crate) id: Id,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Record {
    #[serde(flatten)]
    pub(super) shown: Shown,
    secret_hash: Digest,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Shown {
    workspace_id: Id,
    /// The enabled ones. Their credentials are never shown.
    pub(super) providers: Vec<Provider>,
    created_at: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Login {
    workspace_id: String,
    /// It does not expire, and is shown only once.
    workspace_secret: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Token {
    workspace_token: String,
    expires_at: String,
}

const TABLE: &str = "workspaces";

impl Workspace {
    /// Makes a workspace, and returns what its owner logs in with.
    pub(crate) fn create(app: Arc<App>, settings: &Settings) -> Result<Login> {
        let (providers, files) = settings.check()?;
        let (secret, secret_hash) = auth::new_secret()?;
        let workspace = Self {
            app,
            id: Id::random('w')?,
        };
        let guard = workspace.begin()?;
        let make = || {
            workspace.app.isolator.create_home(&workspace.id)?;
            workspace.worker(&guard).ask(jobs::WriteSecrets { files })?;
            let shown = Shown {
                workspace_id: workspace.id.clone(),
                providers,
                created_at: now(),
            };
            Ok(Record { shown, secret_hash })
        };
        workspace.finish(&guard, make())?;
        Ok(Login {
            workspace_id: workspace.id.to_string(),
            workspace_secret: secret,
        })
    }

    /// Gives a token for the right secret. Failures are counted against the address `from`.
    pub(crate) fn log_in(app: &App, from: IpAddr, login: Login) -> Result<Token> {
        let refusal = Reason::UNAUTHORIZED.error("the workspace's id or its secret is wrong");
        let record: Option<Record> = match Id::try_from(login.workspace_id.clone()) {
            Ok(id) => app.records.get(TABLE, id.as_str())?,
            Err(_) => None,
        };
        let known = record.as_ref().map(|record| &record.secret_hash);
        let name = format!("workspace {}", login.workspace_id);
        app.check_secret(from, &name, &login.workspace_secret, known, refusal)?;
        let (workspace_token, expires) = app.issue_token(&login.workspace_id.try_into()?)?;
        Ok(Token {
            workspace_token,
            expires_at: humantime::format_rfc3339_seconds(expires).to_string(),
        })
    }

    /// The workspace whose token this is.
    pub(crate) fn of_token(app: Arc<App>, token: Option<&str>) -> Result<Self> {
        let workspace = Self {
            id: app.check_token(token)?,
            app,
        };
        match workspace.record() {
            Err(error) if *error.reason() == Reason::NOT_FOUND => Err(bad_token()),
            found => found.map(|_| workspace),
        }
    }

    pub(crate) fn show(&self) -> Result<Shown> {
        Ok(self.record()?.shown)
    }

    pub(crate) fn set_providers(&self, settings: &Settings) -> Result<Shown> {
        let (providers, files) = settings.check()?;
        let guard = self.enter()?;
        let _lock = self.lock().turn()?;
        self.worker(&guard).ask(jobs::WriteSecrets { files })?;
        let mut record = self.record()?;
        record.shown.providers = providers;
        self.store(&record).map(|()| record.shown)
    }

    pub(crate) fn delete(&self, disposal: Disposal) -> Result<()> {
        let guard = self.lock().take(OnConflict::Stop)?;
        self.record()?;
        self.end(&guard, disposal)
    }

    /// The name of a table or a stream of its own.
    pub(crate) fn name(&self, part: &str) -> String {
        format!("{}/{part}", self.id)
    }

    pub(super) fn worker<'a>(&'a self, guard: &'a LockGuard) -> Worker<'a> {
        Worker {
            app: &self.app,
            workspace: &self.id,
            directory: layout::home(&self.id),
            guard,
            cancel: Cancel::default(),
        }
    }

    /// Writes its sessions' records and journals to the archive, as JSON Lines.
    fn export(&self) -> Result<()> {
        let directory = self.app.data.join("archive").join(&self.id);
        let path = directory.join("records.jsonl");
        let partial = directory.join("records.partial");
        // A second try would find fewer of them.
        if path.exists() {
            return Ok(());
        }
        store::create_private_dir(&directory)?;
        let mut file = BufWriter::new(File::create(&partial).cannot("create", &partial)?);
        let mut write = |line| writeln!(file, "{line}").cannot("write", &partial);
        write(json!({ "version": 1, "workspaceId": self.id, "deletedAt": now() }))?;
        for session in self.sessions()? {
            write(json!({ "session": session.record()? }))?;
            for worktree in session.worktrees()? {
                write(json!({ "worktree": worktree.record()? }))?;
                worktree.export_journal(&mut write)?;
            }
        }
        file.flush()
            .and_then(|()| file.get_ref().sync_all())
            .and_then(|()| std::fs::rename(&partial, &path))
            .cannot("write", &path)
    }
}

impl Entity for Workspace {
    type Record = Record;

    fn app(&self) -> &App {
        &self.app
    }

    fn id(&self) -> &Id {
        &self.id
    }

    fn table(&self) -> String {
        TABLE.to_owned()
    }

    fn lock(&self) -> Lock {
        Lock::new(self.app.data.join("locks").join(&self.id))
    }

    fn tear_down(&self, disposal: Disposal, _: &LockGuard) -> Result<()> {
        if disposal == Disposal::Save {
            self.export()?;
        }
        self.app.isolator.remove_home(&self.id, disposal)?;
        // A session that was being deleted has a lock, and no record.
        let mut sessions = self.sessions()?.into_iter().chain(
            self.lock()
                .children()
                .into_iter()
                .map(|id| self.session(id)),
        );
        sessions.try_for_each(|session| session.forget())?;
        ["sessions", "events"]
            .iter()
            .try_for_each(|part| self.app.records.clear(&self.name(part)))
    }
}
