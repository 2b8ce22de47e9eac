//! Moving and copying whole trees, in which no link is followed.

use std::{fs, io, path::Path};

use paddock_common::{IoContext, Result, programs, store};

/// Makes the missing parents of `to`.
pub(super) fn move_tree(from: &Path, to: &Path) -> Result<()> {
    store::create_private_dir(to.parent().unwrap_or(to))?;
    match fs::rename(from, to) {
        // All of it is copied before any is deleted.
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
            copy_tree(from, to).and_then(|()| store::remove_tree(from))
        }
        moved => moved.cannot("move", from),
    }
}

/// If `to` is a directory already, it gains what is in `from`.
pub(super) fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    store::create_private_dir(to.parent().unwrap_or(to))?;
    let mut copy = programs::command("cp");
    copy.args(["-a", "--reflink=auto", "-T", "--"])
        .arg(from)
        .arg(to);
    let output = copy.output().cannot("copy", from)?;
    if output.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&output.stderr);
    Err(io::Error::other(
        said.lines().next().unwrap_or("cp failed").to_owned(),
    ))
    .cannot("copy", from)
}
