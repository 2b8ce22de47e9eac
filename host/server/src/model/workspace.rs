use std::{
    fs::File,
    io::{BufWriter, Write},
    net::IpAddr,
    sync::Arc,
};

use paddock_common::{Cancel, IoContext, Reason, Result, store};
use paddock_worker::{
    Id,
    jobs::{self, Identity},
    layout, not_found,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Disposal, Entity, keys::ProviderKeys, now};
use crate::{
    Provider,
    app::App,
    auth::Secret,
    locks::{Lock, LockGuard, OnConflict},
    providers::{PROVIDERS, Settings},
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
    #[serde(flatten)]
    secret: Secret,
    #[serde(flatten)]
    pub(super) keys: ProviderKeys,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Shown {
    workspace_id: Id,
    /// The enabled ones. Their credentials are never shown.
    pub(super) providers: Vec<Provider>,
    /// Without one, its commits are by `Paddock <paddock@localhost>`.
    pub(super) git_identity: Option<Identity>,
    created_at: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Summary {
    #[serde(flatten)]
    workspace: Shown,
    session_count: usize,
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

pub(crate) const TABLE: &str = "workspaces";

impl Workspace {
    /// Makes a workspace, and returns what its owner logs in with.
    pub(crate) fn create(
        app: Arc<App>,
        settings: &Settings,
        identity: Option<Identity>,
    ) -> Result<Login> {
        let git_identity = identity.map(check_identity).transpose()?;
        let (secret_text, secret) = Secret::generate()?;
        let workspace = Self {
            app,
            id: Id::random('w')?,
        };
        let keys = workspace.seal_keys(settings)?;
        let guard = workspace.begin()?;
        let make = || {
            workspace.app.isolator.create_home(&workspace.id)?;
            let directories = PROVIDERS
                .map(Provider::directory)
                .into_iter()
                .chain([layout::SESSIONS]);
            workspace.worker(&guard).ask(jobs::PrepareHome {
                directories: directories.map(Into::into).collect(),
                files: Vec::new(),
            })?;
            let shown = Shown {
                workspace_id: workspace.id.clone(),
                providers: keys.providers(),
                git_identity,
                created_at: now(),
            };
            Ok(Record {
                shown,
                secret,
                keys,
            })
        };
        workspace.finish(&guard, make())?;
        Ok(Login {
            workspace_id: workspace.id.to_string(),
            workspace_secret: secret_text,
        })
    }

    /// Gives a token for the right secret. Failures are counted against the address `from`.
    pub(crate) fn log_in(app: &App, from: IpAddr, login: Login) -> Result<Token> {
        let refusal = Reason::UNAUTHORIZED.error("the workspace's id or its secret is wrong");
        let record: Option<Record> = match Id::try_from(login.workspace_id.clone()) {
            Ok(id) => app.records.get(TABLE, id.as_str())?,
            Err(_) => None,
        };
        let known = record.as_ref().map(|record| &record.secret.hash);
        let name = format!("workspace {}", login.workspace_id);
        app.check_secret(from, &name, &login.workspace_secret, known, refusal)?;
        let record = record.ok_or_else(not_found)?;
        let (workspace_token, expires) =
            app.issue_token(&record.shown.workspace_id, &record.secret)?;
        Ok(Token {
            workspace_token,
            expires_at: humantime::format_rfc3339_seconds(expires).to_string(),
        })
    }

    /// The workspace whose token this is.
    pub(crate) fn of_token(app: Arc<App>, token: Option<&str>) -> Result<Self> {
        let id = app.check_token(token, |id| {
            let record: Option<Record> = app.records.get(TABLE, id.as_str())?;
            Ok(record.map(|record| record.secret))
        })?;
        Ok(Self { app, id })
    }

    /// Any workspace, for the admin.
    pub(crate) fn with_id(app: Arc<App>, id: Id) -> Result<Self> {
        let workspace = Self { app, id };
        workspace.record().map(|_| workspace)
    }

    pub(crate) fn all(app: &Arc<App>) -> Result<Vec<Self>> {
        let ids = app.records.ids(TABLE)?;
        let workspace = |id| Self {
            app: app.clone(),
            id,
        };
        Ok(ids.into_iter().map(workspace).collect())
    }

    /// Every workspace, oldest first.
    pub(crate) fn list(app: &Arc<App>) -> Result<Vec<Summary>> {
        let mut all: Vec<Shown> = app.records.list(TABLE)?;
        all.sort_by(|a, b| a.created_at.cmp(&b.created_at));
        all.into_iter().map(|shown| summarise(app, shown)).collect()
    }

    pub(crate) fn show(&self) -> Result<Summary> {
        summarise(&self.app, self.record()?.shown)
    }

    /// Makes a new secret, and so ends every token of the old one.
    pub(crate) fn replace_secret(&self) -> Result<Login> {
        let (text, mut secret) = Secret::generate()?;
        secret.was_replaced = true;
        self.change(|record| record.secret = secret)?;
        Ok(Login {
            workspace_id: self.id.to_string(),
            workspace_secret: text,
        })
    }

    /// It holds from the next command on, in every session.
    pub(crate) fn set_identity(&self, identity: Identity) -> Result<Shown> {
        let identity = check_identity(identity)?;
        let record = self.change(|record| record.shown.git_identity = Some(identity))?;
        Ok(record.shown)
    }

    /// Changes its record, as one step among all servers.
    pub(super) fn change(&self, edit: impl FnOnce(&mut Record)) -> Result<Record> {
        let _entered = self.enter()?;
        let _turn = self.lock().turn()?;
        let mut record = self.record()?;
        edit(&mut record);
        self.store(&record).map(|()| record)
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
            session: None,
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

/// git would drop these characters without a word, or refuse every commit.
fn check_identity(identity: Identity) -> Result<Identity> {
    let check = |field: &str, text: &str| {
        let text = text.trim();
        let is_unfit = |c: char| c.is_control() || c == '<' || c == '>';
        if text.len() > 256 || text.contains(is_unfit) || !text.contains(char::is_alphanumeric) {
            return Err(Reason::REQUEST_INVALID.error(format!(
                "a git identity's {field} is one line of up to 256 bytes, with a letter or a digit, and without < or >"
            )));
        }
        Ok(text.to_owned())
    };
    Ok(Identity {
        name: check("name", &identity.name)?,
        email: check("email", &identity.email)?,
    })
}

fn summarise(app: &Arc<App>, shown: Shown) -> Result<Summary> {
    let workspace = Workspace {
        app: app.clone(),
        id: shown.workspace_id.clone(),
    };
    Ok(Summary {
        session_count: workspace.sessions()?.len(),
        workspace: shown,
    })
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
        for id in self.lock().children() {
            self.session(id).end_workers()?;
        }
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
        for part in ["sessions", "events"] {
            self.app.records.clear(&self.name(part))?;
        }
        self.app.records.erase_removed()
    }
}
