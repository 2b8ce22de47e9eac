//! Single calls, timed by `xtask/calls`.

use std::process::Command;

use anyhow::{Context, Result, bail};
use paddock_toolchain::RustToolchain;

use super::{
    Bench,
    measure::{output, report},
};
use crate::{root, succeed};

pub(super) fn run(bench: &Bench) -> Result<()> {
    let component = bench.install(
        "acme-forge",
        &root().join("plugins/examples/acme-forge/plugin.toml"),
    )?;
    let modules = RustToolchain::for_target("wasm32-unknown-unknown")?.build(
        root(),
        &["--quiet", "--profile=guest", "--package=extism-parser"],
    )?;
    let peers = root().join("target/peers");
    if !peers.join("extism_sys").exists() {
        let pip = [
            "install",
            "--quiet",
            "--no-deps",
            "--requirement",
            "xtask/peers/requirements.txt",
            "--target",
        ];
        succeed(
            Command::new(root().join("tests/.venv/bin/pip"))
                .args(pip)
                .arg(&peers)
                .current_dir(root()),
        )?;
    }

    let mut race = bench.command(bench.binary.with_file_name("bench-calls"), &[]);
    race.args([
        &peers.join("extism_sys/libextism_sys.so"),
        modules.first().context("no module")?,
        &component,
    ]);
    let times: Vec<f64> = output(&mut race)?
        .lines()
        .map(str::parse)
        .collect::<Result<_, _>>()?;
    let [live, bare, extism, new, extism_new, extism_compiled] = times[..] else {
        bail!("six times were expected")
    };
    report(
        "A forge call on a live instance",
        "bare wasmtime",
        (live, bare),
        1.5,
    );
    report("The same", "Extism", (live, extism), 0.5);
    report(
        "A new instance and one call",
        "Extism, cache on",
        (new, extism_new),
        0.1,
    );
    report(
        "The same",
        "Extism, from a `CompiledPlugin`",
        (new, extism_compiled),
        None,
    );
    Ok(())
}
