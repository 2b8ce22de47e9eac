//! `grep` beside ripgrep, on the sources of Paddock's dependencies.

use std::{path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::{
    Bench,
    measure::{output, pair, report, time},
};
use crate::{root, succeed};

pub(super) fn run(bench: &Bench) -> Result<()> {
    let metadata = output(
        Command::new("cargo")
            .args([
                "metadata",
                "--format-version=1",
                "--locked",
                "--filter-platform=host-tuple",
            ])
            .current_dir(root()),
    )?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let packages = metadata["packages"]
        .as_array()
        .context("no packages")?
        .iter()
        .filter(|package| !package["source"].is_null());
    bench.write("tree/.gitignore", "*.orig\n")?;
    let sources =
        packages.filter_map(|package| Path::new(package["manifest_path"].as_str()?).parent());
    succeed(
        bench
            .command("cp", &["-R", "--target-directory=tree"])
            .args(sources),
    )?;
    succeed(&mut bench.command("git", &["init", "--quiet", "tree"]))?;

    let ripgrep = |args: &[&str]| {
        bench.command(
            "rg",
            &[&["--hidden", "--glob=!.git"], args, &["tree"]].concat(),
        )
    };
    let files = output(&mut ripgrep(&["--files"]))?.lines().count();
    for (kind, pattern, case_insensitive) in [
        ("a word", "ResourceLimiter", false),
        ("a word in any case", "deadlock", true),
        ("a pattern", r"fn \w+_unchecked\(", false),
    ] {
        let arguments =
            json!({ "pattern": pattern, "case_insensitive": case_insensitive, "max_bytes": 10 << 20 })
                .to_string();
        let ours = || bench.paddock(&["tool", "call", "grep", &arguments, "--dir", "tree"]);
        let peer = || {
            ripgrep(&[
                "--line-number",
                if case_insensitive {
                    "--ignore-case"
                } else {
                    "--case-sensitive"
                },
                pattern,
            ])
        };
        let found = [
            output(&mut ours())?.lines().count(),
            output(&mut peer())?.lines().count(),
        ];
        ensure!(
            found[0] == found[1],
            "they found {found:?} lines for {pattern}"
        );
        report(
            &format!("`grep`, {kind}, {files} files"),
            "ripgrep",
            pair(15, || time(&mut ours()), || time(&mut peer()))?,
            1.5,
        );
    }
    Ok(())
}
