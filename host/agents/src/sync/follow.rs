//! Syncing while a command runs, and once more when it has ended.

use std::{
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::Duration,
};

use paddock_common::{IoContext, Result};
use paddock_git::wait_for_lock;

use super::{AgentGit, Synced};

/// How often to look. A look that finds nothing takes a few dozen system calls.
const PAUSE: Duration = Duration::from_millis(400);

/// Dropping this waits for the last sync.
#[derive(Debug)]
pub(crate) struct Follower {
    end: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Follower {
    pub(crate) fn start(git: AgentGit, synced: Synced) -> Result<Self> {
        let (end, has_ended) = mpsc::channel();
        let thread = thread::Builder::new()
            .spawn(move || follow(&git, synced, &has_ended))
            .cannot("start", "a thread")?;
        Ok(Self {
            end,
            thread: Some(thread),
        })
    }
}

fn follow(git: &AgentGit, mut synced: Synced, end: &Receiver<()>) {
    while end.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
        if synced.is_out_of_date() {
            match git.refresh_origin().and_then(|()| git.sync()) {
                Ok(newer) => synced = newer,
                Err(error) => log::debug!("{error}"),
            }
        }
    }
    // A problem may have been only a lock that the command held.
    if synced.is_out_of_date() || !synced.problems.is_empty() {
        match sync_past_editors(git) {
            Ok(last) => last.warn(),
            Err(error) => {
                log::warn!("the agent's work stays in its own git directory for now: {error}")
            }
        }
    }
}

/// An editor's `git status` holds the outer index for a moment. If that stayed behind its branch, the user's
/// next commit there would take the agent's back.
fn sync_past_editors(git: &AgentGit) -> Result<Synced> {
    let synced = git.sync()?;
    if synced.is_index_out {
        return Ok(synced);
    }
    wait_for_lock(&git.top.outer_index_lock());
    git.sync()
}

impl Drop for Follower {
    fn drop(&mut self) {
        let _ = self.end.send(());
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
