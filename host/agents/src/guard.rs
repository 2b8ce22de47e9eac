use std::ops::Deref;

use paddock_common::Result;

use crate::{Agent, Agents, CreateRequest};

/// An agent that is removed when this is dropped, unless it is in use or holds work that exists
/// nowhere else. An agent that was there before the guard is never removed by it.
#[must_use = "dropping the guard removes the agent"]
pub struct Guard {
    agents: Agents,
    agent: Agent,
    removes: bool,
}

impl Agents {
    /// Like [`Self::create`], for as long as the guard lives.
    pub fn create_guarded(&self, request: &CreateRequest) -> Result<Guard> {
        let created = self.create(request)?;
        Ok(Guard {
            agents: self.clone(),
            agent: created.agent,
            removes: created.is_new,
        })
    }
}

impl Guard {
    /// Leaves the agent in place.
    pub fn keep(mut self) -> Agent {
        self.removes = false;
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
        if self.removes
            && let Err(error) = self.agents.remove(&self.agent.name)
        {
            log::warn!("kept {}: {error}", self.agent.path.display());
        }
    }
}
