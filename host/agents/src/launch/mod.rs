//! What a command needs from the user's machine.

mod sound;

pub use sound::check_need;
