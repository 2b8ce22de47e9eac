//! Gives every repository one place on disk: `{root}/{user}/{server}/{namespace…}/{repo}`.
//!
//! Forge plugins say which repository a URL names; this crate knows no forge. It checks their
//! answers as hostile input, and then acts on them.
//!
//! ```
//! use paddock_common::{Config, Dirs};
//! use paddock_repos::{Overrides, Repos};
//! use paddock_runtime::Runtime;
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! let repos = Repos::new(Runtime::new(config), &Overrides::default())?;
//!
//! let repository = repos.resolver()?.resolve("https://github.com/rust-lang/cargo/pull/1")?;
//! assert!(repository.path().ends_with("github.com/rust-lang/cargo"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod adopt;
mod clone;
mod discover;
mod exports;
mod facts;
mod layers;
mod layout;
mod links;
mod pages;
mod remove;
mod repos;
mod resolve;
mod segment;
mod status;
mod workspaces;

pub use adopt::Adoption;
pub use clone::{CloneRequest, Cloned, Outcome};
pub use discover::{Details, Filter, Found};
pub use exports::{Shell, check_variable};
pub use layers::{Layer, Layered, Sourced};
pub use layout::{Layout, Overrides};
pub use paddock_git::{CloneOptions, Status, version as git_version};
pub use paddock_url::{Page, PageKind, RefKind};
pub use pages::{FetchedPage, Link, LinkRequest, LocalFile, ReviewRef, StandIn};
pub use remove::Removal;
pub use repos::Repos;
pub use resolve::{Answer, Asked, Protocol, Repository, Resolution, Resolver};
pub use status::CheckoutStatus;
pub use workspaces::{init, root_to_offer};
