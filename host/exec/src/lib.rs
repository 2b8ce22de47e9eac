//! From a grant to a running command: its spec, its overlays, its proxy, and the guards on a checkout.
//!
//! This crate decides nothing about what is allowed, which is the job of `paddock-grant`. It is plumbing
//! between Paddock's crates, and only what `paddock-agents` re-exports stays compatible.
//!
//! ```
//! use std::process::Stdio;
//!
//! use paddock_common::{Config, Dirs};
//! use paddock_exec::Sandbox;
//! use paddock_fs::Scope;
//!
//! let (home, project) = (tempfile::tempdir()?, tempfile::tempdir()?);
//! let config = Config::load(Dirs::under(home.path()))?;
//! let scope = Scope::builder(project.path()).open_ambient(&config)?;
//!
//! let sandbox = Sandbox::new(&config, project.path()).env("NAME", "notes.txt")?;
//! let streams = [Stdio::null(), Stdio::null(), Stdio::null()];
//! sandbox.spawn(&scope, &["sh", "-c", "touch $NAME"], streams)?.wait()?;
//! assert!(project.path().join("notes.txt").exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod agent;
mod cleanup;
mod hidden;
mod home;
mod marks;
mod overlays;
mod own_checkout;
mod pinned;
mod prepared;
mod proxy;
mod sandbox;
mod scope_rules;
mod spec;
mod user_settings;
mod watch;

pub use agent::{AgentFiles, HOME, LAYERS, SyncedGit};
pub use hidden::warn_of_tracked_hidden;
pub use marks::Marks;
pub use pinned::set_aside;
pub use prepared::Prepared;
pub use sandbox::Sandbox;
