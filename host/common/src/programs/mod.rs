//! Finding the programs that Paddock starts outside a sandbox.
//!
//! A project's `.venv/bin` is often on `PATH`, and a confined command can write there. So each program
//! is looked for on a cleaned [`SearchPath`], and gets that as its own `PATH`, since git starts ssh,
//! git-lfs and helpers by name. `clippy.toml` keeps other code from making a [`Command`].

mod search_path;
mod writable;

use std::{path::Path, process::Command};

pub use search_path::SearchPath;
pub use writable::record_writable;
pub(crate) use writable::use_records_of;

/// A command for the program `name`. If there is no such program that can be trusted, starting it fails.
pub fn command(name: &str) -> Command {
    SearchPath::current().command(name)
}

/// A command for the program at the absolute `path`, which the caller answers for.
pub fn command_at(path: impl AsRef<Path>) -> Command {
    SearchPath::current().command_at(path.as_ref())
}
