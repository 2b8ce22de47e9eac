//! From nothing to a working plugin: scaffolding, building, testing, and a team's list of them.
//!
//! This is the only crate that runs a language's toolchain or downloads anything.

mod build;
mod cases;
mod language;
mod list;
mod scaffold;
mod sync;

pub use build::{BUILT_FILE, build, is_stale};
pub use cases::{CaseResult, TestReport, run_cases};
pub use language::Language;
pub use scaffold::scaffold;
pub use sync::{Synced, Unlisted, sync};
