//! Changing a sandbox from outside, through its namespaces.

use std::{
    ffi::CString,
    fs::File,
    io,
    os::{
        fd::{AsFd, AsRawFd, FromRawFd, OwnedFd},
        unix::{ffi::OsStrExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::Command,
};

use rustix::{
    fs::{Mode, OFlags, ResolveFlags, openat2},
    io::Errno,
    mount::{MoveMountFlags, move_mount},
    process::Pid,
    thread::{LinkNameSpaceType, move_into_link_name_space},
};

use crate::layout::Move;

/// How the forked child says that its work is done. No call that it makes fails with this.
const DONE: Errno = Errno::ALREADY;

/// Where this process finds `path` of the sandbox whose first process is `init`.
pub(crate) fn path_in(init: Pid, path: &Path) -> PathBuf {
    let root = PathBuf::from(format!("/proc/{}/root", init.as_raw_pid()));
    root.join(path.strip_prefix("/").unwrap_or(path))
}

/// Moves each staged mount onto its target. A symlink on the way to a target is an error.
pub(crate) fn move_mounts(init: Pid, moves: &[Move]) -> io::Result<()> {
    let root = File::open(path_in(init, Path::new("/")))?;
    let c_string = |path: &Path| CString::new(path.as_os_str().as_bytes());
    let mut pairs = Vec::new();
    for Move { staged, target } in moves {
        pairs.push((c_string(staged)?, c_string(target)?));
    }
    run_in(init, "mnt", LinkNameSpaceType::Mount, move || {
        let locate = |path: &CString| {
            let rules = ResolveFlags::IN_ROOT | ResolveFlags::NO_SYMLINKS;
            openat2(
                &root,
                path.as_c_str(),
                OFlags::PATH | OFlags::CLOEXEC,
                Mode::empty(),
                rules,
            )
        };
        let by_handle =
            MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH | MoveMountFlags::MOVE_MOUNT_T_EMPTY_PATH;
        for (staged, target) in &pairs {
            move_mount(locate(staged)?, c"", locate(target)?, c"", by_handle)?;
        }
        Ok(())
    })
}

/// Runs `work` in one of the sandbox's namespaces, with every capability over it.
///
/// Only a process with one thread may enter a user namespace, so this forks. `work` must therefore
/// make nothing but system calls: it may not allocate, lock or panic.
fn run_in(
    init: Pid,
    name: &str,
    kind: LinkNameSpaceType,
    mut work: impl FnMut() -> rustix::io::Result<()> + Send + Sync + 'static,
) -> io::Result<()> {
    let namespace = File::open(format!("/proc/{}/ns/{name}", init.as_raw_pid()))?;
    let owner = owner_of(&namespace)?;
    let in_child = move || {
        match move_into_link_name_space(owner.as_fd(), Some(LinkNameSpaceType::User)) {
            // For root, bubblewrap may have made no user namespace, and then this is already in it.
            Ok(()) | Err(Errno::INVAL) => {}
            Err(error) => return Err(error.into()),
        }
        move_into_link_name_space(namespace.as_fd(), Some(kind))?;
        work()?;
        Err(DONE.into())
    };
    // The closure always fails, so no program is started. std reports its error and reaps the child.
    let mut child = Command::new("/");
    #[allow(unsafe_code)]
    // SAFETY: the closure makes only system calls, which are safe after a fork.
    unsafe {
        child.pre_exec(in_child);
    }
    match child.status() {
        Err(error) if error.raw_os_error() == Some(DONE.raw_os_error()) => Ok(()),
        Err(error) => Err(error),
        Ok(status) => Err(io::Error::other(format!("its helper ended with {status}"))),
    }
}

/// The user namespace that owns `namespace`. bubblewrap puts the command into a further one below it.
#[allow(unsafe_code)]
fn owner_of(namespace: &File) -> io::Result<OwnedFd> {
    // SAFETY: this request takes no argument, and returns a new descriptor that nothing else owns.
    unsafe {
        match libc::ioctl(namespace.as_raw_fd(), libc::NS_GET_USERNS) {
            -1 => Err(io::Error::last_os_error()),
            owner => Ok(OwnedFd::from_raw_fd(owner)),
        }
    }
}
