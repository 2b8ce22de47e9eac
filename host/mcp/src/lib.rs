//! Tools over the Model Context Protocol, in its 2025-11-25 and 2026-07-28 revisions.
//!
//! [`ScopedTools`] offers the tool plugins on one scope. [`serve_stdio`] serves them to a client on stdin
//! and stdout, and [`Handler`] to any other transport of rmcp's.
//!
//! This crate only translates. Nothing that a client sends can install a plugin, or grant access
//! unless the server was made to [serve its roots](ScopedTools::serving_client_roots).
//!
//! ```
//! use paddock_common::{Config, Dirs};
//! use paddock_fs::Scope;
//! use paddock_mcp::{ScopedTools, Tools};
//! use paddock_runtime::Runtime;
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! let project = tempfile::tempdir()?;
//! let scope = Scope::builder(project.path()).open_ambient(&config)?;
//!
//! let tools = ScopedTools::new(Runtime::new(config), scope)?;
//! assert!(tools.list()?.iter().any(|tool| tool["name"] == "grep"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod commands;
mod handler;
mod instructions;
mod main_thread;
mod outline;
mod pipes;
mod progress;
mod roots;
mod scopes;
mod size;
mod stdio;
mod tools;
mod transport;

pub use commands::WithCommands;
pub use handler::Handler;
pub use scopes::ClientRoots;
pub use stdio::serve_stdio;
pub use tools::{ScopedTools, Tools};
