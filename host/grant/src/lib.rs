//! What a command may do, and who has said so.
//!
//! [`Grant::resolve`] turns the user's settings, an agent's plan and the flags into one list of rights.
//! [`Grant::on`] adds the files of a scope and what the launch plugins ask for. That value is what
//! `--dry-run` prints, and what a sandbox is made from.
//!
//! This crate starts no command. It is plumbing between Paddock's crates, and only what `paddock-agents`
//! re-exports stays compatible.
//!
//! ```
//! use paddock_common::{Config, Dirs};
//! use paddock_grant::{CommandOptions, Grant, Request};
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! let mut options = CommandOptions::default();
//! options.allow_hosts.push("crates.io".into());
//!
//! let grant = Grant::resolve(&Request {
//!     config: &config,
//!     directory: &Default::default(),
//!     agent: None,
//!     options: &options,
//! })?;
//! let part = &grant.parts()[0];
//! assert_eq!((part.kind, &*part.value, &*part.asked_by), ("host", "crates.io", "the command line"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod files;
mod grant;
mod keys;
mod launch;
mod options;
pub mod plan;
mod required;
mod resolve;
mod right;
mod settings;
mod spec;

pub use grant::{Grant, Grantee};
pub use keys::key_files;
pub use launch::{Agreement, Launch, Launcher, check_need};
pub use options::{CommandOptions, parse_memory, parse_timeout};
pub use resolve::Request;
pub use right::{Asker, Overlay, Part, Right};
