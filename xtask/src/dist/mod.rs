//! The forms in which Paddock ships: an archive, a wheel, an npm package and a Debian package.

mod archive;
mod debian;
mod npm;
mod wheel;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use paddock_common::store;

use crate::{release_binary, root, succeed};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const LICENSE: &str = env!("CARGO_PKG_LICENSE");
const LICENSE_FILES: [&str; 2] = ["LICENSE-APACHE", "LICENSE-MIT"];
/// The name of the wheel and of the npm package, as of the crate. The command is `paddock` in each.
const PACKAGE: &str = "paddock-cli";
const SUMMARY: &str =
    "A place for every repository, and workspaces that coding agents cannot leave";

/// What every package is made of.
struct Release {
    /// The archive's content.
    tree: PathBuf,
    /// Where the packages go.
    output: PathBuf,
    /// The oldest glibc that the program runs on is 2 and this.
    glibc_minor: u32,
}

/// Prints the path of each package.
pub(crate) fn run() -> Result<()> {
    let binary = release_binary(&[])?;
    let output = root().join("target/dist");
    store::remove_tree(&output)?;
    let release = Release {
        tree: archive::lay_out(&binary, &output)?,
        glibc_minor: glibc_minor(&fs::read(&binary)?)
            .context("the program names no version of glibc")?,
        output,
    };
    for make in [archive::make, wheel::make, npm::make, debian::make] {
        let scratch = tempfile::tempdir_in(&release.output)?;
        println!("{}", make(&release, scratch.path())?.display());
    }
    Ok(())
}

impl Release {
    /// Copies a file or a directory of the archive to `target`, and makes that one's parents.
    fn copy(&self, source: &str, target: &Path) -> Result<()> {
        fs::create_dir_all(target.parent().context("no parent")?)?;
        succeed(
            Command::new("cp")
                .arg("-R")
                .arg(self.tree.join(source))
                .arg(target),
        )
    }
}

/// Packs `name`, which is in `directory`. Everybody may read the files, and root owns them.
fn tar(directory: &Path, name: &str, archive: &Path) -> Result<()> {
    let options = [
        "--create",
        "--gzip",
        "--sort=name",
        "--owner=root:0",
        "--group=root:0",
        "--mode=a+rX,go-w",
        "--file",
    ];
    succeed(
        Command::new("tar")
            .args(options)
            .arg(archive)
            .arg(name)
            .current_dir(directory),
    )
}

/// The highest N of the symbol versions `GLIBC_2.N` that a program names.
fn glibc_minor(program: &[u8]) -> Option<u32> {
    let minor = |text: &[u8]| {
        let version = str::from_utf8(text.strip_prefix(b"GLIBC_2.")?).ok()?;
        version.split('.').next()?.parse().ok()
    };
    program.split(|byte| *byte == 0).filter_map(minor).max()
}

#[test]
fn the_newest_symbol_version_counts() {
    assert_eq!(
        glibc_minor(b"\0GLIBC_2.2.5\0GLIBC_2.34\0GLIBC_2.9\0GLIBC_PRIVATE\0"),
        Some(34)
    );
}
