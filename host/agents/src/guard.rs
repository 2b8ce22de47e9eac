use std::{fs::File, ops::Deref};

use paddock_common::Result;

use crate::{Agent, Agents, CreateRequest, Created};

/// An agent that is removed when this is dropped, unless it is in use or holds work that exists
/// nowhere else. An agent that was there before the guard is never removed by it.
#[must_use = "dropping the guard removes the agent"]
pub struct Guard {
    agents: Agents,
    agent: Agent,
    /// Held only by a guard that is to remove its agent.
    mark: Option<File>,
}

impl Agents {
    /// Like [`Self::create`], for as long as the guard lives. If this process is killed, the agent is
    /// left to [`Self::recover`].
    pub fn create_guarded(&self, request: &CreateRequest) -> Result<Guard> {
        self.recover();
        let Created { agent, is_new } = self.create(request)?;
        let mark = is_new
            .then(|| self.records.mark_ephemeral(&agent.segment))
            .transpose()?;
        Ok(Guard {
            agents: self.clone(),
            agent,
            mark,
        })
    }
}

impl Guard {
    /// Leaves the agent in place.
    pub fn keep(mut self) -> Agent {
        if self.mark.is_some() {
            self.agents.records.unmark_ephemeral(&self.agent.segment);
        }
        self.mark = None;
        self.agent.clone()
    }
}

impl Deref for Guard {
    type Target = Agent;

    fn deref(&self) -> &Agent {
        &self.agent
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if let Some(mark) = self.mark.take() {
            // Closing it would not be enough, while another thread is starting a process.
            let _ = mark.unlock();
            self.agents.remove_ephemeral(&self.agent.segment);
        }
    }
}
