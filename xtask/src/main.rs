//! Development tasks: `cargo xtask TASK`.

#![allow(
    clippy::disallowed_methods,
    reason = "a developer's tasks run what is on the developer's PATH"
)]

mod bench;
mod bundle;
mod copies;
mod dist;

use std::{
    env,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Result, bail, ensure};

const USAGE: &str = "usage: cargo xtask TASK
  bundle          rebuild the bundled plugins, and refresh the copies of the WIT and the SDK
  dist            build the release archive, a wheel, an npm package and a Debian package
  toolchain       check that Rust can build plugins here
  bench [NAME…]   run the benchmarks beside their peers";

fn main() -> Result<()> {
    let args: Vec<String> = env::args().skip(1).collect();
    match args.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("bundle", [])) => copies::refresh().and_then(|()| bundle::rebuild()),
        Some(("dist", [])) => dist::run(),
        Some(("toolchain", [])) => Ok(paddock_toolchain::RustToolchain::find().map(drop)?),
        Some(("bench", names)) => bench::run(names),
        _ => bail!("{USAGE}"),
    }
}

/// The top of the repository.
fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask lies in the repository")
}

/// Runs `command` to its end without its stdout, and fails unless it succeeds.
fn succeed(command: &mut Command) -> Result<()> {
    let status = command.stdout(Stdio::null()).status()?;
    ensure!(status.success(), "{command:?} ended with {status}");
    Ok(())
}

/// Builds the optimised `paddock` and any `more` packages, and returns its path.
fn release_binary(more: &[&str]) -> Result<PathBuf> {
    succeed(
        Command::new("cargo")
            .args([
                "build",
                "--release",
                "--locked",
                "--target-dir=target",
                "--package=paddock-cli",
            ])
            .args(more.iter().map(|name| format!("--package={name}")))
            .current_dir(root()),
    )?;
    Ok(root().join("target/release/paddock"))
}

#[test]
fn the_tests_reuse_all_that_cargo_run_builds() {
    let crates_with_features = |selection: &[&str]| -> std::collections::BTreeSet<String> {
        let listing = Command::new(env!("CARGO"))
            .args(["tree", "--locked", "--prefix=none", "--format={p} {f}"])
            .args(selection)
            .current_dir(root())
            .output()
            .unwrap();
        assert!(listing.status.success(), "{listing:?}");
        let listing = String::from_utf8(listing.stdout).unwrap();
        listing
            .lines()
            .map(|line| line.trim_end_matches(" (*)").to_owned())
            .collect()
    };
    let for_running = crates_with_features(&["--edges=normal,build"]);
    let for_testing = crates_with_features(&["--edges=normal,build,dev", "--workspace"]);
    let built_twice: Vec<_> = for_running.difference(&for_testing).collect();
    assert!(
        built_twice.is_empty(),
        "ask for the tests' features in xtask/Cargo.toml: {built_twice:#?}"
    );
}
