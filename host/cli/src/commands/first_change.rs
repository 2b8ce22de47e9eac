//! Takes a checkpoint of an agent before the first call of an MCP session that could change it.

use std::{path::PathBuf, sync::Once};

use paddock_agents::{Agents, Cause, Session};
use paddock_common::{Cancel, Result};
use paddock_mcp::Tools;
use serde_json::Value;

pub(super) struct WithCheckpoint<T> {
    tools: T,
    /// `None` if the tools work in no agent.
    agent: Option<(Agents, Session)>,
    taken: Once,
}

impl<T: Tools> WithCheckpoint<T> {
    pub(super) fn new(tools: T, agent: Option<(Agents, Session)>) -> Self {
        Self {
            tools,
            agent,
            taken: Once::new(),
        }
    }

    /// Other calls that could change something wait until the checkpoint is taken.
    fn before(&self, tool: &str) -> Result<()> {
        let Some((agents, session)) = self.agent.as_ref().filter(|_| !self.taken.is_completed())
        else {
            return Ok(());
        };
        let may_change = |listed: &Value| {
            listed["name"] == tool && listed["annotations"]["readOnlyHint"] != true
        };
        if self.tools.list()?.iter().any(may_change) {
            self.taken.call_once(|| {
                if let Err(error) = agents.take_checkpoint(session, Cause::Mcp, None) {
                    log::warn!("this session cannot be undone: {error}");
                }
            });
        }
        Ok(())
    }
}

impl<T: Tools> Tools for WithCheckpoint<T> {
    fn list(&self) -> Result<Vec<Value>> {
        self.tools.list()
    }

    fn call(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
    ) -> Result<Value> {
        self.call_with_progress(name, arguments, roots, cancel, &|_| {})
    }

    fn call_with_progress(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
        progress: &dyn Fn(&str),
    ) -> Result<Value> {
        self.before(name)?;
        self.tools
            .call_with_progress(name, arguments, roots, cancel, progress)
    }

    fn uses_roots(&self) -> bool {
        self.tools.uses_roots()
    }

    fn instructions(&self) -> Option<String> {
        self.tools.instructions()
    }

    fn prepare(&self) {
        self.tools.prepare();
    }

    fn refresh(&self) -> bool {
        self.tools.refresh()
    }
}
