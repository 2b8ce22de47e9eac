use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use paddock_core::{Config, Reason, Result};
use serde_json::Value;
use tokio::sync::watch;

use crate::{Options, auth::Keys, data::DataDir, id::Id, isolation::Wrapper, store::Records};

/// Each may hold a thread, a process and a body in memory.
const REQUESTS_PER_WORKSPACE: usize = 64;

/// What every request shares.
pub(crate) struct App {
    pub(crate) options: Options,
    pub(crate) data: DataDir,
    pub(crate) records: Records,
    pub(crate) keys: Keys,
    pub(crate) wrapper: Wrapper,
    /// As MCP's `tools/list` has them.
    pub(crate) tools: Vec<Value>,
    busy: Mutex<HashMap<Id, Busy>>,
}

#[derive(Default)]
struct Busy {
    requests: usize,
    news: watch::Sender<()>,
}

/// One of a workspace's requests or sockets, counted for as long as this lives.
pub(crate) struct Slot {
    app: Arc<App>,
    workspace: Id,
    /// Changes when this server adds to the workspace's events.
    pub(crate) news: watch::Receiver<()>,
}

impl App {
    pub(crate) fn open(mut options: Options, config: &Config) -> Result<Self> {
        let (data, tools) = DataDir::open(&options, config)?;
        let wrapper = Wrapper::new(&mut options, &data)?;
        let records = Records::open(&options, &data)?;
        let keys = Keys::load(&options, &data)?;
        Ok(Self { options, data, records, keys, wrapper, tools, busy: Mutex::default() })
    }

    pub(crate) fn take_slot(self: &Arc<Self>, workspace: &Id) -> Result<Slot> {
        let mut all = self.busy.lock().unwrap_or_else(PoisonError::into_inner);
        let busy = all.entry(workspace.clone()).or_default();
        if busy.requests == REQUESTS_PER_WORKSPACE {
            return Err(Reason::RATE_LIMITED.error(format!(
                "this workspace already has {REQUESTS_PER_WORKSPACE} requests and sockets open"
            )));
        }
        busy.requests += 1;
        Ok(Slot { app: self.clone(), workspace: workspace.clone(), news: busy.news.subscribe() })
    }

    /// Wakes the workspace's sockets on this server. Those on another find out by looking.
    pub(crate) fn announce(&self, workspace: &Id) {
        if let Some(busy) = self.busy.lock().unwrap_or_else(PoisonError::into_inner).get(workspace) {
            busy.news.send_replace(());
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut all = self.app.busy.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(busy) = all.get_mut(&self.workspace) {
            busy.requests -= 1;
            if busy.requests == 0 {
                all.remove(&self.workspace);
            }
        }
    }
}
