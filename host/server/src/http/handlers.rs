//! The bodies and queries of the routes, and for each route one call of the model.

use std::collections::BTreeMap;

use paddock_common::{Cancel, Reason, Result};
use paddock_worker::{
    TerminalSize,
    answers::{Attachment, Saved, ToolResult},
    jobs::{Disposal, GitCredentials, Identity, Remote},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{
    callers::{Admin, Anonymous, AsAdmin, Managed, Named},
    values::{Json, Query, Raw},
};
use crate::{
    Provider,
    model::{
        Conversation, Deletion, NewTurn, Run, Session, Workspace, Worktree,
        journal::{Action, Entry, Numbered},
        session,
        workspace::{self, Login, Token},
        worktree,
    },
    providers::Settings,
};

#[derive(Serialize, JsonSchema)]
pub(super) struct List<T> {
    items: Vec<T>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Force {
    /// Stop what is running, and save any work that exists nowhere else.
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Purge {
    /// Delete its data instead of archiving it.
    #[serde(default)]
    purge: bool,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct After {
    /// Only entries with a higher `seq`.
    after: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct NewWorkspace {
    #[serde(default)]
    providers: Settings,
    git_identity: Option<Identity>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Providers {
    #[serde(default)]
    providers: Settings,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct NewSession {
    /// Anything that `paddock resolve` takes. Credentials in it are used for the clone, and not kept.
    repo_url: String,
    credentials: Option<GitCredentials>,
    /// A branch or a tag, instead of the default branch.
    branch: Option<String>,
    /// Only here to be refused with a better message.
    #[schemars(skip)]
    providers: Option<serde::de::IgnoredAny>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewWorktree {
    /// Where its branch starts. The default is the repository's `HEAD`.
    revision: Option<String>,
    /// The name of its branch. The default is one below `paddock/`.
    branch: Option<String>,
    /// Pairs for the provision plugins.
    #[serde(default)]
    metadata: BTreeMap<String, String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewCommand {
    /// The program and its arguments. No shell reads them.
    command: Vec<String>,
    /// Give it a terminal, which is typed to and resized over the WebSocket.
    terminal: Option<TerminalSize>,
    /// Answer when it has ended, rather than when it has started.
    #[serde(default)]
    wait: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct NewMessage {
    provider: Provider,
    text: String,
    /// The provider's name for a model, instead of its usual one.
    model: Option<String>,
    /// Start again, rather than continue the worktree's conversation with this provider.
    #[serde(default)]
    new_conversation: bool,
    /// Answer when the provider has finished, rather than when it has started.
    #[serde(default)]
    wait: bool,
}

pub(super) fn create_workspace(
    Admin(app): Admin,
    Json(body): Json<NewWorkspace>,
) -> Result<Json<Login>> {
    Workspace::create(app, &body.providers, body.git_identity).map(Json)
}

pub(super) fn log_in(
    Anonymous(app, from): Anonymous,
    Json(login): Json<Login>,
) -> Result<Json<Token>> {
    Workspace::log_in(&app, from, login).map(Json)
}

pub(super) fn list_workspaces(Admin(app): Admin, (): ()) -> Result<Json<List<workspace::Summary>>> {
    Workspace::list(&app).map(list)
}

pub(super) fn show_workspace(managed: Managed, (): ()) -> Result<Json<workspace::Summary>> {
    managed.workspace.show().map(Json)
}

pub(super) fn replace_secret(AsAdmin(workspace): AsAdmin, (): ()) -> Result<Json<Login>> {
    workspace.replace_secret().map(Json)
}

pub(super) fn set_providers(
    workspace: Workspace,
    Json(body): Json<Providers>,
) -> Result<Json<workspace::Shown>> {
    workspace.set_providers(&body.providers).map(Json)
}

pub(super) fn set_identity(
    workspace: Workspace,
    Json(identity): Json<Identity>,
) -> Result<Json<workspace::Shown>> {
    workspace.set_identity(identity).map(Json)
}

pub(super) fn delete_workspace(managed: Managed, Query(query): Query<Purge>) -> Result<()> {
    managed.workspace.delete(if query.purge {
        Disposal::Discard
    } else {
        Disposal::Save
    })
}

pub(super) fn create_session(
    workspace: Workspace,
    Json(body): Json<NewSession>,
) -> Result<Json<session::Shown>> {
    if body.providers.is_some() {
        return Err(Reason::REQUEST_INVALID
            .error("a session has its workspace's providers, and none of its own"));
    }
    let remote = Remote {
        url: Some(body.repo_url),
        credentials: body.credentials,
    };
    workspace.create_session(remote, body.branch).map(Json)
}

pub(super) fn list_sessions(workspace: Workspace, (): ()) -> Result<Json<List<session::Shown>>> {
    workspace.list_sessions().map(list)
}

pub(super) fn show_session(session: Session, (): ()) -> Result<Json<session::Shown>> {
    session.show().map(Json)
}

pub(super) fn delete_session(session: Session, Query(query): Query<Force>) -> Result<Json<Saved>> {
    session.delete(query.deletion()).map(Json)
}

pub(super) fn list_attachments(session: Session, (): ()) -> Result<Json<List<Attachment>>> {
    session.attachments().map(list)
}

pub(super) fn write_attachment(
    Named(session, name): Named<Session>,
    Raw(bytes): Raw,
) -> Result<Json<Attachment>> {
    session.write_attachment(name, bytes).map(Json)
}

pub(super) fn read_attachment(Named(session, name): Named<Session>, (): ()) -> Result<Raw> {
    session.read_attachment(name).map(Raw)
}

pub(super) fn delete_attachment(Named(session, name): Named<Session>, (): ()) -> Result<()> {
    session.delete_attachment(name)
}

pub(super) fn create_worktree(
    session: Session,
    Json(body): Json<NewWorktree>,
) -> Result<Json<worktree::Shown>> {
    session
        .create_worktree(body.revision, body.branch, body.metadata)
        .map(Json)
}

pub(super) fn list_worktrees(session: Session, (): ()) -> Result<Json<List<worktree::Shown>>> {
    session.list_worktrees().map(list)
}

pub(super) fn show_worktree(worktree: Worktree, (): ()) -> Result<Json<worktree::Status>> {
    worktree.status().map(Json)
}

pub(super) fn diff(worktree: Worktree, (): ()) -> Result<Raw> {
    worktree.diff().map(Raw)
}

pub(super) fn delete_worktree(
    worktree: Worktree,
    Query(query): Query<Force>,
) -> Result<Json<Saved>> {
    worktree.delete(query.deletion()).map(Json)
}

pub(super) fn list_tools(worktree: Worktree, (): ()) -> Result<Json<List<Value>>> {
    Ok(list(worktree.tools()))
}

pub(super) fn call_tool(
    Named(worktree, name): Named<Worktree>,
    Json(arguments): Json<Map<String, Value>>,
) -> Result<Json<ToolResult>> {
    worktree
        .call_tool(&name, arguments.into(), &Cancel::default())
        .map(Json)
}

pub(super) fn run_command(
    worktree: Worktree,
    Json(body): Json<NewCommand>,
) -> Result<Json<Action>> {
    let answer = if body.wait { Run::follow } else { Run::detach };
    answer(worktree.run_command(body.command, body.terminal)?).map(Json)
}

pub(super) fn send_message(
    worktree: Worktree,
    Json(body): Json<NewMessage>,
) -> Result<Json<Action>> {
    let conversation = if body.new_conversation {
        Conversation::New
    } else {
        Conversation::Continue
    };
    let answer = if body.wait { Run::follow } else { Run::detach };
    let message = NewTurn {
        provider: body.provider,
        text: body.text,
        model: body.model,
        conversation,
    };
    answer(worktree.send_message(message)?).map(Json)
}

pub(super) fn stop(worktree: Worktree, (): ()) -> Result<()> {
    worktree.stop()
}

pub(super) fn page<T: Entry>(
    worktree: Worktree,
    Query(query): Query<After>,
) -> Result<Json<List<Numbered<T>>>> {
    worktree.page(query.after.unwrap_or(0)).map(list)
}

pub(super) fn list<T>(items: Vec<T>) -> Json<List<T>> {
    Json(List { items })
}

impl Force {
    fn deletion(&self) -> Deletion {
        if self.force {
            Deletion::Forced
        } else {
            Deletion::Careful
        }
    }
}
