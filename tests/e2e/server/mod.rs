//! `paddock serve`, over real HTTP. Every answer is also checked against the OpenAPI document.

mod access;
mod client;
mod harness;
mod isolation;
mod recovery;
mod runs;
mod sessions;
mod startup;

use client::{Client, Tenant};
use harness::{Kind, Site};

/// Makes a test of each function for each kind of server.
macro_rules! suite {
    ($kinds:tt: $($test:ident),* $(,)?) => { $(suite!(@one $test $kinds);)* };
    (@one $test:ident [$($module:ident = $kind:ident),*]) => {
        mod $test {
            $(#[test]
            fn $module() {
                if let Some(site) = super::Site::new(super::Kind::$kind) {
                    super::$test(site);
                }
            })*
        }
    };
}
use suite;
