//! Opening and making things in a tree where somebody else may have left symlinks.
//!
//! Each function takes a real, absolute path, and goes down it one open directory at a time. A symlink
//! anywhere in the path is refused with [`Reason::SYMLINK_ESCAPE`], even one that is swapped in meanwhile.

use std::{
    ffi::{OsStr, OsString},
    fs::{File, Metadata},
    io::{self, Read},
    os::{fd::OwnedFd, unix::ffi::OsStrExt},
    path::{Component, Path, PathBuf},
};

use rustix::{
    fs::{
        AtFlags, Dir, FileType, Mode, OFlags, fstat, mkdirat, openat, renameat, statat, symlinkat,
        unlinkat,
    },
    io::Errno,
};

use crate::{Error, IoContext, Reason, Result, store};

const ALWAYS: OFlags = OFlags::NOFOLLOW.union(OFlags::CLOEXEC);

/// What to do about a directory on the way that is not there.
#[derive(Clone, Copy, PartialEq)]
enum Missing {
    Fail,
    Create,
}

/// A name in a directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// The name alone.
    pub name: OsString,
    /// False for a link to a directory too.
    pub is_dir: bool,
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

/// Like [`open_file`], with `None` for a file that does not exist.
pub fn open_if_there(path: &Path) -> Result<Option<File>> {
    match open_file(path) {
        Err(error) if *error.reason() == Reason::PATH_NONEXISTENT => Ok(None),
        opened => opened.map(Some),
    }
}

/// Reads a regular file of at most `limit` bytes. A file that does not exist is `None`.
pub fn read(path: &Path, limit: u64) -> Result<Option<Vec<u8>>> {
    let Some(file) = open_if_there(path)? else {
        return Ok(None);
    };
    let mut bytes = Vec::new();
    file.take(limit + 1)
        .read_to_end(&mut bytes)
        .cannot("read", path)?;
    if bytes.len() as u64 > limit {
        return Err(io::ErrorKind::FileTooLarge).cannot("read", path);
    }
    Ok(Some(bytes))
}

/// What is at `path`, which may itself be a link. `None` if nothing can be reached there.
pub fn metadata(path: &Path) -> Option<Metadata> {
    let (parent, name) = split(path).ok()?;
    let parent = descend(parent, Missing::Fail).ok()?;
    let found = openat(parent, name, ALWAYS | OFlags::PATH, Mode::empty()).ok()?;
    File::from(found).metadata().ok()
}

/// What is in a directory, sorted. A directory that does not exist is empty.
pub fn entries(path: &Path) -> Result<Vec<Entry>> {
    let list = || {
        let flags = ALWAYS | OFlags::RDONLY | OFlags::DIRECTORY;
        let directory = openat(descend(path, Missing::Fail)?, ".", flags, Mode::empty())?;
        let mut entries = Vec::new();
        for entry in Dir::read_from(&directory)? {
            let entry = entry?;
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            let kind = match entry.file_type() {
                FileType::Unknown => FileType::from_raw_mode(
                    statat(&directory, name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode,
                ),
                kind => kind,
            };
            if name != "." && name != ".." {
                entries.push(Entry {
                    name: name.to_owned(),
                    is_dir: kind.is_dir(),
                });
            }
        }
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    };
    match list() {
        Err(Errno::NOENT) => Ok(Vec::new()),
        listed => listed.map_err(|cause| error("read", path, cause)),
    }
}

/// Everything below `top` that is not a directory, relative to `top`.
pub fn files_below(top: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut unread = vec![PathBuf::new()];
    while let Some(directory) = unread.pop() {
        for entry in entries(&top.join(&directory))? {
            let list = if entry.is_dir {
                &mut unread
            } else {
                &mut files
            };
            list.push(directory.join(entry.name));
        }
    }
    Ok(files)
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

/// Makes a symlink and its missing parents. False if something is already at `path`.
pub fn create_link(path: &Path, target: &Path) -> Result<bool> {
    let create = || {
        let (parent, name) = split(path)?;
        symlinkat(target, descend(parent, Missing::Create)?, name)
    };
    match create() {
        Ok(()) => Ok(true),
        Err(Errno::EXIST) => Ok(false),
        Err(cause) => Err(error("create", path, cause)),
    }
}

/// Puts a file with `content` at `path` in one step. A link that is there is replaced.
pub fn replace(path: &Path, mode: u32, mut content: impl Read) -> Result<()> {
    let staged = path.with_file_name(format!(".paddock-{}", store::random_hex(8)?));
    let mut write = || {
        let file = create_file(&staged, mode)?;
        let mut file = file
            .ok_or(io::ErrorKind::AlreadyExists)
            .cannot("create", &staged)?;
        io::copy(&mut content, &mut file).cannot("write", path)?;
        rename(&staged, path)
    };
    write().inspect_err(|_| drop(remove_file(&staged)))
}

/// Moves anything, and makes the missing parents of `to`.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    let rename = || {
        let (old_parent, old_name) = split(from)?;
        let (new_parent, new_name) = split(to)?;
        let old_parent = descend(old_parent, Missing::Fail)?;
        renameat(
            old_parent,
            old_name,
            descend(new_parent, Missing::Create)?,
            new_name,
        )
    };
    rename().map_err(|cause| error("move", from, cause))
}

/// Removes a file or a link, if it is there.
pub fn remove_file(path: &Path) -> Result<()> {
    let remove = || {
        let (parent, name) = split(path)?;
        unlinkat(descend(parent, Missing::Fail)?, name, AtFlags::empty())
    };
    match remove() {
        Err(Errno::NOENT) => Ok(()),
        removed => removed.map_err(|cause| error("remove", path, cause)),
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
    // One call does for the usual path. The walk below makes directories, and works on any kernel.
    #[cfg(target_os = "linux")]
    if components
        .clone()
        .all(|part| matches!(part, Component::Normal(_)))
    {
        let plain: PathBuf = path.components().collect();
        let flags = OFlags::PATH | OFlags::CLOEXEC;
        let resolve = rustix::fs::ResolveFlags::NO_SYMLINKS;
        match rustix::fs::openat2(rustix::fs::CWD, &plain, flags, Mode::empty(), resolve) {
            Err(Errno::NOENT) if missing == Missing::Fail => return Err(Errno::NOENT),
            Err(_) => {}
            opened => return opened,
        }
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
    let cause_as_io = io::Error::from(cause);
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
            entries(&way).err(),
            create_link(&way.join("pointer"), Path::new("file")).err(),
            replace(&way.join("file"), 0o644, &b"new"[..]).err(),
            rename(&way.join("file"), &way.join("moved")).err(),
            remove_file(&way.join("moved")).err(),
        ]
        .map(|failure| failure.map(|error| error.reason().clone()))
    };
    assert_eq!(
        attempts("link"),
        [const { Some(Reason::SYMLINK_ESCAPE) }; 9]
    );
    assert!(!top.join("real/new").exists());
    assert_eq!(attempts("real"), [const { None }; 9]);
}
