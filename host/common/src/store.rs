//! Reading and writing Paddock's own files, by name and so with ambient authority.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

use rustix::fs::OFlags;

use crate::{IoContext, Reason, Result};

/// Reads a regular file of at most `limit` bytes, and fails with `too_large` if it is longer.
/// A file that does not exist is `None`.
pub fn read(path: &Path, limit: usize, too_large: Reason) -> Result<Option<Vec<u8>>> {
    // Non-blocking, or a FIFO in the file's place would hang the open.
    let file = match File::options()
        .read(true)
        .custom_flags(OFlags::NONBLOCK.bits() as i32)
        .open(path)
    {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened.cannot("read", path)?,
    };
    let metadata = file.metadata().cannot("read", path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file")).cannot("read", path);
    }
    if metadata.len() > limit as u64 {
        return Err(too_large.error(format!(
            "{} is over the limit of {limit} bytes",
            path.display()
        )));
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    file.take(limit as u64)
        .read_to_end(&mut bytes)
        .cannot("read", path)?;
    Ok(Some(bytes))
}

/// Makes a directory and its missing parents, for this user alone.
pub fn create_private_dir(path: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .cannot("create", path)
}

/// Replaces a file's content in one step: after a crash it is the old content or the new.
///
/// A symlink is written through and the mode is kept, as a dotfile manager expects.
/// A new file is private.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    replace(path, bytes, 0o600)
}

/// Like [`write()`], for a file that is meant to be passed on. A new one gets the usual mode.
pub fn write_shared(path: &Path, bytes: &[u8]) -> Result<()> {
    replace(path, bytes, 0o666)
}

fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let parent = target.parent().unwrap_or(Path::new("."));
    create_private_dir(parent)?;
    let replace = || -> io::Result<()> {
        let mut staged = tempfile::Builder::new()
            .prefix(".paddock-")
            .permissions(fs::Permissions::from_mode(mode))
            .tempfile_in(parent)?;
        if let Ok(old) = fs::metadata(&target) {
            staged.as_file().set_permissions(old.permissions())?;
        }
        staged.write_all(bytes)?;
        staged.as_file().sync_data()?;
        staged.persist(&target)?;
        Ok(())
    };
    replace().cannot("write", path)
}

/// Removes a file, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.cannot("remove", path),
    }
}

/// Waits until no other process holds `directory`, which is made if need be. The lock lasts until
/// the returned file is dropped or the process dies.
pub fn lock(directory: &Path) -> Result<File> {
    create_private_dir(directory)?;
    let held = File::open(directory).cannot("open", directory)?;
    held.lock().cannot("lock", directory)?;
    Ok(held)
}

/// Removes a tree of Paddock's own, even if a program left directories in it without permissions,
/// as Go's module cache does. It follows no symlink, and a missing tree is no failure.
pub fn remove_tree(path: &Path) -> Result<()> {
    fn open_up(directory: &Path) {
        if fs::symlink_metadata(directory).is_ok_and(|found| found.is_dir()) {
            let _ = fs::set_permissions(directory, fs::Permissions::from_mode(0o700));
            fs::read_dir(directory)
                .into_iter()
                .flatten()
                .flatten()
                .for_each(|entry| open_up(&entry.path()));
        }
    }
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            open_up(path);
            fs::remove_dir_all(path).cannot("remove", path)
        }
        removed => removed.cannot("remove", path),
    }
}

/// `bytes` bytes from the operating system's secure generator, in hex: a name or a secret that
/// nobody can guess.
pub fn random_hex(bytes: usize) -> Result<String> {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random)
        .map_err(|error| Reason::IO_FAILED.error(format!("cannot get random bytes: {error}")))?;
    Ok(random.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Where the absolute `path` is, or would be if it were made: every symlink is followed, also one
/// that dangles.
pub fn real_path(path: &Path) -> PathBuf {
    fn follow(path: &Path, links_left: u8) -> PathBuf {
        if let Ok(real) = path.canonicalize() {
            return real;
        }
        let Some(parent) = path.parent() else {
            return path.to_owned();
        };
        match (path.read_link(), path.file_name()) {
            (Ok(target), _) if links_left > 0 => follow(&parent.join(target), links_left - 1),
            (_, Some(name)) => follow(parent, links_left).join(name),
            // It ends in `..`.
            (_, None) => follow(parent, links_left)
                .parent()
                .unwrap_or(Path::new("/"))
                .to_owned(),
        }
    }
    follow(path, 8)
}
