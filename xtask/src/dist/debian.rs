//! A Debian package. `ar` makes it, so that any distribution can.

use std::{
    env::consts,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Result, bail};

use super::{Release, SUMMARY, VERSION, tar};
use crate::succeed;

/// Each part of the archive, and its place below `/usr`.
const PLACES: [(&str, &str); 5] = [
    ("bin", "bin"),
    ("man", "share/man"),
    (
        "completions/paddock.bash",
        "share/bash-completion/completions/paddock",
    ),
    (
        "completions/paddock.fish",
        "share/fish/vendor_completions.d/paddock.fish",
    ),
    (
        "completions/_paddock",
        "share/zsh/vendor-completions/_paddock",
    ),
];

pub(super) fn make(release: &Release, scratch: &Path) -> Result<PathBuf> {
    let architecture = match consts::ARCH {
        "x86_64" => "amd64",
        "aarch64" => "arm64",
        other => bail!("Debian's name for {other} is not known here"),
    };
    let usr = scratch.join("data/usr");
    for (source, place) in PLACES {
        release.copy(source, &usr.join(place))?;
    }
    // The rest is the manual, with what it links to.
    for entry in fs::read_dir(&release.tree)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if !PLACES
            .iter()
            .any(|(source, _)| Path::new(source).starts_with(&name))
        {
            release.copy(&name, &usr.join("share/doc/paddock").join(&name))?;
        }
    }
    let control = [
        "Package: paddock".to_owned(),
        format!("Version: {VERSION}"),
        format!("Architecture: {architecture}"),
        "Maintainer: The Paddock project".to_owned(),
        format!(
            "Depends: bubblewrap, git (>= 1:2.37), libc6 (>= 2.{}), libgcc-s1",
            release.glibc_minor
        ),
        "Section: devel".to_owned(),
        "Priority: optional".to_owned(),
        format!("Description: {SUMMARY}"),
    ];
    fs::create_dir(scratch.join("control"))?;
    fs::write(scratch.join("control/control"), control.join("\n") + "\n")?;

    fs::write(scratch.join("debian-binary"), "2.0\n")?;
    tar(
        &scratch.join("control"),
        ".",
        &scratch.join("control.tar.gz"),
    )?;
    tar(&scratch.join("data"), ".", &scratch.join("data.tar.gz"))?;
    let package = release
        .output
        .join(format!("paddock_{VERSION}_{architecture}.deb"));
    let mut pack = Command::new("ar");
    pack.arg("rcDS")
        .arg(&package)
        .args(["debian-binary", "control.tar.gz", "data.tar.gz"]);
    succeed(pack.current_dir(scratch))?;
    Ok(package)
}
