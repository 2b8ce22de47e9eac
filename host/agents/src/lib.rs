//! A workspace for each agent, and processes that are confined to a scope.
//!
//! Provision plugins propose a plan; this crate checks it against the operator's ceiling and carries
//! it out. Once an agent has had a workspace, git runs there only inside the sandbox. Nothing here
//! deletes work that exists nowhere else.

mod agent;
mod agents;
pub mod doctor;
mod guard;
mod inspect;
mod lifecycle;
mod name;
mod plan;
mod records;
mod sandbox;

pub use agent::{Agent, State};
pub use agents::{Agents, Session};
pub use guard::Guard;
pub use lifecycle::{CreateRequest, Created, Proposed, Saved};
pub use paddock_sandbox::{Ended, Process, Signaller, Stream};
pub use plan::{Mode, check_plan};
pub use sandbox::{CommandOptions, Sandbox};
