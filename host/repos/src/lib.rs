//! Gives every repository one place on disk: `{root}/{user}/{server}/{namespace…}/{repo}`.
//!
//! Forge plugins say which repository a URL names; this crate knows no forge. It checks their
//! answers as hostile input, and then acts on them.

mod clone;
mod layout;
mod repos;
mod resolve;
mod segment;
mod workspaces;

pub use clone::{CloneRequest, Cloned, Outcome};
pub use layout::{Layout, Overrides};
pub use paddock_git::CloneOptions;
pub use repos::Repos;
pub use resolve::{Answer, Asked, Protocol, Repository, Resolution, Resolver};
pub use workspaces::init;
