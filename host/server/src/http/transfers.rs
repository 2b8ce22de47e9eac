//! The handlers of the routes by which work comes in and goes out.

use paddock_common::Result;
use paddock_worker::{
    answers::{Fetched, Pushed, SavedItem},
    jobs::{GitCredentials, Remote},
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    callers::Named,
    handlers::{List, list},
    values::{Json, Query},
};
use crate::{
    model::{Branches, History, Session, Workspace, Worktree},
    worker::Download,
};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Fetch {
    /// Another repository than the session's own. It may have credentials in it.
    repo_url: Option<String>,
    credentials: Option<GitCredentials>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Push {
    /// Another repository than the session's own. It may have credentials in it.
    repo_url: Option<String>,
    credentials: Option<GitCredentials>,
    /// A branch of the worktree to push, instead of its own.
    from: Option<String>,
    /// The remote's branch, if that is to have another name.
    branch: Option<String>,
    /// Replace the remote's branch, unless it has moved since the session's last fetch or push.
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Thin {
    /// Leave out the history up to the base commit, for a repository that has it.
    #[serde(default)]
    thin: bool,
}

pub(super) fn fetch(session: Session, Json(body): Json<Fetch>) -> Result<Json<Fetched>> {
    let remote = Remote {
        url: body.repo_url,
        credentials: body.credentials,
    };
    session.fetch(remote).map(Json)
}

pub(super) fn push(worktree: Worktree, Json(body): Json<Push>) -> Result<Json<Pushed>> {
    let remote = Remote {
        url: body.repo_url,
        credentials: body.credentials,
    };
    let branches = Branches {
        from: body.from,
        to: body.branch,
        force: body.force,
    };
    worktree.push(remote, branches).map(Json)
}

pub(super) fn bundle(worktree: Worktree, Query(query): Query<Thin>) -> Result<Download> {
    worktree.bundle(if query.thin {
        History::SinceBase
    } else {
        History::Whole
    })
}

pub(super) fn list_saved_worktrees(session: Session, (): ()) -> Result<Json<List<SavedItem>>> {
    session.saved().map(list)
}

pub(super) fn read_saved_worktree(
    Named(session, name): Named<Session>,
    (): (),
) -> Result<Download> {
    session.read_saved(name)
}

pub(super) fn list_saved_sessions(workspace: Workspace, (): ()) -> Result<Json<List<SavedItem>>> {
    workspace.saved().map(list)
}

pub(super) fn read_saved_session(
    Named(workspace, name): Named<Workspace>,
    (): (),
) -> Result<Download> {
    workspace.read_saved(name)
}
