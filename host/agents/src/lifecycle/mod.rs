//! Making and removing workspaces, in steps that a crash may cut short at any point.
//!
//! A record is written before anything is made, and deleted after everything has gone. So whatever a
//! crash leaves has a record that says what it is, and the next `create` or `remove` can finish.

mod copy;
mod create;
mod propose;
mod remove;

pub use create::Created;
pub use propose::{CreateRequest, Proposed};
pub use remove::Saved;
