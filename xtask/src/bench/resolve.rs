use std::fs;

use anyhow::Result;

use super::{
    Bench,
    measure::{pair, report, time},
};

pub(super) fn run(bench: &Bench) -> Result<()> {
    let warm = || time(&mut bench.paddock(&["resolve", "https://github.com/rust-lang/cargo"]));
    let times = pair(300, warm, || time(&mut bench.command("git", &["--version"])))?;
    report("`resolve`, one URL", "`git --version`", times, 5.0);

    let cold = || {
        fs::remove_dir_all(bench.path(".cache"))?;
        warm()
    };
    report("`resolve`, empty cache", "the same, warm", pair(15, cold, warm)?, 50.0);
    Ok(())
}
