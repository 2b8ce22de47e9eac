//! An npm package whose command is the program itself, for `npx`. Node.js takes no part in a run.

use std::{
    env::consts,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use serde_json::json;

use super::{LICENSE, LICENSE_FILES, PACKAGE, Release, SUMMARY, VERSION, tar};

pub(super) fn make(release: &Release, scratch: &Path) -> Result<PathBuf> {
    let cpu = match consts::ARCH {
        "x86_64" => "x64",
        "aarch64" => "arm64",
        other => bail!("npm's name for {other} is not known here"),
    };
    let top = scratch.join("package");
    for file in LICENSE_FILES.into_iter().chain(["bin/paddock"]) {
        release.copy(file, &top.join(file))?;
    }
    let manifest = json!({
        "name": PACKAGE,
        "version": VERSION,
        "description": SUMMARY,
        "license": LICENSE,
        "bin": { "paddock": "bin/paddock" },
        "os": [consts::OS],
        "cpu": [cpu],
        "libc": ["glibc"],
    });
    fs::write(top.join("package.json"), format!("{manifest:#}\n"))?;

    let package = release
        .output
        .join(format!("{PACKAGE}-{VERSION}-{}-{cpu}.tgz", consts::OS));
    tar(scratch, "package", &package)?;
    Ok(package)
}
