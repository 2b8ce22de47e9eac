//! What every Paddock crate shares: errors with reason codes, the operator's settings and limits,
//! and the reading and writing of Paddock's own files.
//!
//! Nothing here runs a plugin or a program, or touches a file on a plugin's behalf. The modules
//! [`links`], [`nofollow`], [`parallel`], [`programs`], [`store`] and [`versioned`], and [`IoContext`] and [`TomlFile`],
//! are plumbing between Paddock's crates, and may change.
//!
//! ```
//! use paddock_common::{Config, Dirs, Reason, store};
//!
//! let home = tempfile::tempdir()?;
//! let dirs = Dirs::under(home.path());
//! store::write(&dirs.config.join("config.toml"), b"[limits]\nmemry_mib = 64")?;
//!
//! let error = Config::load(dirs).unwrap_err();
//! assert_eq!(error.reason(), &Reason::SETTINGS_INVALID);
//! assert!(error.message().ends_with("did you mean `memory_mib`?"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod deadline;
mod digest;
mod dirs;
mod error;
mod layers;
mod limits;
pub mod links;
pub mod nofollow;
pub mod parallel;
pub mod programs;
mod reason;
mod required;
mod secrets;
pub mod store;
pub mod text;
mod toml_file;
pub mod versioned;

pub use config::Config;
pub use deadline::{Cancel, Deadline};
pub use digest::Digest;
pub use dirs::Dirs;
pub use error::{Error, IoContext, Result};
pub use limits::Limits;
pub use reason::Reason;
pub use required::Required;
pub use secrets::SYSTEM_SECRETS;
pub use toml_file::TomlFile;
