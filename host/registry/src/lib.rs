//! How plugins travel: files, HTTPS and OCI registries, a team's list of them, and their signatures.
//!
//! This is the only crate that downloads or uploads a plugin. It runs none, and agrees to nothing: what it
//! fetches becomes a [`Proposal`](paddock_runtime::Proposal) for the user.
//!
//! ```
//! use paddock_registry::Source;
//!
//! let source: Source = "oci://ghcr.io/acme/notes".parse()?;
//! assert_eq!(source.to_string(), "oci://ghcr.io/acme/notes:latest");
//! assert!("http://example.com/notes.wasm".parse::<Source>().is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod client;
mod list;
mod oci;
mod program;
mod progress;
mod signature;
mod source;
mod sync;
mod update;
mod web;

pub use client::{Client, Pushed};
pub use oci::Reference;
pub use progress::Progress;
pub use signature::{sign, signature_path};
pub use source::Source;
pub use sync::{Synced, Unlisted};
pub use update::Update;
