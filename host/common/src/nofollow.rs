//! Opening and making things in a tree where somebody else may have left symlinks.
//!
//! Each function takes a real, absolute path, and goes down it one open directory at a time. A symlink
//! anywhere in the path is refused with [`Reason::SYMLINK_ESCAPE`], even one that is swapped in meanwhile.

use std::{
    ffi::OsStr,
    fs::File,
    os::fd::OwnedFd,
    path::{Component, Path},
};

use rustix::{
    fs::{FileType, Mode, OFlags, fstat, mkdirat, openat},
    io::Errno,
};

use crate::{Error, IoContext, Reason, Result};

const ALWAYS: OFlags = OFlags::NOFOLLOW.union(OFlags::CLOEXEC);

/// What to do about a directory on the way that is not there.
#[derive(Clone, Copy, PartialEq)]
enum Missing {
    Fail,
    Create,
}

/// A handle that only names what is at `path`, as a mount needs. It takes no right to read.
pub fn locate(path: &Path) -> Result<OwnedFd> {
    descend(path, Missing::Fail).map_err(|cause| error("open", path, cause))
}

/// Opens a regular file for reading.
pub fn open_file(path: &Path) -> Result<File> {
    let open = || {
        let (parent, name) = split(path)?;
        // Without NONBLOCK, a FIFO in the file's place would hang the open.
        openat(
            descend(parent, Missing::Fail)?,
            name,
            ALWAYS | OFlags::RDONLY | OFlags::NONBLOCK,
            Mode::empty(),
        )
    };
    let file = File::from(open().map_err(|cause| error("open", path, cause))?);
    if !file.metadata().cannot("open", path)?.is_file() {
        return Err(Reason::WRONG_KIND.error(format!("{} is not a regular file", path.display())));
    }
    Ok(file)
}

/// Makes a directory and its missing parents. One that is already there is no failure.
pub fn create_dir(path: &Path) -> Result<()> {
    let create = || {
        openat(
            descend(path, Missing::Create)?,
            ".",
            ALWAYS | OFlags::PATH,
            Mode::empty(),
        )
    };
    create()
        .map(drop)
        .map_err(|cause| error("create", path, cause))
}

/// Makes a new file and its missing parents. `None` if something is already at `path`.
pub fn create_file(path: &Path, mode: u32) -> Result<Option<File>> {
    let create = || {
        let (parent, name) = split(path)?;
        let flags = ALWAYS | OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
        openat(
            descend(parent, Missing::Create)?,
            name,
            flags,
            Mode::from_raw_mode(mode),
        )
    };
    match create() {
        Ok(file) => Ok(Some(file.into())),
        Err(Errno::EXIST) => Ok(None),
        Err(cause) => Err(error("create", path, cause)),
    }
}

fn split(path: &Path) -> rustix::io::Result<(&Path, &OsStr)> {
    path.parent().zip(path.file_name()).ok_or(Errno::INVAL)
}

fn descend(path: &Path, missing: Missing) -> rustix::io::Result<OwnedFd> {
    let mut components = path.components();
    if components.next() != Some(Component::RootDir) {
        return Err(Errno::INVAL);
    }
    let mut current = rustix::fs::open("/", ALWAYS | OFlags::PATH, Mode::empty())?;
    for component in components {
        let Component::Normal(name) = component else {
            return Err(Errno::INVAL);
        };
        let open = || openat(&current, name, ALWAYS | OFlags::PATH, Mode::empty());
        current = match open() {
            Err(Errno::NOENT) if missing == Missing::Create => {
                match mkdirat(&current, name, Mode::from_raw_mode(0o777)) {
                    Ok(()) | Err(Errno::EXIST) => open()?,
                    Err(cause) => return Err(cause),
                }
            }
            opened => opened?,
        };
        // With PATH, NOFOLLOW opens a link itself instead of failing.
        if FileType::from_raw_mode(fstat(&current)?.st_mode).is_symlink() {
            return Err(Errno::LOOP);
        }
    }
    Ok(current)
}

fn error(verb: &str, path: &Path, cause: Errno) -> Error {
    let cause_as_io = std::io::Error::from(cause);
    let (reason, why) = match cause {
        Errno::LOOP => (
            Reason::SYMLINK_ESCAPE,
            "it is a link, or there is one on the way".to_owned(),
        ),
        Errno::NOENT => (Reason::PATH_NONEXISTENT, "it does not exist".to_owned()),
        _ => (Reason::IO_FAILED, cause_as_io.to_string()),
    };
    reason
        .error(format!("cannot {verb} {}: {why}", path.display()))
        .caused_by(cause_as_io)
}

#[test]
fn a_link_is_refused_wherever_the_real_path_works() {
    let top = tempfile::tempdir().unwrap();
    let top = top.path().canonicalize().unwrap();
    create_file(&top.join("real/file"), 0o644).unwrap().unwrap();
    std::os::unix::fs::symlink("real", top.join("link")).unwrap();

    let attempts = |way: &str| {
        let way = top.join(way);
        [
            locate(&way).err(),
            open_file(&way.join("file")).err(),
            create_dir(&way.join("a/b")).err(),
            create_file(&way.join("new"), 0o644).err(),
        ]
        .map(|failure| failure.map(|error| error.reason().clone()))
    };
    assert_eq!(
        attempts("link"),
        [const { Some(Reason::SYMLINK_ESCAPE) }; 4]
    );
    assert!(!top.join("real/new").exists());
    assert_eq!(attempts("real"), [const { None }; 4]);
}
