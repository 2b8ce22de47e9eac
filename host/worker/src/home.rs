//! Jobs on a whole home. They run no program, so nothing of the tenant's runs with that much in view.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, symlink},
    path::Path,
};

use paddock_common::{Dirs, IoContext, Result, store};

use crate::{
    Id,
    jobs::{Disposal, Secrets},
    layout,
};

pub(super) fn write_secrets(home: &Path, files: Secrets) -> Result<()> {
    make(&home.join(layout::SESSIONS))?;
    for (file, content) in files {
        let file = home.join(file);
        make(file.parent().unwrap_or(home))?;
        // A provider may have left a link there.
        if content.is_none() || file.is_symlink() {
            store::remove(&file)?;
        }
        if let Some(content) = content {
            store::write(&file, content.as_bytes())?;
            fs::set_permissions(&file, Permissions::from_mode(0o600))
                .cannot("set the mode of", &file)?;
        }
    }
    Ok(())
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
