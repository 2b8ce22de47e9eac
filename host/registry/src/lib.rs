//! A team's list of plugins. This is the only crate that downloads one.

mod list;
mod oci;
mod program;
mod progress;
mod signature;
mod source;
mod sync;
mod web;

pub use oci::Reference;
pub use progress::Progress;
pub use signature::{sign, signature_path};
pub use source::Source;
pub use sync::{Synced, Unlisted, sync};
