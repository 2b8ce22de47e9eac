//! `paddock serve`, over real HTTP. Every answer is also checked against the OpenAPI document.

mod access;
mod client;
mod deployment;
mod forge;
mod harness;
mod isolation;
mod limits;
mod one_policy;
mod operators;
mod providers;
mod real_providers;
mod recovery;
mod runs;
mod sessions;
mod startup;
mod terminal;
mod transfers;
mod workers;

use client::{Client, Tenant};
use harness::{Kind, Site};

/// Makes a test of each function for each kind of server.
macro_rules! suite {
    ($kinds:tt: $($test:ident),* $(,)?) => { $(suite!(@module $test $kinds);)* };
    (@module $test:ident [$($name:ident = $kind:ident),*]) => {
        mod $test {
            $(super::suite!(@test $test $name $kind);)*
        }
    };
    (@test $test:ident $name:ident LinuxUser) => {
        #[test]
        #[ignore = "it makes Linux users, which needs root"]
        fn $name() {
            super::$test(super::Site::new(super::Kind::LinuxUser));
        }
    };
    (@test $test:ident $name:ident $kind:ident) => {
        #[test]
        fn $name() {
            super::$test(super::Site::new(super::Kind::$kind));
        }
    };
}
use suite;
