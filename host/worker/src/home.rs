//! Jobs on a whole home. They run no program, so nothing of the tenant's runs with that much in view.

use std::{
    fs,
    io::Write,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use paddock_common::{Dirs, IoContext, Result, nofollow, store, text};

use crate::{Id, jobs::Disposal, layout};

/// Makes `directories`, and writes those of `files` that are missing.
pub(super) fn prepare(
    home: &Path,
    directories: &[PathBuf],
    files: &[(PathBuf, String)],
) -> Result<()> {
    for directory in directories {
        make(&home.join(directory))?;
    }
    for (name, content) in files {
        // A provider may have left a link on the way, and then goes without the file.
        if let Ok(Some(mut file)) = nofollow::create_file(&home.join(name), 0o600) {
            file.write_all(content.as_bytes()).cannot("write", name)?;
        }
    }
    Ok(())
}

/// `None` unless it is a plain file, of a size that settings have.
pub(super) fn read_text(home: &Path, name: &Path) -> Option<String> {
    text::decode(&nofollow::read(&home.join(name), 1 << 20).ok()??).ok()
}

pub(super) fn remove_files(home: &Path, names: &[PathBuf]) -> Result<()> {
    let is_file = |path: &PathBuf| nofollow::metadata(path).is_some_and(|found| !found.is_dir());
    let paths = names.iter().map(|name| home.join(name));
    paths
        .filter(is_file)
        .try_for_each(|path| nofollow::remove_file(&path))
}

pub(super) fn add_session(home: &Path, id: &Id) -> Result<()> {
    let session = home.join(layout::SESSIONS).join(id);
    for part in [
        layout::REPOSITORY,
        layout::ATTACHMENTS,
        layout::WORKTREES,
        layout::LOGS,
        layout::OWN,
    ] {
        make(&session.join(part))?;
    }
    // The session's own directory stands in for the one that has the installed plugins.
    let link = session.join(layout::OWN).join("plugins");
    symlink(Dirs::under(layout::PLUGINS).data.join("plugins"), &link).cannot("create", &link)
}

/// This can be repeated.
pub(super) fn remove_session(home: &Path, id: &Id, disposal: Disposal) -> Result<()> {
    let session = home.join(layout::SESSIONS).join(id);
    if disposal == Disposal::Discard || !session.exists() {
        return store::remove_tree(&session);
    }
    make(&home.join(layout::SAVED))?;
    fs::rename(&session, home.join(layout::SAVED).join(id)).cannot("save", &session)
}

fn make(directory: &Path) -> Result<()> {
    fs::create_dir_all(directory).cannot("create", directory)
}
