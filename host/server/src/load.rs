//! How much of this server each workspace is using.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use paddock_common::{Reason, Result};
use paddock_worker::Id;
use tokio::sync::watch;

/// Each has a limit of its own, so that none can crowd out another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Use {
    Request,
    /// A request with a whole file in memory.
    Transfer,
    /// A request for a diff. Downloads that nobody reads must not keep a tenant from seeing its work.
    Diff,
    /// A request to stop or to delete something.
    Ending,
    Socket,
    Run,
}

#[derive(Clone, Default)]
pub(crate) struct Load(Arc<Mutex<HashMap<Id, Busy>>>);

#[derive(Default)]
struct Busy {
    counts: HashMap<Use, usize>,
    events: watch::Sender<()>,
}

/// One use, counted for as long as this lives.
pub(crate) struct Slot {
    load: Load,
    workspace: Id,
    kind: Use,
    /// Changes when this server adds to the workspace's events.
    pub(crate) events: watch::Receiver<()>,
}

impl Load {
    pub(crate) fn take(&self, workspace: &Id, kind: Use) -> Result<Slot> {
        let (limit, what) = match kind {
            Use::Request => (64, "requests"),
            Use::Transfer => (8, "uploads and downloads"),
            Use::Diff => (8, "diffs"),
            Use::Ending => (16, "requests to stop or to delete"),
            Use::Socket => (32, "sockets"),
            Use::Run => (32, "commands and providers"),
        };
        let mut all = self.all();
        let busy = all.entry(workspace.clone()).or_default();
        let count = busy.counts.entry(kind).or_default();
        if *count == limit {
            return Err(Reason::RATE_LIMITED
                .error(format!("this workspace already has {limit} {what} at once")));
        }
        *count += 1;
        Ok(Slot {
            load: self.clone(),
            workspace: workspace.clone(),
            kind,
            events: busy.events.subscribe(),
        })
    }

    /// How many of `kind` all workspaces have together.
    pub(crate) fn total(&self, kind: Use) -> usize {
        let all = self.all();
        all.values().filter_map(|busy| busy.counts.get(&kind)).sum()
    }

    /// Wakes the workspace's sockets on this server. Those on another find out by looking.
    pub(crate) fn announce(&self, workspace: &Id) {
        if let Some(busy) = self.all().get(workspace) {
            busy.events.send_replace(());
        }
    }

    fn all(&self) -> MutexGuard<'_, HashMap<Id, Busy>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut all = self.load.all();
        if let Some(busy) = all.get_mut(&self.workspace) {
            busy.counts.entry(self.kind).and_modify(|count| *count -= 1);
            if busy.counts.values().all(|&count| count == 0) {
                all.remove(&self.workspace);
            }
        }
    }
}
