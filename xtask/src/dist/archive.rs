//! The release archive: the programs, their completions and man pages, and the manual.

use std::{
    collections::BTreeSet,
    env::consts,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use super::{LICENSE_FILES, Release, VERSION, tar};
use crate::{root, succeed};

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "paddock.bash"),
    ("fish", "paddock.fish"),
    ("zsh", "_paddock"),
];
const SOURCES: [&str; 5] = ["README.md", "SECURITY.md", "deploy", "docs", "wit"];

/// Makes the archive's content in `output`, and returns its top.
pub(super) fn lay_out(binary: &Path, output: &Path) -> Result<PathBuf> {
    let top = output.join(name());
    for directory in ["bin", "completions"] {
        fs::create_dir_all(top.join(directory))?;
    }
    for program in ["paddock", "paddock-helper"] {
        fs::copy(
            binary.with_file_name(program),
            top.join("bin").join(program),
        )?;
    }
    for (shell, file) in COMPLETIONS {
        let script = Command::new(binary).args(["completions", shell]).output()?;
        ensure!(
            script.status.success(),
            "paddock made no completions for {shell}"
        );
        fs::write(top.join("completions").join(file), script.stdout)?;
    }
    succeed(
        Command::new(binary)
            .arg("man-pages")
            .arg(top.join("man/man1")),
    )?;
    copy_manual(&top)?;
    Ok(top)
}

pub(super) fn make(release: &Release, _scratch: &Path) -> Result<PathBuf> {
    let archive = release.output.join(format!("{}.tar.gz", name()));
    tar(&release.output, &name(), &archive)?;
    Ok(archive)
}

fn name() -> String {
    format!("paddock-{VERSION}-{}-{}", consts::ARCH, consts::OS)
}

/// Copies the manual, and whatever its pages link to.
fn copy_manual(top: &Path) -> Result<()> {
    let mut wanted: Vec<PathBuf> = SOURCES
        .iter()
        .chain(&LICENSE_FILES)
        .map(|name| root().join(name))
        .collect();
    let mut copied = BTreeSet::new();
    while let Some(path) = wanted.pop() {
        let path = path
            .canonicalize()
            .with_context(|| format!("the manual links to {}", path.display()))?;
        // What building an example has left there.
        let is_built = path.ends_with("target") || path.ends_with("node_modules");
        if is_built || !copied.insert(path.clone()) {
            continue;
        }
        if path.is_dir() {
            for entry in fs::read_dir(&path)? {
                wanted.push(entry?.path());
            }
            continue;
        }
        let target = top.join(path.strip_prefix(root().canonicalize()?)?);
        fs::create_dir_all(target.parent().unwrap_or(top))?;
        fs::copy(&path, target)?;
        if path.extension().is_some_and(|extension| extension == "md") {
            wanted.extend(
                linked_files(&fs::read_to_string(&path)?).map(|file| path.with_file_name(file)),
            );
        }
    }
    Ok(())
}

/// The relative paths that a page of Markdown links to.
fn linked_files(page: &str) -> impl Iterator<Item = &str> {
    let links = page
        .split("](")
        .skip(1)
        .filter_map(|rest| rest.split([')', '#']).next());
    links.filter(|link| !link.is_empty() && !link.contains("://"))
}

#[test]
fn the_archive_has_all_that_its_pages_link_to() {
    let top = tempfile::tempdir().unwrap();
    copy_manual(top.path()).unwrap();
    let pages = fs::read_dir(top.path().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut count = 0;
    for page in pages.chain([top.path().join("README.md")]) {
        for link in linked_files(&fs::read_to_string(&page).unwrap()) {
            assert!(
                page.with_file_name(link).exists(),
                "{}: {link}",
                page.display()
            );
            count += usize::from(link.starts_with("../plugins"));
        }
    }
    assert_ne!(count, 0);
}
