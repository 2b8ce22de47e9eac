//! What an agent is to get, as the provision plugins say and the user's ceiling allows.
//!
//! [`Policies`] asks the plugins, and combines their plans into one. The [`Ceiling`] says whether that one
//! is allowed. When the policies change, [`narrow`] binds an agent that exists to the stricter ones.

mod ceiling;
mod check;
mod combine;
mod lists;
mod mode;
mod narrow;
mod policies;
#[cfg(test)]
mod properties;

pub use ceiling::Ceiling;
pub(crate) use check::first_tracked;
pub use check::{check_plan, require_untracked, review_patterns};
pub use mode::Mode;
pub use narrow::{loosened_in, narrow, renew};
pub use policies::{Decision, Policies};
