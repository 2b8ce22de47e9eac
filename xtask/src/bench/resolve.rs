use std::{
    env,
    fs::{self, File},
    process::Command,
};

use anyhow::{Result, ensure};

use super::{
    Bench,
    measure::{output, pair, report, time},
    npm_peer,
};
use crate::root;

const URL: &str = "https://github.com/rust-lang/cargo";

pub(super) fn run(bench: &Bench) -> Result<()> {
    let warm = || time(&mut bench.paddock(&["resolve", URL]));
    let times = pair(300, warm, || {
        time(&mut bench.command("git", &["--version"]))
    })?;
    report("`resolve`, one URL", "`git --version`", times, 2.5);

    let cold = || {
        fs::remove_dir_all(bench.path(".cache"))?;
        warm()
    };
    report(
        "`resolve`, empty cache",
        "the same, warm",
        pair(15, cold, warm)?,
        50.0,
    );

    bench.write("urls", urls(100_000))?;
    let fed = |mut command: Command| {
        File::open(bench.path("urls"))
            .map(|urls| _ = command.stdin(urls))
            .map(|()| command)
    };
    let script = npm_peer("resolve.js")?;
    let ours = || fed(bench.paddock(&["resolve", "-"]));
    let peer = || fed(bench.command("node", &[&script]));
    ensure!(
        output(&mut ours()?)? == output(&mut peer()?)?,
        "the two disagree"
    );
    report(
        "`resolve -`, 100000 URLs",
        "git-url-parse",
        pair(9, || time(&mut ours()?), || time(&mut peer()?))?,
        0.2,
    );

    let laden = with_large_plugins(bench)?;
    let times = pair(300, || time(&mut laden.paddock(&["resolve", URL])), warm)?;
    report(
        "`resolve`, with a Python and a JavaScript plugin",
        "the same, without",
        times,
        1.1,
    );
    Ok(())
}

/// All different, in the forms that people paste.
pub(super) fn urls(count: usize) -> String {
    let url = |number: usize| {
        let name = format!("org-{}/repo-{number}", number / 30);
        match number % 6 {
            0 => format!("https://github.com/{name}.git\n"),
            1 => format!("git@github.com:{name}.git\n"),
            2 => format!("https://github.com/{name}/blob/main/src/lib.rs#L10\n"),
            3 => format!("https://gitlab.com/group/{name}/-/tree/main\n"),
            4 => format!("ssh://git@gitlab.com/{name}.git\n"),
            _ => format!("https://bitbucket.org/{name}/src/main/README.md\n"),
        }
    };
    (0..count).map(url).collect()
}

fn with_large_plugins(bench: &Bench) -> Result<Bench> {
    let laden = Bench::new(&bench.binary)?;
    let toolchains =
        ["tests/.venv/bin", "tests/node/node_modules/.bin"].map(|directory| root().join(directory));
    let path = env::join_paths(
        toolchains
            .into_iter()
            .chain(env::split_paths(&env::var_os("PATH").unwrap_or_default())),
    )?;
    for (name, language) in [("in-python", "python"), ("in-js", "js")] {
        for args in [
            &["new", name, "--kind", "forge", "--lang", language][..],
            &["build", name],
            &["install", name, "--yes"],
        ] {
            output(laden.paddock(&["plugin"]).args(args).env("PATH", &path))?;
        }
    }
    Ok(laden)
}
