//! The plugin file: a component with its manifest in a custom section, and the toolchains that
//! build one.
//!
//! Nothing here runs a plugin.

mod component;
mod manifest;

pub use component::Package;
pub use manifest::{Access, Kind, Manifest};
pub use paddock_net::HostPattern;
