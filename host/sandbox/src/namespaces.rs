//! Changing a sandbox from outside, through its namespaces.

use std::{
    ffi::{CStr, CString},
    fs::File,
    io::{self, IoSlice, IoSliceMut, Read},
    mem::MaybeUninit,
    os::{
        fd::{AsFd, AsRawFd, FromRawFd, OwnedFd},
        unix::{ffi::OsStrExt, net::UnixDatagram, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::Command,
    sync::Arc,
};

use paddock_net::Inside;
use rustix::{
    cmsg_space,
    fs::{Mode, OFlags, ResolveFlags, openat2},
    io::Errno,
    mount::{
        FsPickFlags, MoveMountFlags, OpenTreeFlags, fsconfig_reconfigure, fsconfig_set_string,
        fspick, move_mount, open_tree,
    },
    net::{
        AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
        SendAncillaryMessage, SendFlags, SocketFlags, SocketType, recvmsg, sendmsg, socket_with,
    },
    process::Pid,
    thread::{LinkNameSpaceType, move_into_link_name_space},
};

use crate::{Access, layout::Move, overlay::StagedOverlay};

/// How the forked child says that its work is done. No call that it makes fails with this.
const DONE: Errno = Errno::ALREADY;

const BY_HANDLE: MoveMountFlags =
    MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH.union(MoveMountFlags::MOVE_MOUNT_T_EMPTY_PATH);

/// Where this process finds `path` of the sandbox whose first process is `init`.
pub(crate) fn path_in(init: Pid, path: &Path) -> PathBuf {
    let root = PathBuf::from(format!("/proc/{}/root", init.as_raw_pid()));
    root.join(path.strip_prefix("/").unwrap_or(path))
}

/// Gives each of the file systems `in_memory` a size, and moves each staged mount onto its target. A
/// symlink on the way to a target is an error. Returns the overlays that could not be made, and why.
///
/// bubblewrap has an option for the size, but not in every version, and not for its `/dev`.
pub(crate) fn finish_mounts(
    init: Pid,
    moves: &[Move],
    in_memory: &[PathBuf],
    size: u64,
) -> io::Result<Vec<(PathBuf, io::Error)>> {
    let root = File::open(path_in(init, Path::new("/")))?;
    let size = CString::new(size.to_string())?;
    let in_memory = in_memory
        .iter()
        .map(|path| c_string(path))
        .collect::<io::Result<Vec<_>>>()?;
    let prepared = moves
        .iter()
        .map(PreparedMove::new)
        .collect::<io::Result<Vec<_>>>()?;
    let (mut outcomes, outcomes_end) = io::pipe()?;
    Namespace::of(init, Kind::Mount)?.run(move || {
        for path in &in_memory {
            let settings = fspick(
                locate(&root, path)?,
                c"",
                FsPickFlags::FSPICK_EMPTY_PATH | FsPickFlags::FSPICK_CLOEXEC,
            )?;
            fsconfig_set_string(&settings, c"size", size.as_c_str())?;
            fsconfig_reconfigure(&settings)?;
        }
        prepared
            .iter()
            .try_for_each(|one| one.carry_out(&root, &outcomes_end))
    })?;
    let mut failed = Vec::new();
    for Move { target, .. } in moves.iter().filter(|one| one.layer.is_some()) {
        let mut errno = [0];
        outcomes.read_exact(&mut errno)?;
        if errno != [0] {
            failed.push((
                target.clone(),
                io::Error::from_raw_os_error(errno[0].into()),
            ));
        }
    }
    Ok(failed)
}

/// A [`Move`] that can be carried out after a fork.
struct PreparedMove {
    staged: CString,
    target: CString,
    overlay: Option<StagedOverlay>,
    is_in_overlay: bool,
}

impl PreparedMove {
    fn new(planned: &Move) -> io::Result<Self> {
        let overlay = planned
            .layer
            .as_ref()
            .map(|layer| StagedOverlay::new(&planned.staged, layer));
        Ok(Self {
            staged: c_string(&planned.staged)?,
            target: c_string(&planned.target)?,
            overlay: overlay.transpose()?,
            is_in_overlay: planned.is_in_overlay,
        })
    }

    /// For an overlay, it writes one byte to `outcomes`: 0, or the number of the error that prevented it.
    fn carry_out(&self, root: &File, outcomes: &io::PipeWriter) -> rustix::io::Result<()> {
        let Some(overlay) = &self.overlay else {
            return self.attach(root, locate(root, &self.staged)?);
        };
        let mounted = overlay.mount(root);
        let errno = mounted
            .as_ref()
            .err()
            .map_or(0, |error| error.raw_os_error());
        rustix::io::write(outcomes, &[errno as u8])?;
        self.attach(root, mounted.or_else(|_| overlay.mount_plain(root))?)?;
        overlay.unstage(root)
    }

    fn attach(&self, root: &File, mount: OwnedFd) -> rustix::io::Result<()> {
        match locate(root, &self.target) {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) if self.is_in_overlay => Ok(()),
            target => move_mount(mount, c"", target?, c"", BY_HANDLE),
        }
    }
}

/// Mounts what is at `path` on itself, with `access`. The mounts below it stay. It needs Linux 5.12.
pub(crate) fn remount(init: Pid, path: &Path, access: Access) -> io::Result<()> {
    let root = File::open(path_in(init, Path::new("/")))?;
    let path = c_string(path)?;
    Namespace::of(init, Kind::Mount)?.run(move || {
        let place = locate(&root, &path)?;
        let flags = OpenTreeFlags::OPEN_TREE_CLONE
            | OpenTreeFlags::AT_EMPTY_PATH
            | OpenTreeFlags::AT_RECURSIVE
            | OpenTreeFlags::OPEN_TREE_CLOEXEC;
        let mount = open_tree(&place, c"", flags)?;
        set_access(&mount, access)?;
        move_mount(mount, c"", place, c"", BY_HANDLE)
    })
}

pub(crate) fn c_string(path: &Path) -> io::Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

/// Finds `path` below `root`, through no symlink.
fn locate(root: &File, path: &CStr) -> rustix::io::Result<OwnedFd> {
    let rules = ResolveFlags::IN_ROOT | ResolveFlags::NO_SYMLINKS;
    openat2(
        root,
        path,
        OFlags::PATH | OFlags::CLOEXEC,
        Mode::empty(),
        rules,
    )
}

/// rustix has no `mount_setattr`.
#[allow(unsafe_code)]
fn set_access(mount: &OwnedFd, access: Access) -> rustix::io::Result<()> {
    let (attr_set, attr_clr) = match access {
        Access::Read => (libc::MOUNT_ATTR_RDONLY, 0),
        Access::Write => (0, libc::MOUNT_ATTR_RDONLY),
    };
    let change = libc::mount_attr {
        attr_set,
        attr_clr,
        propagation: 0,
        userns_fd: 0,
    };
    // SAFETY: the kernel only reads the string and `change`, whose size it is given.
    let status = unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            mount.as_raw_fd(),
            c"".as_ptr(),
            libc::AT_EMPTY_PATH,
            &raw const change,
            size_of_val(&change),
        )
    };
    if status == 0 {
        Ok(())
    } else {
        Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::INVAL))
    }
}

/// The network of a sandbox, in which this process can have sockets.
#[derive(Debug)]
pub struct NetworkInside(Namespace);

impl NetworkInside {
    pub(crate) fn of(init: Pid) -> io::Result<Self> {
        Namespace::of(init, Kind::Network).map(Self)
    }
}

/// A socket stays in the network that it was made in, whoever holds it.
impl Inside for NetworkInside {
    fn tcp_sockets(&self) -> io::Result<(OwnedFd, Option<OwnedFd>)> {
        let (receiver, sender) = UnixDatagram::pair()?;
        self.0.run(move || {
            let make = |family| socket_with(family, SocketType::STREAM, SocketFlags::CLOEXEC, None);
            send_descriptor(&sender, &make(AddressFamily::INET)?)?;
            make(AddressFamily::INET6).map_or(Ok(()), |socket| send_descriptor(&sender, &socket))
        })?;
        Ok((
            receive_descriptor(&receiver)?,
            receive_descriptor(&receiver).ok(),
        ))
    }
}

fn send_descriptor(channel: &UnixDatagram, descriptor: &OwnedFd) -> rustix::io::Result<()> {
    let descriptors = [descriptor.as_fd()];
    let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    sendmsg(
        channel,
        &[IoSlice::new(&[0])],
        &mut control,
        SendFlags::empty(),
    )
    .map(drop)
}

fn receive_descriptor(channel: &UnixDatagram) -> io::Result<OwnedFd> {
    let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    recvmsg(
        channel,
        &mut [IoSliceMut::new(&mut [0])],
        &mut control,
        RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC,
    )?;
    let descriptor = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    });
    descriptor.ok_or_else(|| io::Error::other("no socket came"))
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Mount,
    Network,
}

/// One of a sandbox's namespaces, and the user namespace that owns it.
#[derive(Debug)]
struct Namespace {
    kind: LinkNameSpaceType,
    handles: Arc<(File, OwnedFd)>,
}

impl Namespace {
    fn of(init: Pid, kind: Kind) -> io::Result<Self> {
        let (name, kind) = match kind {
            Kind::Mount => ("mnt", LinkNameSpaceType::Mount),
            Kind::Network => ("net", LinkNameSpaceType::Network),
        };
        let namespace = File::open(format!("/proc/{}/ns/{name}", init.as_raw_pid()))?;
        let owner = owner_of(&namespace)?;
        Ok(Self {
            kind,
            handles: Arc::new((namespace, owner)),
        })
    }

    /// Runs `work` in it, with every capability over it.
    ///
    /// Only a process with one thread may enter a user namespace, so this forks. `work` must therefore
    /// make nothing but system calls: it may not allocate, lock or panic.
    fn run(
        &self,
        mut work: impl FnMut() -> rustix::io::Result<()> + Send + Sync + 'static,
    ) -> io::Result<()> {
        let kind = self.kind;
        let handles = self.handles.clone();
        let in_child = move || {
            let (namespace, owner) = &*handles;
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
        #[allow(clippy::disallowed_methods, reason = "no program is started")]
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
