//! Who may be reached: patterns for hosts, the check of an address, and the proxy that holds a command
//! to them and keeps its keys.
//!
//! This crate knows no sandbox, plugin or tenant. They all ask it the same questions.
//! It is plumbing between Paddock's crates, and only what `paddock-package` re-exports stays compatible.
//!
//! ```
//! use paddock_net::{HostGrant, Target, is_public};
//!
//! let grant: HostGrant = "*.example.com".parse()?;
//! assert!(grant.allows(&Target::parse("git.example.com", 443)?));
//! assert!(!grant.allows(&Target::parse("git.example.com:22", 443)?));
//! assert!(!is_public("192.168.1.1".parse()?));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod binding;
mod grant;
mod key;
mod limit;
mod network;
mod pattern;
mod proxy;
mod target;

pub use address::is_public;
pub use binding::{KeyBinding, read_secret};
pub use grant::{HostGrant, Publish};
pub use key::Key;
pub use limit::HostLimit;
pub use network::Network;
pub use pattern::HostPattern;
pub use proxy::{Client, Gateway, Inside, Policy, Proxy, Refusal, Running, SendError};
pub use target::Target;

/// The same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngSeed, TestRunner};
    TestRunner::new(Config {
        cases: 5000,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..Config::default()
    })
}
