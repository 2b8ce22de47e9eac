//! The release archive.

use std::{env::consts, fs, process::Command};

use anyhow::{Result, ensure};

use crate::{release_binary, root, succeed};

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "paddock.bash"),
    ("fish", "paddock.fish"),
    ("zsh", "_paddock"),
];

/// Prints the archive's path.
pub(crate) fn run() -> Result<()> {
    let binary = release_binary(&[])?;
    let name = format!(
        "paddock-{}-{}-{}",
        env!("CARGO_PKG_VERSION"),
        consts::ARCH,
        consts::OS
    );
    let dist = root().join("target/dist");
    let archive = format!("{name}.tar.gz");
    let top = dist.join(&name);
    paddock_common::store::remove_tree(&top)?;
    ["bin", "completions"]
        .iter()
        .try_for_each(|directory| fs::create_dir_all(top.join(directory)))?;

    for program in ["paddock", "paddock-helper"] {
        fs::copy(
            binary.with_file_name(program),
            top.join("bin").join(program),
        )?;
    }
    for (shell, file) in COMPLETIONS {
        let script = Command::new(&binary)
            .args(["completions", shell])
            .output()?;
        ensure!(
            script.status.success(),
            "paddock made no completions for {shell}"
        );
        fs::write(top.join("completions").join(file), script.stdout)?;
    }
    succeed(
        Command::new(&binary)
            .arg("man-pages")
            .arg(top.join("man/man1")),
    )?;
    succeed(
        Command::new("cp")
            .args([
                "-R",
                "wit",
                "docs",
                "deploy",
                "README.md",
                "LICENSE-APACHE",
                "LICENSE-MIT",
            ])
            .arg(&top)
            .current_dir(root()),
    )?;
    succeed(
        Command::new("tar")
            .args([
                "--create",
                "--gzip",
                "--owner=0",
                "--group=0",
                "--file",
                &archive,
                &name,
            ])
            .current_dir(&dist),
    )?;
    println!("{}", dist.join(archive).display());
    Ok(())
}
