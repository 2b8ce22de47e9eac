//! The files in which git keeps a merge, a rebase or the like that is under way.

use std::path::Path;

use paddock_common::{Result, nofollow, store};

const NAMES: [&str; 11] = [
    "AUTO_MERGE",
    "CHERRY_PICK_HEAD",
    "MERGE_AUTOSTASH",
    "MERGE_HEAD",
    "MERGE_MODE",
    "MERGE_MSG",
    "REBASE_HEAD",
    "REVERT_HEAD",
    "rebase-apply",
    "rebase-merge",
    "sequencer",
];

/// Makes what is under way in the git directory `to` that of `from`. No command may be running in `to`.
pub(crate) fn copy_unfinished(from: &Path, to: &Path) -> Result<()> {
    remove_unfinished(to)?;
    for name in NAMES {
        let files = match nofollow::metadata(&from.join(name)) {
            None => continue,
            Some(found) if found.is_dir() => {
                let inside = nofollow::files_below(&from.join(name))?;
                inside
                    .iter()
                    .map(|file| Path::new(name).join(file))
                    .collect()
            }
            Some(_) => vec![name.into()],
        };
        for file in files {
            nofollow::replace(
                &to.join(&file),
                0o666,
                nofollow::open_file(&from.join(&file))?,
            )?;
        }
    }
    Ok(())
}

pub(super) fn remove_unfinished(git_dir: &Path) -> Result<()> {
    for path in NAMES.map(|name| git_dir.join(name)) {
        match nofollow::metadata(&path) {
            Some(found) if found.is_dir() => store::remove_tree(&path)?,
            _ => nofollow::remove_file(&path)?,
        }
    }
    Ok(())
}

pub(super) fn has_unfinished(git_dir: &Path) -> bool {
    NAMES
        .iter()
        .any(|name| nofollow::metadata(&git_dir.join(name)).is_some())
}
