//! A wheel that holds the program as a script, for `uvx`, `pipx` and `pip`. It has no Python in it.

use std::{
    env::consts,
    fmt::Write,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use paddock_common::nofollow;
use sha2::{Digest, Sha256};

use super::{LICENSE, LICENSE_FILES, PACKAGE, Release, SUMMARY, VERSION};
use crate::succeed;

pub(super) fn make(release: &Release, scratch: &Path) -> Result<PathBuf> {
    let name = format!("{}-{VERSION}", PACKAGE.replace('-', "_"));
    let tag = format!(
        "py3-none-manylinux_2_{}_{}",
        release.glibc_minor,
        consts::ARCH
    );
    let data = format!("{name}.data");
    let info = format!("{name}.dist-info");

    release.copy("bin/paddock", &scratch.join(&data).join("scripts/paddock"))?;
    let mut metadata = format!(
        "Metadata-Version: 2.4\nName: {PACKAGE}\nVersion: {VERSION}\nSummary: {SUMMARY}\nLicense-Expression: {LICENSE}\n"
    );
    for file in LICENSE_FILES {
        release.copy(file, &scratch.join(&info).join("licenses").join(file))?;
        writeln!(metadata, "License-File: {file}")?;
    }
    fs::write(scratch.join(&info).join("METADATA"), metadata)?;
    let about_wheel =
        format!("Wheel-Version: 1.0\nGenerator: xtask\nRoot-Is-Purelib: false\nTag: {tag}\n");
    fs::write(scratch.join(&info).join("WHEEL"), about_wheel)?;
    let record = record_of(scratch)? + &format!("{info}/RECORD,,\n");
    fs::write(scratch.join(&info).join("RECORD"), record)?;

    let wheel = release.output.join(format!("{name}-{tag}.whl"));
    let mut zip = Command::new("python3");
    zip.args(["-m", "zipfile", "--create"])
        .arg(&wheel)
        .args([data, info]);
    succeed(zip.current_dir(scratch))?;
    Ok(wheel)
}

/// A line with the digest and the size of each file below `top`.
fn record_of(top: &Path) -> Result<String> {
    let top = top.canonicalize()?;
    let mut record = String::new();
    for file in nofollow::files_below(&top)? {
        let content = fs::read(top.join(&file))?;
        let digest = URL_SAFE_NO_PAD.encode(Sha256::digest(&content));
        writeln!(
            record,
            "{},sha256={digest},{}",
            file.display(),
            content.len()
        )?;
    }
    Ok(record)
}
