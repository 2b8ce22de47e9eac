//! What an agent is to get, as the provision plugins say and the user's ceiling allows.

mod ceiling;
mod check;
mod mode;

pub use ceiling::Ceiling;
pub(crate) use check::first_tracked;
pub use check::{check_plan, require_untracked};
pub use mode::Mode;
