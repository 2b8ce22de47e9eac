//! Saved directories, and each as a tar archive.

use std::{
    io::{self, Write},
    path::Path,
    process::Stdio,
};

use paddock_common::{IoContext, Reason, Result, nofollow, programs};

use crate::answers::{SavedItem, SavedKind};

/// The directories in `parent` whose names begin with `start`.
pub(crate) fn list(parent: &Path, start: &str) -> Result<Vec<SavedItem>> {
    if !parent.exists() {
        return Ok(Vec::new());
    }
    let directories = nofollow::entries(parent)?
        .into_iter()
        .filter(|entry| entry.is_dir);
    let mut names: Vec<String> = directories
        .filter_map(|entry| entry.name.into_string().ok())
        .filter(|name| name.starts_with(start))
        .collect();
    names.sort();
    let item = |name| SavedItem {
        name,
        kind: SavedKind::Files,
    };
    Ok(names.into_iter().map(item).collect())
}

/// Writes an archive that unpacks to a directory of the same name. A link stays a link.
pub(crate) fn write(directory: &Path, output: &mut dyn Write) -> Result<()> {
    // A command may have taken its own right to read something away. If this fails, so will tar.
    let _ = programs::command("chmod")
        .args(["-R", "u+rX", "--"])
        .arg(directory)
        .output();
    let mut tar = programs::command("tar")
        .args(["--create", "--file=-", "--numeric-owner", "--"])
        .arg(directory.file_name().unwrap_or_default())
        .current_dir(directory.parent().unwrap_or(directory))
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn()
        .cannot("start", "tar")?;
    let copied = tar
        .stdout
        .take()
        .map(|mut stdout| io::copy(&mut stdout, output));
    let status = tar.wait().cannot("wait for", "tar")?;
    copied.transpose().cannot("pass on", "the archive")?;
    if status.success() {
        return Ok(());
    }
    Err(Reason::IO_FAILED.error(format!(
        "tar could not read all of {}, or it was changed meanwhile",
        directory.display()
    )))
}
