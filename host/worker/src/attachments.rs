//! Jobs on a session's attachments.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow, store, text};

use crate::{answers::Attachment, layout, not_found};

pub(super) fn list(session: &Path) -> Result<Vec<Attachment>> {
    let directory = session.join(layout::ATTACHMENTS);
    let entries = fs::read_dir(&directory)
        .cannot("read", &directory)?
        .flatten();
    let mut found: Vec<Attachment> = entries
        .filter_map(|entry| {
            let size = entry.metadata().ok().filter(|found| found.is_file())?.len();
            Some(Attachment {
                name: entry.file_name().into_string().ok()?,
                size,
                path: entry.path().to_str()?.to_owned(),
            })
        })
        .collect();
    found.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(found)
}

pub(super) fn read(session: &Path, name: &str, output: &mut dyn Write) -> Result<()> {
    let path = existing(session, name)?;
    let mut file = nofollow::open_file(&path)?;
    io::copy(&mut file, output).map(drop).cannot("read", path)
}

pub(super) fn write(
    session: &Path,
    name: String,
    bytes: &[u8],
    limit: usize,
) -> Result<Attachment> {
    let path = place(session, &name)?;
    let size = bytes.len();
    let _lock = store::lock(&session.join(layout::ATTACHMENTS))?;
    if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
        return Err(Reason::PATH_EXISTS.error("a directory has that name"));
    }
    let others: u64 = list(session)?
        .iter()
        .filter(|other| other.name != name)
        .map(|other| other.size)
        .sum();
    if others.saturating_add(size as u64) > limit as u64 {
        return Err(Reason::REQUEST_TOO_LARGE.error(format!(
            "a session's attachments may have {limit} bytes in all; delete some first"
        )));
    }
    if path.is_symlink() {
        store::remove(&path)?;
    }
    store::write(&receipt(session, &name), Digest::of(bytes).hex().as_bytes())?;
    store::write_shared(&path, bytes)?;
    Ok(Attachment {
        name,
        size: size as u64,
        path: path.to_string_lossy().into_owned(),
    })
}

pub(super) fn remove(session: &Path, name: &str) -> Result<()> {
    store::remove(&existing(session, name)?).and_then(|()| store::remove(&receipt(session, name)))
}

/// The name of something here that is not just as a tenant uploaded it, and so is somebody's work.
pub(super) fn find_work(session: &Path) -> Result<Option<String>> {
    let is_upload = |name: &str| {
        let digest = Digest::of_reader(fs::File::open(existing(session, name).ok()?).ok()?).ok()?;
        Some(fs::read_to_string(receipt(session, name)).ok()? == digest.hex())
    };
    let directory = session.join(layout::ATTACHMENTS);
    let entries = fs::read_dir(&directory)
        .cannot("read", &directory)?
        .flatten();
    Ok(entries
        .map(|entry| entry.file_name().display().to_string())
        .find(|name| is_upload(name) != Some(true)))
}

fn receipt(session: &Path, name: &str) -> PathBuf {
    session.join(layout::OWN).join("uploads").join(name)
}

fn existing(session: &Path, name: &str) -> Result<PathBuf> {
    let path = place(session, name)
        .ok()
        .filter(|path| path.symlink_metadata().is_ok_and(|found| found.is_file()));
    path.ok_or_else(not_found)
}

fn place(session: &Path, name: &str) -> Result<PathBuf> {
    if matches!(name, "" | "." | "..")
        || name.len() > 255
        || name.contains(|c| text::is_control(c) || c == '/' || c == '\\')
    {
        return Err(Reason::REQUEST_INVALID.error(
            "an attachment's name is one file name of up to 255 bytes, without slashes or control characters",
        ));
    }
    Ok(session.join(layout::ATTACHMENTS).join(name))
}
