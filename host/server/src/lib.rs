//! Isolated workspaces for many tenants, over REST, WebSocket and MCP.
//!
//! This is the trusted side. It runs no git and no tenant's plugin call, and opens no tenant's file.
//! `paddock-worker` does those in a sandbox, and nothing that it answers is trusted.
//!
//! - `http` has the routes, and the OpenAPI document that is made from them.
//! - `model` has workspaces, sessions and worktrees, and what can be done with each. It knows no HTTP.
//! - `store` keeps their records, in SQLite or Redis.
//! - `isolation` and `worker` start a tenant's processes.
//! - `providers` knows Claude Code and Codex, and how to start them without their keys.
//!
//! ```
//! use paddock_common::{Config, Dirs};
//! use paddock_server::{Options, Server};
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! # let runtime = paddock_runtime::Runtime::new(config.clone());
//! # for plugin in runtime.plugins()? { runtime.set_enabled(plugin.name(), false)?; }
//! let mut options = Options::new(home.path().join("data"), std::env::current_exe()?);
//! options.listen = "127.0.0.1:0".parse()?;
//!
//! let server = Server::bind(options, &config)?;
//! assert_ne!(server.address()?.port(), 0); // `server.run()` now serves until SIGTERM.
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod app;
mod auth;
mod data;
mod drain;
mod http;
mod isolation;
mod jwt;
mod load;
mod locks;
mod metrics;
mod model;
mod options;
mod pairing;
mod providers;
mod sealing;
mod store;
mod worker;

pub use http::Server;
pub use options::{Isolation, Options, Storage};
pub use paddock_worker::{launch, work};
pub use providers::Provider;
