//! `grep` beside ripgrep, on the sources of Paddock's dependencies.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use paddock_common::nofollow;
use serde_json::{Value, json};

use super::{
    Bench,
    mcp::Server,
    measure::{output, pair, report, time},
};
use crate::{root, succeed};

/// As many files as a usual project has.
const PROJECT: usize = 2000;

/// What is looked for, the pattern, and whether letter case is ignored.
const SEARCHES: [(&str, &str, bool); 3] = [
    ("a word", "SemaphorePermit", false),
    ("a word in any case", "deadlock", true),
    ("a pattern", r"fn \w+_mut\(", false),
];

pub(super) fn run(bench: &Bench) -> Result<()> {
    bench.write("all/.gitignore", "*.orig\n")?;
    succeed(
        bench
            .command("cp", &["-R", "--target-directory=all"])
            .args(sources()?),
    )?;
    // A stretch of the same files, so that its directories are as full as they really are.
    let top = bench.path("all").canonicalize()?;
    let mut files = nofollow::files_below(&top)?;
    files.sort();
    let start = files
        .iter()
        .position(|file| file.to_string_lossy().starts_with("tokio-"));
    for file in files[start.context("no tokio")?..].iter().take(PROJECT) {
        bench.write(
            &format!("project/{}", file.display()),
            fs::read(top.join(file))?,
        )?;
    }
    for tree in ["project", "all"] {
        succeed(&mut bench.command("git", &["init", "--quiet", tree]))?;
        compare(bench, tree)?;
    }
    Ok(())
}

fn compare(bench: &Bench, tree: &str) -> Result<()> {
    let ripgrep = |args: &[&str]| {
        bench.command(
            "rg",
            &[&["--hidden", "--glob=!.git"], args, &[tree]].concat(),
        )
    };
    let files = output(&mut ripgrep(&["--files"]))?.lines().count();
    succeed(&mut bench.paddock(&["plugin", "compile-tools"]))?;
    let mut server = Server::start(bench.paddock(&["mcp", tree]))?;
    for (kind, pattern, case_insensitive) in SEARCHES {
        let arguments = json!({ "pattern": pattern, "case_insensitive": case_insensitive, "max_bytes": 4 << 20 });
        let ours = || {
            bench.paddock(&[
                "tool",
                "call",
                "grep",
                &arguments.to_string(),
                "--dir",
                tree,
            ])
        };
        let case = if case_insensitive {
            "--ignore-case"
        } else {
            "--case-sensitive"
        };
        let peer = || ripgrep(&["--line-number", case, pattern]);
        let found = [
            output(&mut ours())?.lines().count(),
            output(&mut peer())?.lines().count(),
        ];
        ensure!(
            found[0] == found[1],
            "they found {found:?} lines for {pattern}"
        );

        let times = pair(21, || time(&mut ours()), || time(&mut peer()))?;
        report(
            &format!("`grep`, {kind}, {files} files"),
            "ripgrep",
            times,
            1.25,
        );
        let call = json!({ "name": "grep", "arguments": arguments });
        let times = pair(21, || server.call(&call), || time(&mut peer()))?;
        report(
            "The same, through a running `paddock mcp`",
            "ripgrep",
            times,
            0.9,
        );
    }
    Ok(())
}

/// The directory of each crate that Paddock depends on.
fn sources() -> Result<Vec<PathBuf>> {
    let mut cargo = Command::new("cargo");
    cargo.args([
        "metadata",
        "--format-version=1",
        "--locked",
        "--filter-platform=host-tuple",
    ]);
    let metadata: Value = serde_json::from_str(&output(cargo.current_dir(root()))?)?;
    let packages = metadata["packages"].as_array().context("no packages")?;
    let directory = |package: &Value| {
        Some(
            Path::new(package["manifest_path"].as_str()?)
                .parent()?
                .to_owned(),
        )
    };
    Ok(packages
        .iter()
        .filter(|package| !package["source"].is_null())
        .filter_map(directory)
        .collect())
}
