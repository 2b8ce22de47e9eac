//! An open directory, and the calls that only look.

use std::{
    ffi::OsString,
    hash::{DefaultHasher, Hash, Hasher},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::Duration,
};

use paddock_common::{Reason, Result};

use super::{
    Answer, Entrance, Errno, FileId, FileSystem, Listed, Status, errno_of, fail, lock,
    lookup::{Found, LastLink, Lookup, Target},
};
use crate::{Kind, handle::Handle, scope::io_error};

/// An open directory. It stays the same one when it is moved, and then has the rules of its new place.
#[derive(Clone, Debug)]
pub struct Directory {
    pub(super) files: FileSystem,
    place: Place,
    /// WASI keeps `..` beneath a directory. For one that stands for the current directory, the scope does.
    is_preopened: bool,
}

#[derive(Clone, Debug)]
enum Place {
    Root(Entrance),
    Inner {
        handle: Handle,
        id: FileId,
        /// The real path at which it was last seen.
        seen_at: Arc<Mutex<PathBuf>>,
    },
    /// See [`Target::Above`].
    Above(PathBuf),
}

impl Directory {
    pub(super) fn root(files: &FileSystem, root: &Entrance) -> Self {
        Self {
            files: files.clone(),
            place: Place::Root(root.clone()),
            is_preopened: true,
        }
    }

    pub(super) fn above(files: &FileSystem, name: PathBuf) -> Self {
        Self {
            files: files.clone(),
            place: Place::Above(name),
            is_preopened: true,
        }
    }

    pub(super) fn opened(files: &FileSystem, handle: Handle, path: PathBuf) -> Result<Self> {
        Ok(Self {
            files: files.clone(),
            place: Place::Inner {
                id: handle.own_status().map_err(io_error)?.id,
                handle,
                seen_at: Arc::new(Mutex::new(path)),
            },
            is_preopened: false,
        })
    }

    pub(super) fn preopened(files: &FileSystem, handle: Handle, path: PathBuf) -> Result<Self> {
        Ok(Self {
            is_preopened: true,
            ..Self::opened(files, handle, path)?
        })
    }

    /// Like `fstat`.
    pub fn status(&self) -> Answer<Status> {
        match &self.place {
            Place::Root(Entrance { handle, .. }) | Place::Inner { handle, .. } => {
                handle.own_status().map_err(errno_of)
            }
            Place::Above(name) => Ok(made_up_status(name)),
        }
    }

    /// Like `fstatat`.
    pub fn status_at(&self, path: &Path, follow: bool) -> Answer<Status> {
        self.attempt("read", path, || {
            match self.resolve(path, LastLink::followed_if(follow))? {
                Target::Inside(found) => found.status.map(|_| found.existing()).transpose(),
                Target::Above(name) => Ok(Some(made_up_status(&name))),
            }
        })?
        // Asking whether a file exists is no violation, even under a per-run policy.
        .ok_or(Errno::NOENT)
    }

    /// Like `readlinkat`.
    pub fn read_link_at(&self, path: &Path) -> Answer<PathBuf> {
        let target = self.attempt("read", path, || {
            match self.resolve(path, LastLink::Keep)? {
                Target::Inside(found) if found.existing()?.kind == Kind::Symlink => {
                    found.parent.read_link(&found.name).map_err(io_error)
                }
                _ => fail(Errno::INVAL),
            }
        });
        match target {
            Err(Errno::NOENT) if self.stands_for_way_to_root(path) => Err(Errno::INVAL),
            target => target,
        }
    }

    /// wasi-libc's `realpath` asks whether `/home` is a link, and the call comes as `home` in the project.
    fn stands_for_way_to_root(&self, path: &Path) -> bool {
        let absolute = Path::new("/").join(path);
        let mut roots = self.files.0.named.iter();
        matches!(&self.place, Place::Root(root) if root.name == *".")
            && roots.any(|root| root.name.starts_with(&absolute))
    }

    /// What it holds, sorted by name. `.`, `..` and all that is hidden are left out.
    pub fn list(&self) -> Answer<Vec<Listed>> {
        let here = Path::new(".");
        self.attempt("list", here, || {
            match self.resolve(here, LastLink::Keep)? {
                Target::Above(name) => Ok(self.list_above(&name)),
                Target::Inside(found) => {
                    let scope = self.files.scope();
                    let mut entries = found.parent.list().map_err(io_error)?;
                    entries.retain(|entry| {
                        !scope.hides(&found.path.join(&entry.name), entry.kind == Kind::Directory)
                    });
                    Ok(entries)
                }
            }
        })
    }

    fn list_above(&self, name: &Path) -> Vec<Listed> {
        let roots = self.files.0.named.iter();
        let mut names: Vec<_> = roots
            .filter_map(|root| root.name.strip_prefix(name).ok()?.iter().next())
            .collect();
        names.sort();
        names.dedup();
        let entries = names.into_iter().map(|next| Listed {
            name: next.to_owned(),
            kind: Kind::Directory,
            inode: made_up_status(&name.join(next)).id.inode,
        });
        entries.collect()
    }

    pub(super) fn sync(&self) -> Answer<()> {
        self.attempt("sync", Path::new("."), || {
            self.files.dir().sync_log()?;
            match &self.place {
                Place::Root(Entrance { handle, .. }) | Place::Inner { handle, .. } => {
                    let synced = handle.to_file().and_then(|file| file.sync_all());
                    synced.map_err(io_error)
                }
                Place::Above(_) => Ok(()),
            }
        })
    }

    /// Runs a call on `path` in this directory.
    pub(super) fn attempt<T>(
        &self,
        verb: &str,
        path: &Path,
        call: impl FnOnce() -> Result<T>,
    ) -> Answer<T> {
        let whole = match &self.place {
            Place::Root(Entrance { path: own, .. }) | Place::Above(own) => own.join(path),
            Place::Inner { seen_at, .. } => lock(seen_at).join(path),
        };
        self.files.attempt(verb, &whole, call)
    }

    pub(super) fn resolve(&self, path: &Path, last: LastLink) -> Result<Target> {
        let files = &self.files;
        let lookup = match &self.place {
            Place::Root(root) => Lookup::inside(files, root.handle.clone(), root.path.clone()),
            Place::Above(name) => Lookup::above(files, name.clone()),
            Place::Inner {
                handle,
                id,
                seen_at,
            } => {
                let mut seen_at = lock(seen_at);
                // One that has been removed is empty for good, so no rule depends on where it was.
                let is_removed = || handle.own_status().is_ok_and(|status| status.links == 0);
                if !files.is_at(*id, &seen_at) && !is_removed() {
                    *seen_at = files.find_moved(handle)?;
                }
                Lookup::inside(files, handle.clone(), seen_at.clone())
            }
        };
        if self.is_preopened {
            lookup.resolve(path, last)
        } else {
            lookup.beneath().resolve(path, last)
        }
    }

    /// Like [`Self::resolve`], for a call that needs a real place.
    pub(super) fn find(&self, path: &Path, last: LastLink) -> Result<Found> {
        match self.resolve(path, last)? {
            Target::Inside(found) => Ok(found),
            Target::Above(name) => Err(self.files.scope().outside(Reason::PATH_ESCAPE, &name)),
        }
    }
}

impl FileSystem {
    fn is_at(&self, directory: FileId, path: &Path) -> bool {
        let there = self.open_real(path).ok();
        let status = there.and_then(|there| there.own_status().ok());
        status.is_some_and(|status| status.id == directory)
    }

    /// The real path of a directory that has been moved. It climbs to a root, as `getcwd` once did.
    fn find_moved(&self, directory: &Handle) -> Result<PathBuf> {
        let mut names: Vec<OsString> = Vec::new();
        let mut here = directory.clone();
        loop {
            self.dir().deadline().check()?;
            let status = here.own_status().map_err(io_error)?;
            let mut roots = self.0.roots.iter();
            if let Some(root) = roots.find(|root| self.is_at(status.id, &root.path)) {
                return Ok(root
                    .path
                    .iter()
                    .chain(names.iter().rev().map(AsRef::as_ref))
                    .collect());
            }
            let parent = here.open_ambient_parent().ok();
            let name = parent
                .as_ref()
                .and_then(|parent| name_of(status.id, parent));
            let (Some(parent), Some(name)) = (parent, name) else {
                return Err(
                    Reason::PATH_ESCAPE.error("its directory has been moved out of the workspace")
                );
            };
            names.push(name);
            here = parent;
        }
    }
}

fn name_of(directory: FileId, parent: &Handle) -> Option<OsString> {
    let is_it =
        |name: &OsString| matches!(parent.status(name), Ok(Some(status)) if status.id == directory);
    let entries = parent.entries().ok()?.into_iter();
    entries
        .filter_map(|(name, kind)| (kind == Kind::Directory).then_some(name))
        .find(is_it)
}

/// It says nothing of the machine's own directory of that name.
fn made_up_status(name: &Path) -> Status {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    Status {
        kind: Kind::Directory,
        id: FileId {
            device: 0,
            inode: hasher.finish(),
        },
        links: 1,
        size: 0,
        accessed: Duration::ZERO,
        modified: Duration::ZERO,
        changed: Duration::ZERO,
    }
}
