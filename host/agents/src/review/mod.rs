//! Looking at an agent's work, taking it back, and bringing it home.

mod checkpoint;
mod diff;
mod fetch;
mod merge;
mod sensitive;
mod summary;

pub use merge::{MergeRequest, Merged};
pub use summary::{Status, Summary};
