//! From nothing to a working plugin: scaffolding, building and testing.
//!
//! This is the only crate that runs a language's toolchain.
//!
//! ```
//! use paddock_devkit::{Language, is_stale, scaffold};
//! use paddock_package::Kind;
//!
//! let parent = tempfile::tempdir()?;
//! let folder = parent.path().join("acme");
//! assert_eq!(scaffold(&folder, Kind::Forge, Language::Python)?, "acme");
//! assert!(is_stale(&folder)); // It has not been built yet.
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod build;
mod cases;
mod language;
mod scaffold;

pub use build::{BUILT_FILE, build, is_stale};
pub use cases::{CaseResult, TestReport, run_cases};
pub use language::Language;
pub use scaffold::scaffold;
