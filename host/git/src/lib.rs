//! The only place that builds a git command line.
//!
//! Arguments are passed separately and operands follow `--`, so no name is ever read as an option.
//! The user's own git configuration applies. This crate does not decide what to clone or where.
//!
//! ```
//! use paddock_git::Checkout;
//!
//! let project = tempfile::tempdir()?;
//! std::process::Command::new("git").arg("init").arg(project.path()).output()?;
//! std::fs::write(project.path().join("notes.txt"), "")?;
//!
//! let checkout = Checkout::at(project.path()).ok_or("it has no .git")?;
//! assert!(checkout.status()?.is_dirty);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod checkout;
mod command;
mod ghq;
mod inspect;
mod modules;
mod origin;
mod source;
mod status;
mod transfer;
mod unsaved;
mod update;

pub use checkout::{Checkout, Directories};
pub use command::version;
pub use ghq::ghq_root;
pub use inspect::{AlreadyConfined, Confine, Inspection};
pub use modules::GitLink;
pub use origin::{Origin, Origins};
pub use source::{GitSettings, Source};
pub use status::Status;
pub use transfer::{CloneOptions, Transfer};
pub use update::Update;
