//! Isolated workspaces for many tenants, over REST, WebSocket and MCP.
//!
//! - `http`: the routes, and the OpenAPI document that is made from them.
//! - `model`: workspaces, sessions and worktrees, and what can be done with each.
//! - `store`: their records, in SQLite or Redis.
//! - `isolation`: how a process is started for a tenant.
//! - `worker`: what that process does. It alone runs git and plugins.
//!
//! The server itself never opens a tenant's file, and trusts nothing that a worker answers.

mod app;
mod auth;
mod data;
mod http;
mod id;
mod isolation;
mod jwt;
mod load;
mod locks;
mod model;
mod options;
mod providers;
mod store;
mod worker;

pub use http::Server;
pub use isolation::launcher::launch;
pub use options::{Isolation, Options, Storage};
pub use providers::Provider;
pub use worker::work;
