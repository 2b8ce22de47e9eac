//! Benchmarks. Each runs beside its peer in the same run, and reports the ratio of the two.

mod agents;
mod calls;
mod grep;
mod launch;
mod list;
mod mcp;
mod measure;
mod merge;
mod network;
mod process;
mod programs;
mod resolve;
mod scale;
mod server;

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use paddock_toolchain::RustToolchain;
use tempfile::TempDir;

use crate::{release_binary, root, succeed};

/// Paddock gets this, so that its figures do not depend on the toolchains of whoever measures them.
const SYSTEM_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

type Benchmark = fn(&Bench) -> Result<()>;

const ALL: &[(&str, Benchmark)] = &[
    ("resolve", resolve::run),
    ("list", list::run),
    ("grep", grep::run),
    ("mcp", mcp::run),
    ("calls", calls::run),
    ("programs", programs::run),
    ("agents", agents::run),
    ("merge", merge::run),
    ("launch", launch::run),
    ("network", network::run),
    ("scale", scale::run),
    ("server", server::run),
];

pub(crate) fn run(names: &[String]) -> Result<()> {
    let known: Vec<&str> = ALL.iter().map(|(name, _)| *name).collect();
    ensure!(
        names.iter().all(|name| known.contains(&name.as_str())),
        "the benchmarks are: {}",
        known.join(", ")
    );
    let is_wanted = |name: &str| names.is_empty() || names.iter().any(|wanted| wanted == name);
    let binary = release_binary(if is_wanted("calls") {
        &["bench-calls"]
    } else {
        &[]
    })?;

    println!("| Work | Paddock | Peer | | Ratio | At most |\n|---|--:|---|--:|--:|--:|");
    for (_, benchmark) in ALL.iter().filter(|(name, _)| is_wanted(name)) {
        benchmark(&Bench::new(&binary)?)?;
    }
    Ok(())
}

/// The path of `file` among the peers from npm, which are installed at first use.
fn npm_peer(file: &str) -> Result<String> {
    let peers = root().join("xtask/peers");
    if !peers.join(file).exists() || !peers.join("node_modules").exists() {
        succeed(
            Command::new("npm")
                .args(["ci", "--no-audit", "--no-fund"])
                .current_dir(&peers),
        )?;
    }
    Ok(peers.join(file).display().to_string())
}

/// A home directory of its own for one benchmark.
struct Bench {
    home: TempDir,
    binary: PathBuf,
}

impl Bench {
    fn new(binary: &Path) -> Result<Self> {
        Ok(Self {
            home: TempDir::new()?,
            binary: binary.to_owned(),
        })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>, args: &[&str]) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command
            .env("HOME", self.home.path())
            .env("USER", "dev")
            .current_dir(self.home.path())
            .args(args);
        command
    }

    /// Makes a file, and any missing parents.
    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap_or(&path))?;
        Ok(fs::write(path, content)?)
    }

    /// Builds and installs a plugin of this workspace, and returns its component.
    fn install(&self, package: &str, manifest: &Path) -> Result<PathBuf> {
        let built = RustToolchain::find()?.build(
            root(),
            &["--quiet", "--profile=guest", "--package", package],
        )?;
        let component = built
            .into_iter()
            .next()
            .context("cargo made no component")?;
        let mut install = self.paddock(&["plugin", "install", "--yes", "--manifest"]);
        succeed(install.args([manifest, &component]).stderr(Stdio::null())).map(|()| component)
    }

    fn paddock(&self, args: &[&str]) -> Command {
        let mut command = self.command(&self.binary, args);
        command.env("PATH", SYSTEM_PATH);
        command
    }
}
