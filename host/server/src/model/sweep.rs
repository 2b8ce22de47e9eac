//! Finishes what a crash or a failure left, and collects idle sessions.

use std::{sync::Arc, time::Duration};

use paddock_common::{Reason, Result};

use super::{Disposal, Entity, Session, Workspace};
use crate::{
    app::App,
    locks::{Lock, LockGuard, OnConflict},
    pairing,
};

/// A tenant's git can be made to hang, and every other tenant's sweep would wait for it.
const JOB_TIME: Duration = Duration::from_secs(20);

/// Finishes what a crash or a failure left. It passes over whatever is in use, here or on another server.
pub(crate) fn recover(app: &Arc<App>) {
    // With another store, everything would seem to have no record.
    if let Err(error) = pairing::require_same_store(&app.records, &app.store_id) {
        return log::warn!("{error}");
    }
    for workspace in workspaces(app) {
        settle(&workspace);
        for session in sessions(&workspace) {
            settle(&session);
            for worktree in session
                .lock()
                .children()
                .into_iter()
                .map(|id| session.worktree(id))
            {
                settle(&worktree);
                if worktree.run_lock().has_pending() {
                    if_free(&worktree.run_lock(), |guard| worktree.settle_run(guard));
                }
            }
        }
    }
}

/// Deletes the sessions that have long been unused, unless they hold work.
pub(crate) fn collect_idle_sessions(app: &Arc<App>) {
    for session in workspaces(app).flat_map(|workspace| sessions(&workspace)) {
        if session.lock().idle_for() > app.options.idle_after {
            if_free(&session.lock(), |guard| collect(&session, guard));
        }
    }
}

/// These go by the locks, which are there even for what has no record.
fn workspaces(app: &Arc<App>) -> impl Iterator<Item = Workspace> {
    let ids = app.data.locks().children();
    ids.into_iter().map(|id| Workspace {
        app: app.clone(),
        id,
    })
}

fn sessions(workspace: &Workspace) -> Vec<Session> {
    workspace
        .lock()
        .children()
        .into_iter()
        .map(|id| workspace.session(id))
        .collect()
}

fn settle(thing: &impl Entity) {
    if thing.lock().has_pending() {
        if_free(&thing.lock(), |guard| thing.settle(guard));
    }
}

fn collect(session: &Session, guard: &LockGuard) -> Result<()> {
    session.record()?;
    // A request that came meanwhile has touched it, and is waiting for the lock.
    if session.unsaved_work(guard).is_none()
        && session.lock().idle_for() > session.app().options.idle_after
    {
        log::info!("collecting the idle session {}", session.id);
        return session.end(guard, Disposal::Discard);
    }
    session.lock().touch();
    Ok(())
}

fn if_free(lock: &Lock, act: impl FnOnce(&LockGuard) -> Result<()>) {
    let outcome = lock
        .take(OnConflict::Wait(Duration::ZERO))
        .and_then(|mut guard| {
            guard.time_limit = Some(JOB_TIME);
            act(&guard)
        });
    match outcome {
        Err(error) if ![Reason::AGENT_IN_USE, Reason::NOT_FOUND].contains(error.reason()) => {
            log::warn!("{error}")
        }
        _ => {}
    }
}
