//! What the tests share.

mod agents;
mod attempts;
mod crash;
pub(crate) mod forge;
mod git;
mod guests;
mod home;
mod http;
mod mcp;
mod packages;
mod registry;
mod signing;
mod toolchains;
mod tools;
mod unprivileged;
mod web;
#[macro_use]
mod run;

pub(crate) use agents::GIT_MODES;
pub(crate) use attempts::{assert_refused, which_succeed};
pub(crate) use crash::{kill_at_each_of, kill_at_each_step};
pub(crate) use guests::{guest, repository};
pub(crate) use home::Home;
pub(crate) use http::FileServer;
pub(crate) use mcp::Mcp;
pub(crate) use packages::PUBLISH_PACKAGES;
pub(crate) use registry::Registry;
pub(crate) use run::{Run, RunExt, on_terminal, wait_until};
pub(crate) use web::Web;

/// The same cases on every run, and nothing written into the source tree.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngSeed, TestRunner};
    TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(20),
        failure_persistence: None,
        ..Config::default()
    })
}
