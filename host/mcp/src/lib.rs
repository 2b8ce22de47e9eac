//! Tools over the Model Context Protocol, in its 2025-11-25 and 2026-07-28 revisions.
//!
//! This crate only translates. Nothing that a client sends can grant access or install a plugin;
//! its roots can only narrow what the operator granted.

mod commands;
mod handler;
mod main_thread;
mod pipes;
mod roots;
mod stdio;
mod tools;

pub use commands::WithCommands;
pub use handler::Handler;
pub use stdio::serve_stdio;
pub use tools::{ScopedTools, Tools};
