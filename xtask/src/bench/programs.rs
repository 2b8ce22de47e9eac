//! `paddock run`, beside the same wasmtime with its own WASI.

use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, bail, ensure};
use paddock_toolchain::RustToolchain;
use wasmparser::{Parser, Payload};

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

    bench.write("calls.wasm", module_of_guest()?)?;
    // wasmtime lists a whole directory again for each buffer that it fills, so each fits into one.
    bench.write("churn", "churn 0 200 50\n")?;
    let checked = |mut command: Command| {
        command.stdin(File::open(bench.path("churn"))?);
        let start = Instant::now();
        let printed = output(&mut command)?;
        ensure!(printed == "ok 358200 1000000\n", "it printed {printed}");
        Ok(start.elapsed().as_secs_f64())
    };
    let times = pair(
        RUNS,
        || checked(ours("../calls.wasm", &[])),
        || checked(peer("../calls.wasm", &[])),
    )?;
    report(
        "Making, listing, reading and deleting 10,000 files",
        PEER,
        times,
        1.5,
    );
    Ok(())
}

/// The guest `system-calls` imports only preview 1, and is the first module of its component.
fn module_of_guest() -> Result<Vec<u8>> {
    let arguments = ["--quiet", "--profile=guest", "--package=system-calls"];
    let built = RustToolchain::find()?.build(root(), &arguments)?;
    let component = fs::read(built.first().context("cargo made no component")?)?;
    for part in Parser::new(0).parse_all(&component) {
        if let Payload::ModuleSection {
            unchecked_range, ..
        } = part?
        {
            return Ok(component[unchecked_range].to_vec());
        }
    }
    bail!("the component has no module")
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
