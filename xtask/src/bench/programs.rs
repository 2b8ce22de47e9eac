//! `paddock run`, beside the same wasmtime with its own WASI.

use std::{
    fs,
    path::PathBuf,
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use paddock_toolchain::RustToolchain;

use super::{
    Bench,
    measure::{output, pair, report, time},
    npm_peer,
};
use crate::{root, succeed};

const RUNS: usize = 15;
const PEER: &str = "wasmtime, with its own WASI";

pub(super) fn run(bench: &Bench) -> Result<()> {
    let wasmtime = build_peer()?;
    let function =
        |n| format!("export function f{n}(a: number): number {{ return a * {n} + 1 }}\n");
    bench.write("app/a.ts", (0..200).map(function).collect::<String>())?;
    let ours = |program: &str, args: &[&str]| {
        in_project(
            bench,
            bench.paddock(&[&["run", program, "--"], args].concat()),
        )
    };
    let peer = |program: &str, args: &[&str]| {
        in_project(
            bench,
            bench.command(&wasmtime, &[&[program], args].concat()),
        )
    };

    let esbuild = npm_peer("node_modules/@esbuild/wasi-preview1/esbuild.wasm")?;
    let minify = ["a.ts", "--minify", "--outfile=a.js"];
    // esbuild leaves a file alone that already has the right content.
    let build = |command: &mut Command| {
        let seconds = time(command)?;
        fs::remove_file(bench.path("app/a.js"))?;
        Ok(seconds)
    };
    let paddock = || build(&mut ours(&esbuild, &minify));
    let times = pair(RUNS, paddock, || build(&mut peer(&esbuild, &minify)))?;
    report("esbuild on one file, whole process", PEER, times, 1.1);

    let arguments = ["--quiet", "--profile=guest", "--package=plain-program"];
    let built = RustToolchain::for_target("wasm32-wasip1")?.build(root(), &arguments)?;
    let program = built.first().context("no module")?.to_string_lossy();
    // wasmtime lists a whole directory again for each part of it, so it gets no very large one.
    let churn = ["churn", "200", "50"];
    let checked = |mut command: Command| {
        let start = Instant::now();
        let printed = output(&mut command)?;
        ensure!(printed.starts_with("10000 files"), "it printed {printed}");
        Ok(start.elapsed().as_secs_f64())
    };
    let times = pair(
        RUNS,
        || checked(ours(&program, &churn)),
        || checked(peer(&program, &churn)),
    )?;
    report(
        "Making, listing, reading and deleting 10,000 files",
        PEER,
        times,
        1.5,
    );
    Ok(())
}

fn in_project(bench: &Bench, mut command: Command) -> Command {
    command.current_dir(bench.path("app")).stderr(Stdio::null());
    command
}

fn build_peer() -> Result<PathBuf> {
    let folder = root().join("xtask/peers/plain-wasmtime");
    let target = root().join("target");
    fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock"))?;
    let mut cargo = Command::new("cargo");
    cargo
        .args(["build", "--release", "--target-dir"])
        .arg(&target);
    succeed(cargo.current_dir(&folder))?;
    Ok(target.join("release/plain-wasmtime"))
}
