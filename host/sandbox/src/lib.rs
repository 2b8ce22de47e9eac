//! Confines a native process to a stated set of rights.
//!
//! A [`Spec`] says what a command may read, write and reach. It is plain data, so it can be made in one
//! process and carried out in another. On Linux, bubblewrap carries it out.
//!
//! This crate knows no agent, scope or repository, and decides nothing about what to grant.
//! It is plumbing between Paddock's crates, and only what `paddock-agents` re-exports stays compatible.
//!
//! ```
//! use std::process::Stdio;
//!
//! use paddock_sandbox::{Access, Spec};
//!
//! let project = tempfile::tempdir()?;
//! let project = project.path().canonicalize()?;
//! let touch = |access| {
//!     let mut spec = Spec::new(&project);
//!     spec.grant(&project, access);
//!     spec.spawn(&["touch", "new"], [Stdio::null(), Stdio::null(), Stdio::null()])?.wait()
//! };
//! assert_eq!(touch(Access::Read)?, 1);
//! assert_eq!(touch(Access::Write)?, 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bubblewrap;
mod descriptors;
mod layout;
mod limits;
mod namespaces;
mod overlay;
mod process;
mod processes;
mod seccomp;
mod spec;
mod start;
mod supervisor;
mod system;
mod terminal;
mod watchdog;

pub use limits::{Limit, Limits, Meter, describe_enforcement};
pub use namespaces::NetworkInside;
pub use process::{Ended, Process, Signaller, Stream};
pub use spec::{Access, Rule, Spec};
pub use start::{Starting, Streams, can_overlay, check};
pub use supervisor::Supervisor;
pub use system::is_always_visible;
