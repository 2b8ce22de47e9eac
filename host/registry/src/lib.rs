//! A team's list of plugins. This is the only crate that downloads one.

mod list;
mod sync;

pub use sync::{Synced, Unlisted, sync};
