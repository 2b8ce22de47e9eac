//! What the launch plugin adds to a command, for a user with several toolchains and caches.

use std::{env, fs, os::unix::fs::symlink};

use anyhow::Result;

use super::{
    Bench, SYSTEM_PATH,
    measure::{pair, report, time},
};
use crate::succeed;

const NODE: &str = ".nvm/versions/node/v22.0.0/bin";
const CACHES: [&str; 4] = [
    ".cargo/registry",
    ".cargo/git",
    ".npm/_cacache",
    ".cache/pip",
];

pub(super) fn run(bench: &Bench) -> Result<()> {
    let without = &Bench::new(&bench.binary)?;
    succeed(&mut without.paddock(&["plugin", "disable", "launch"]))?;
    let run = |bench: &Bench, flags: &[&str]| {
        let mut command = bench.paddock(
            &[
                &["agent", "run", "a", "--repo", "app"],
                flags,
                &["--", "true"],
            ]
            .concat(),
        );
        let own = [".cargo/bin", NODE, ".local/bin"].map(|directory| bench.path(directory));
        let system = env::split_paths(SYSTEM_PATH);
        time(command.env("PATH", env::join_paths(own.into_iter().chain(system))?))
    };
    for bench in [bench, without] {
        furnish(bench)?;
        run(bench, &["--yes"])?;
    }
    report(
        "`agent run -- true`, with 3 toolchains and 4 overlays",
        "the same, without launch plugins",
        pair(60, || run(bench, &[]), || run(without, &[]))?,
        1.5,
    );
    Ok(())
}

/// A project of 2,000 files, and the layout of rustup, nvm and ten tools of pipx.
fn furnish(bench: &Bench) -> Result<()> {
    bench.add_project("app")?;
    for directory in CACHES
        .into_iter()
        .chain([".rustup/toolchains", ".local/bin"])
    {
        fs::create_dir_all(bench.path(directory))?;
    }
    let add_program = |name: &str| -> Result<()> {
        bench.write(name, "")?;
        fs::copy("/bin/true", bench.path(name))?;
        Ok(())
    };
    add_program(".cargo/bin/rustup")?;
    add_program(&format!("{NODE}/node"))?;
    for number in 0..10 {
        let program = format!(".local/share/pipx/venvs/tool{number}/bin/tool");
        add_program(&program)?;
        symlink(
            bench.path(&program),
            bench.path(&format!(".local/bin/tool{number}")),
        )?;
    }
    Ok(())
}
