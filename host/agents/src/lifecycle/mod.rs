//! Making and removing workspaces, in steps that a crash may cut short at any point.
//!
//! A record is written before anything is made, and deleted after everything has gone. So whatever a
//! crash leaves has a record that says what it is, and the next `create` or `remove` can finish.

mod checkout;
mod copy;
mod create;
mod heal;
mod moving;
mod page;
mod propose;
mod recover;
mod remove;
mod restore;
mod save;
mod trash;
mod unsaved;

pub use create::Created;
pub(crate) use page::PageStart;
pub use propose::{CreateRequest, Proposed};
pub use save::Saved;
pub use trash::Removed;
pub(crate) use unsaved::Tip;
