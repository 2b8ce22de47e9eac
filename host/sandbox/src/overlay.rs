//! Directories whose changes go to a layer.
//!
//! bubblewrap has no overlays before 0.10. So it stages the directory and its layer, and Paddock makes
//! the overlay of those two in the sandbox's own user namespace.

use std::{
    ffi::{CStr, CString},
    fs::File,
    io,
    os::fd::OwnedFd,
    path::Path,
};

use paddock_common::{Result, store};
use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, OpenTreeFlags, UnmountFlags, fsconfig_create,
    fsconfig_set_flag, fsconfig_set_string, fsmount, fsopen, open_tree, unmount,
};

use crate::namespaces::c_string;

/// The files that the command has changed.
const CHANGES: &str = "changes";
/// The kernel's own.
const WORK: &str = "work";
/// What the command gets where there is no overlay.
const PLAIN: &str = "plain";

/// Gets `layer` ready for one command.
pub(crate) fn prepare_layer(layer: &Path) -> Result<()> {
    // The last mount has left a mark there, since it was never synced.
    store::remove_tree(&layer.join(WORK))?;
    [CHANGES, WORK, PLAIN]
        .iter()
        .try_for_each(|name| store::create_private_dir(&layer.join(name)))
}

/// An overlay's parts, by their paths from the sandbox's root. It is used after a fork, and so has
/// every string ready.
pub(crate) struct StagedOverlay {
    source: CString,
    layer: CString,
    changes: CString,
    work: CString,
    plain: CString,
}

impl StagedOverlay {
    pub(crate) fn new(source: &Path, layer: &Path) -> io::Result<Self> {
        let from_root = |path: &Path| c_string(path.strip_prefix("/").unwrap_or(path));
        Ok(Self {
            source: from_root(source)?,
            layer: from_root(layer)?,
            changes: from_root(&layer.join(CHANGES))?,
            work: from_root(&layer.join(WORK))?,
            plain: from_root(&layer.join(PLAIN))?,
        })
    }

    /// The overlay, not yet attached anywhere.
    pub(crate) fn mount(&self, root: &File) -> rustix::io::Result<OwnedFd> {
        rustix::process::fchdir(root)?;
        let settings = fsopen(c"overlay", FsOpenFlags::FSOPEN_CLOEXEC)?;
        let directories: [(&CStr, &CStr); 3] = [
            (c"lowerdir", &self.source),
            (c"upperdir", &self.changes),
            (c"workdir", &self.work),
        ];
        for (name, directory) in directories {
            fsconfig_set_string(&settings, name, directory)?;
        }
        // Only this lets an ordinary user delete a directory of the source.
        fsconfig_set_flag(&settings, c"userxattr")?;
        // Otherwise the end of each command would wait until the whole disk is synced.
        fsconfig_set_flag(&settings, c"volatile")?;
        fsconfig_create(&settings)?;
        let attributes = MountAttrFlags::MOUNT_ATTR_NOSUID | MountAttrFlags::MOUNT_ATTR_NODEV;
        fsmount(&settings, FsMountFlags::FSMOUNT_CLOEXEC, attributes)
    }

    /// What stands in for the overlay, not yet attached anywhere.
    pub(crate) fn mount_plain(&self, root: &File) -> rustix::io::Result<OwnedFd> {
        open_tree(
            root,
            &*self.plain,
            OpenTreeFlags::OPEN_TREE_CLONE | OpenTreeFlags::OPEN_TREE_CLOEXEC,
        )
    }

    /// Takes the parts out of the command's reach. The source has what is hidden in the overlay.
    pub(crate) fn unstage(&self, root: &File) -> rustix::io::Result<()> {
        rustix::process::fchdir(root)?;
        unmount(&*self.source, UnmountFlags::DETACH)?;
        unmount(&*self.layer, UnmountFlags::DETACH)
    }
}
