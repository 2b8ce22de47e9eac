//! A workspace for each agent, and processes that are confined to a scope.
//!
//! Provision plugins propose a plan, `paddock-grant` holds it to the operator's ceiling, and this crate
//! carries it out. An agent has a git directory of its own, and git reads what it wrote only in a sandbox. Nothing here
//! deletes work that exists nowhere else.
//!
//! ```
//! use std::process::Stdio;
//!
//! use paddock_agents::{Agents, CreateRequest};
//! use paddock_common::{Config, Dirs, Reason};
//! use paddock_repos::{Overrides, Repos};
//! use paddock_runtime::Runtime;
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! let repos = Repos::new(Runtime::new(config), &Overrides::default())?;
//! let agents = Agents::new(repos);
//! agents.create(&CreateRequest::new("fix-1"))?;
//!
//! let session = agents.enter("fix-1")?;
//! let scope = session.scope.clone().open_ambient(agents.config())?;
//! let sandbox = agents.sandbox_for(&session.agent, false)?;
//! let streams = [Stdio::null(), Stdio::null(), Stdio::null()];
//! assert_eq!(sandbox.spawn(&scope, &["touch", "notes.txt"], streams)?.wait()?, 0);
//! drop(session);
//!
//! assert_eq!(agents.remove("fix-1").unwrap_err().reason(), &Reason::AGENT_HAS_WORK);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod agent;
mod agents;
mod commands;
pub mod doctor;
mod guard;
mod hidden;
mod history;
mod lifecycle;
mod merge;
mod name;
mod policies;
mod records;
mod sync;
mod work;
mod workspace;

pub use agent::{Agent, State};
pub use agents::{Agents, Session};
pub use guard::Guard;
pub use history::{Cause, Checkpoint};
pub use lifecycle::{CreateRequest, Created, Proposed, Removed, Saved};
pub use merge::{MergeMethod, MergeRequest, Merged, PushRequest, Pushed};
pub use paddock_exec::{Prepared, Sandbox, warn_of_tracked_hidden};
pub use paddock_grant::{
    Agreement, CommandOptions, Launch, Part, check_need, key_files, parse_memory, parse_timeout,
    plan::{Mode, check_plan},
};
pub use paddock_sandbox::{Ended, Limit, Process, Signaller, Stream};
pub use work::{DiffRequest, Status, Summary};
