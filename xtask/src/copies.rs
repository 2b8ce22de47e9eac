//! Copies of files that several crates need.
//!
//! A crate's package holds only what is in its own folder, and a symlink does not survive every
//! checkout. So the copies are committed, and a test sees when they fall behind.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;

use crate::root;

/// The crates that generate bindings from the WIT.
const WIT_COPIES: [&str; 2] = ["sdk/wit", "host/runtime/wit"];
/// One JSON object of all that `paddock plugin new` writes, from path to text.
const SCAFFOLD: &str = "host/devkit/bundled/scaffold.json";
const SCAFFOLD_SOURCES: [&str; 4] = ["sdk/src", "sdk/templates", "sdk/url/src", "wit"];

pub(crate) fn refresh() -> Result<()> {
    for (path, text) in wanted()? {
        let path = root().join(path);
        // A file that is left alone does not make cargo build its crate again.
        if fs::read_to_string(&path).ok().as_ref() != Some(&text) {
            paddock_common::store::write_shared(&path, text.as_bytes())?;
        }
    }
    Ok(())
}

/// The path and the text of each copy.
fn wanted() -> Result<BTreeMap<PathBuf, String>> {
    let mut copies = BTreeMap::new();
    for (path, text) in texts_below(Path::new("wit"))? {
        for directory in WIT_COPIES {
            copies.insert(
                Path::new(directory).join(path.strip_prefix("wit")?),
                text.clone(),
            );
        }
    }
    let mut scaffold = BTreeMap::new();
    for directory in SCAFFOLD_SOURCES {
        scaffold.extend(texts_below(Path::new(directory))?);
    }
    copies.insert(
        SCAFFOLD.into(),
        serde_json::to_string_pretty(&scaffold)? + "\n",
    );
    Ok(copies)
}

/// The text of each file at or below `path`. All paths are relative to the repository.
pub(crate) fn texts_below(path: &Path) -> Result<BTreeMap<PathBuf, String>> {
    let real = root().join(path);
    if !real.is_dir() {
        return Ok([(path.to_owned(), fs::read_to_string(real)?)].into());
    }
    let mut texts = BTreeMap::new();
    for entry in fs::read_dir(real)? {
        texts.extend(texts_below(&path.join(entry?.file_name()))?);
    }
    Ok(texts)
}

#[test]
fn the_copies_are_as_new_as_their_originals() {
    for (path, text) in wanted().unwrap() {
        let found = fs::read_to_string(root().join(&path)).unwrap();
        assert!(
            found == text,
            "run `cargo xtask bundle` to refresh {}",
            path.display()
        );
    }
}

#[test]
fn the_repository_holds_no_symlink() {
    fn check(directory: &Path) {
        for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
            let name = entry.file_name();
            if [".git", ".venv", "node_modules", "target"]
                .iter()
                .any(|made| name == *made)
            {
                continue;
            }
            assert!(!entry.path().is_symlink(), "{}", entry.path().display());
            if entry.path().is_dir() {
                check(&entry.path());
            }
        }
    }
    check(root());
}
