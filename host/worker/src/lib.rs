//! What Paddock's server runs for a tenant, and the protocol between the two.
//!
//! The server starts a *launcher* ([`launch`]), as the tenant's user if there is one. The launcher
//! starts one process in a sandbox: a tenant's command, or a *worker* ([`work`]) that does
//! [`jobs`]. Only a worker runs git or a plugin. It sees at most one session's files, and its answer goes to
//! that tenant alone, so the server need not trust it.
//!
//! This crate is a part of `paddock-server`, and may change with each release.
//!
//! ```
//! use paddock_worker::jobs::{ReadAttachment, Request};
//!
//! let job = Request::from(ReadAttachment { name: "brief".to_owned() });
//! assert_eq!(serde_json::to_string(&job)?, r#"{"ReadAttachment":{"name":"brief"}}"#);
//! # Ok::<(), serde_json::Error>(())
//! ```

pub mod answers;
mod archive;
mod attachments;
mod home;
mod id;
pub mod jobs;
mod launcher;
pub mod layout;
mod remote;
mod session;
mod work;

pub use id::{Id, not_found};
pub use launcher::{Budget, Egress, Input, Launch, Program, TerminalInput, TerminalSize, launch};
pub use work::{Order, Reply, work};
