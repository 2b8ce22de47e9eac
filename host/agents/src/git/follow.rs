//! Syncing while a command runs, and once more when it has ended.

use std::{
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::Duration,
};

use paddock_common::{IoContext, Result};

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
            match git.sync() {
                Ok(newer) => synced = newer,
                Err(error) => log::debug!("{error}"),
            }
        }
    }
    // A problem may have been only a lock that the command held.
    if synced.is_out_of_date() || !synced.problems.is_empty() {
        match git.sync() {
            Ok(last) => last.warn(),
            Err(error) => {
                log::warn!("the agent's work stays in its own git directory for now: {error}")
            }
        }
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        let _ = self.end.send(());
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
