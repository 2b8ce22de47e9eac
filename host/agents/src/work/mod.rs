//! Looking at an agent's work.

mod diff;
mod summary;

pub use summary::{Status, Summary};
