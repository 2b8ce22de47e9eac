//! Sets a workspace repository up in an organisation's directory, around what is already there.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result};

/// Moves the finished checkout `from` into `to`. Nothing moves unless everything can, and `.git`
/// moves last, so that `to` is no checkout until it is a whole one.
pub(super) fn into_directory(from: &Path, to: &Path, force: bool) -> Result<()> {
    let mut plan = Plan::default();
    plan.visit(from, to, Path::new(""))?;
    let refuse = |paths: &[PathBuf], way_out: &str| {
        let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
        Err(Reason::PATH_OCCUPIED.error(format!(
            "it would overwrite {} in {}; {way_out}",
            names.join(", "),
            to.display()
        )))
    };
    if !plan.blocked.is_empty() {
        return refuse(
            &plan.blocked,
            "move that away, since even --force replaces no directory and changes no checkout",
        );
    }
    if !plan.overwrites.is_empty() && !force {
        return refuse(&plan.overwrites, "move that away, or pass --force");
    }
    for path in &plan.overwrites {
        fs::remove_file(to.join(path)).cannot("replace", to.join(path))?;
    }
    plan.moves.sort_by_key(|path| path == Path::new(".git"));
    for path in plan.overwrites.iter().chain(&plan.moves) {
        fs::rename(from.join(path), to.join(path)).cannot("create", to.join(path))?;
    }
    Ok(())
}

#[derive(Default)]
struct Plan {
    moves: Vec<PathBuf>,
    overwrites: Vec<PathBuf>,
    blocked: Vec<PathBuf>,
}

impl Plan {
    fn visit(&mut self, from: &Path, to: &Path, within: &Path) -> Result<()> {
        for entry in fs::read_dir(from.join(within)).cannot("read", from)? {
            let entry = entry.cannot("read", from)?;
            let path = within.join(entry.file_name());
            let new = entry.path();
            let old = to.join(&path);
            let new_is_dir = entry.file_type().cannot("read", &new)?.is_dir();
            match fs::symlink_metadata(&old) {
                Err(_) => self.moves.push(path),
                Ok(found) if !found.is_dir() && is_same_file(&new, &old) => {}
                Ok(found) if !found.is_dir() => self.overwrites.push(path),
                Ok(_) if !new_is_dir || path == Path::new(".git") => self.blocked.push(path),
                Ok(_) if !old.join(".git").exists() => self.visit(from, to, &path)?,
                // A submodule whose place already holds a checkout: the user's stays.
                Ok(_)
                    if new.join(".git").exists()
                        || fs::read_dir(&new).cannot("read", &new)?.next().is_none() => {}
                Ok(_) => self.blocked.push(path),
            }
        }
        Ok(())
    }
}

/// Equal files are no conflict, which also lets an interrupted set-up be run again.
fn is_same_file(a: &Path, b: &Path) -> bool {
    let (Ok(first), Ok(second)) = (fs::symlink_metadata(a), fs::symlink_metadata(b)) else {
        return false;
    };
    if first.is_symlink() && second.is_symlink() {
        return fs::read_link(a).ok() == fs::read_link(b).ok();
    }
    first.is_file()
        && second.is_file()
        && first.len() == second.len()
        && matches!((fs::read(a), fs::read(b)), (Ok(a), Ok(b)) if a == b)
}
