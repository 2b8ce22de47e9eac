//! Who may be reached: the network that a command gets, patterns for hosts, and the check of an address.
//!
//! This crate knows no sandbox, plugin or tenant. They all ask it the same questions.
//!
//! ```
//! use paddock_net::{HostPattern, is_public};
//!
//! let pattern = HostPattern::try_from("*.example.com".to_owned())?;
//! assert!(pattern.fit("git.example.com").is_some());
//! assert!(!is_public("192.168.1.1".parse()?));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod network;
mod pattern;

pub use address::is_public;
pub use network::Network;
pub use pattern::HostPattern;
