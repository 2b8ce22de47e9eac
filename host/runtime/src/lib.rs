//! Loads, limits and calls plugins.
//!
//! - `plugins`: which plugins there are, and what the user agreed to.
//! - `guest`: the one way to instantiate and call a component within its limits.
//! - `kinds`: one typed caller for each kind of plugin.
//!
//! What a plugin answers is handed on unjudged: the crate that acts on it checks it.
//! Calls block, so async code makes them from a blocking thread.

mod cache;
mod engine;
mod guest;
mod kinds;
mod plugins;
mod runtime;

pub use kinds::{
    discovery::{Discovery, Verdict},
    forge::{Forge, Location},
    provision::PlanRequest,
};
pub use kinds::{
    provision::Plan,
    tool::{Tool, ToolOutput, Toolbox},
};
pub use paddock_package::{Access, HostPattern, Kind, Manifest, Package};
pub use plugins::{Plugin, Proposal};
pub use runtime::Runtime;
