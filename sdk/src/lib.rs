//! Write Paddock plugins in Rust. A plugin is plain functions and one macro line:
//!
//! ```
//! use paddock_sdk::{Result, forge::{Location, Url}};
//!
//! fn parse(url: &Url) -> Result<Option<Location>> {
//!     Ok(match url.path()[..] {
//!         ["code", team, repo, ..] => Some(Location::new("git.example.com", [team], repo)),
//!         _ => None,
//!     })
//! }
//!
//! paddock_sdk::forge!(parse);
//! ```
//!
//! Build it as a `cdylib` for `wasm32-wasip2`. On any other target the macro exports nothing, so
//! `cargo test` calls the functions directly.

#[doc(hidden)]
pub mod bindings;
pub mod discovery;
mod failure;
pub mod forge;
pub mod fs;
mod host;
pub mod http;
pub mod launch;
pub mod provision;
pub mod state;
#[cfg(feature = "tools")]
pub mod tool;

pub use failure::{Failure, Result};
pub use host::{Level, invalid_setting, log, settings};
