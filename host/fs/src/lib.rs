//! Directory capabilities: the scope that a plugin cannot leave, and the log of what it did.
//!
//! A [`Scope`] is a set of open roots and the rules within them. A [`Dir`] is one call's use of a
//! scope: it has a deadline and a budget, and its refusals and changes go to the [`AuditLog`].
//! The module [`posix`] offers the same scope to ordinary programs, with the system's own meaning of each call.
//!
//! A path is resolved one name at a time, from one open directory to the next, and the operation
//! uses the last of those handles. So nothing that is swapped in after a check can redirect it.
//! Only what is named `ambient` opens a path by name. This crate knows neither Wasm nor git's tools.
//!
//! ```
//! use paddock_common::{Config, Dirs, Reason};
//! use paddock_fs::Scope;
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! let project = tempfile::tempdir()?;
//! let scope = Scope::builder(project.path()).open_ambient(&config)?;
//!
//! assert!(scope.resolve_for_write("notes.txt").is_ok());
//! let refusal = scope.resolve_for_write("../notes.txt").unwrap_err();
//! assert_eq!(refusal.reason(), &Reason::PATH_TRAVERSAL);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod audit;
mod dir;
mod glob;
mod handle;
mod ignore;
pub mod posix;
mod scope;

pub use audit::json_digest;
pub use audit::{AuditLog, Verified};
pub use dir::{Caller, Dir, Entry, Preview, Reader, Skipped, Version, Walker, Writer};
pub use glob::matches_text;
pub use handle::{Kind, Metadata};
pub use scope::{
    HidePatterns, Resolved, Root, Scope, ScopeBuilder, can_hold_credentials, credential_stores,
};
