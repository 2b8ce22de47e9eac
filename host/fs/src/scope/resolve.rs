//! From a path as a user typed it to an open directory and a name in it.

use std::{
    ffi::{OsStr, OsString},
    io,
    ops::ControlFlow,
    path::{Component, Path, PathBuf},
    sync::Arc,
};

use paddock_common::{Error, Reason, Result};

use super::{
    Mount, Scope,
    paths::{collapse, strip_alike},
    spelling::{as_local_path, stored_form},
};
use crate::{Kind, Metadata, handle::Handle};

/// The kernel's own limits.
pub(crate) const MOST_LINKS: usize = 40;
pub(crate) const LONGEST_PATH: usize = 4096;

/// What to do with a symlink at the very end of a path.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Final {
    Follow,
    Keep,
}

/// Why a path has to be resolved and checked again, and what it has become.
enum Detour {
    Link(PathBuf),
    /// One of its names is stored in another Unicode normal form.
    StoredForm(PathBuf),
}

/// A place inside a scope, held by an open directory. Nothing has to exist there.
#[derive(Debug)]
pub struct Resolved {
    /// The deepest directory on the way that exists.
    pub(crate) parent: Handle,
    /// The directories that would have to be made below `parent`.
    pub(crate) missing: Vec<OsString>,
    /// `.` for a root itself.
    pub(crate) name: OsString,
    pub(crate) metadata: Option<Metadata>,
    path: PathBuf,
    project_root: Arc<Path>,
}

impl Resolved {
    /// The real path. It is for showing: opening it by name would be a second, unchecked, lookup.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The real path from the project root. `None` for a place in another root.
    pub fn relative_path(&self) -> Option<&Path> {
        self.path.strip_prefix(&self.project_root).ok()
    }

    /// What was there when the path was resolved.
    pub fn kind(&self) -> Option<Kind> {
        self.metadata.as_ref().map(|found| found.kind)
    }

    /// Opens the file or directory for reading, through the handle that was checked.
    pub fn open(&self) -> Result<std::fs::File> {
        match self.existing()?.kind {
            Kind::Directory => self.open_dir()?.to_file().map_err(io_error),
            _ => self.open_file().map(|(file, _)| file),
        }
    }

    pub(crate) fn into_path(self) -> PathBuf {
        self.path
    }

    pub(crate) fn existing(&self) -> Result<&Metadata> {
        self.metadata
            .as_ref()
            .ok_or_else(|| io_error(io::ErrorKind::NotFound.into()))
    }

    pub(crate) fn open_dir(&self) -> Result<Handle> {
        match self.existing()?.kind {
            Kind::Directory if self.name == "." => Ok(self.parent.clone()),
            Kind::Directory => self.parent.open_dir(&self.name).map_err(io_error),
            _ => Err(Reason::WRONG_KIND.error("it is not a directory")),
        }
    }

    /// Looks before it opens, since merely opening a device can act on it, and again afterwards.
    pub(crate) fn open_file(&self) -> Result<(std::fs::File, std::fs::Metadata)> {
        require_file(self.existing()?.kind)?;
        let file = self.parent.open_file(&self.name).map_err(io_error)?;
        let metadata = file.metadata().map_err(io_error)?;
        require_file(if metadata.is_file() {
            Kind::File
        } else {
            Kind::Other
        })?;
        Ok((file, metadata))
    }

    /// Makes the missing directories, and returns the one that is to hold `name`.
    pub(crate) fn make_parents(&self) -> Result<Handle> {
        self.missing
            .iter()
            .try_fold(self.parent.clone(), |parent, name| parent.ensure_dir(name))
            .map_err(io_error)
    }
}

impl Scope {
    /// Resolves `path`, following symlinks that stay in the scope.
    pub fn resolve_for_read(&self, path: impl AsRef<Path>) -> Result<Resolved> {
        let path = path.as_ref();
        self.resolve(path, Final::Follow)
            .map_err(|error| error.context(format_args!("cannot read {}", path.display())))
    }

    /// Like [`Self::resolve_for_read`], for a place that may also be written.
    pub fn resolve_for_write(&self, path: impl AsRef<Path>) -> Result<Resolved> {
        let path = path.as_ref();
        self.resolve_writable(path, Final::Follow)
            .map_err(|error| error.context(format_args!("cannot write {}", path.display())))
    }

    pub(crate) fn resolve_writable(&self, path: &Path, last: Final) -> Result<Resolved> {
        let found = self.resolve(path, last)?;
        self.check_write(&found.path)?;
        // A `.git` that is a link leads to git's data under another name.
        self.check_write_by_name(path)?;
        // A new parent is a write too, and may lie outside a narrow grant.
        found
            .path
            .ancestors()
            .skip(1)
            .take(found.missing.len())
            .try_for_each(|parent| self.check_write(parent))?;
        Ok(found)
    }

    fn check_write_by_name(&self, typed: &Path) -> Result<()> {
        let named = collapse(&self.base.join(as_local_path(typed)?));
        if named.iter().any(super::is_git) {
            self.check_write(&named)
        } else {
            Ok(())
        }
    }

    pub(crate) fn resolve(&self, typed: &Path, last: Final) -> Result<Resolved> {
        let typed = &*as_local_path(typed)?;
        let goes_up =
            typed.is_relative() && !typed.starts_with("~") && typed.iter().any(|name| name == "..");
        let found = self.resolve_absolute(
            self.absolute(typed)?,
            if goes_up {
                Reason::PATH_TRAVERSAL
            } else {
                Reason::PATH_ESCAPE
            },
            last,
        )?;
        if self.is_strict() && !found.missing.is_empty() {
            return Err(Reason::PATH_NONEXISTENT
                .error("its parent directory does not exist; create that first"));
        }
        Ok(found)
    }

    /// Resolves an absolute path that the host itself arrived at, so that the rules for what a
    /// caller may type do not apply.
    pub(crate) fn resolve_real_path(&self, path: &Path, last: Final) -> Result<Resolved> {
        self.resolve_absolute(collapse(path), Reason::PATH_ESCAPE, last)
    }

    /// `escape` is the reason to give if `path` itself is outside.
    pub(super) fn resolve_absolute(
        &self,
        mut path: PathBuf,
        mut escape: Reason,
        last: Final,
    ) -> Result<Resolved> {
        for _ in 0..=MOST_LINKS {
            let Some((mount, rest)) = self.mount_for(&path) else {
                return Err(self.outside(escape, &path));
            };
            // Before the disk is asked, so that an error cannot tell what exists there.
            let named = collapse(&mount.path.join(rest));
            if !self.is_within(&named) {
                return Err(self.outside(escape, &path));
            }
            if self.is_hidden(&named) {
                return Err(self.hidden_error(&named));
            }
            match descend(mount, rest, last, &self.base)? {
                ControlFlow::Break(found) => {
                    if self.hides(&found.path, found.kind() == Some(Kind::Directory)) {
                        return Err(self.hidden_error(&found.path));
                    }
                    return Ok(found);
                }
                ControlFlow::Continue(Detour::Link(target)) => {
                    path = target;
                    escape = Reason::SYMLINK_ESCAPE;
                }
                ControlFlow::Continue(Detour::StoredForm(stored)) => path = stored,
            }
        }
        Err(Reason::CANONICALIZE_FAILED.error("its symbolic links form a loop"))
    }

    /// The absolute path that `typed` names, with `..` collapsed as text.
    fn absolute(&self, typed: &Path) -> Result<PathBuf> {
        let rules = self.rules();
        let bytes = typed.as_os_str().as_encoded_bytes();
        if self.is_strict() && typed.is_absolute() {
            return Err(Reason::PATH_ESCAPE.error(
                "the run's policy allows no absolute path; give it relative to the workspace",
            ));
        }
        if self.is_strict() && typed.iter().any(|name| name == "..") {
            return Err(Reason::PATH_TRAVERSAL.error("the run's policy allows no `..` in a path"));
        }
        if bytes.len() > LONGEST_PATH || bytes.contains(&0) {
            return Err(
                Reason::CANONICALIZE_FAILED.error("a path has at most 4096 bytes, and no NUL")
            );
        }
        let path = collapse(&match (typed.strip_prefix("~"), &rules.home) {
            (Ok(rest), Some(home)) => home.join(rest),
            _ => self.base.join(typed),
        });
        let is_granted = || {
            self.mount_for(&path)
                .is_some_and(|(mount, _)| mount.path.parent().is_some())
        };
        Ok(match (&rules.playground, path.strip_prefix("/tmp")) {
            (Some(playground), Ok(rest))
                if rules.aliases_tmp && typed.is_absolute() && !is_granted() =>
            {
                playground.join(rest)
            }
            _ => path,
        })
    }

    /// The most specific root that `path` starts with, under either spelling, and the rest of it.
    fn mount_for<'a>(&self, path: &'a Path) -> Option<(&Mount, &'a Path)> {
        let spellings = self.mounts.iter().flat_map(|mount| {
            [Some(&mount.path), mount.alias.as_ref()]
                .into_iter()
                .flatten()
                .map(move |start| (mount, start))
        });
        let closest = |strip: fn(&'a Path, &Path) -> Option<&'a Path>| {
            spellings
                .clone()
                .filter_map(|(mount, start)| Some((mount, strip(path, start)?)))
                .min_by_key(|(_, rest)| rest.as_os_str().len())
        };
        closest(|path, start| path.strip_prefix(start).ok()).or_else(|| closest(strip_alike))
    }

    pub(crate) fn outside(&self, reason: Reason, path: &Path) -> Error {
        let workspace = self.base.display();
        let message = match self.directory_to_grant(path) {
            _ if self.mount_for(path).is_some() => {
                "it is granted, but outside the roots that the MCP client offers; start `paddock mcp` with `--roots ignore` to serve all that is granted".to_owned()
            }
            _ if reason == Reason::SYMLINK_ESCAPE => {
                format!("a symbolic link in it leads out of the workspace ({workspace})")
            }
            Some(parent) => format!(
                "it is outside the workspace ({workspace}); grant it with --read or --write {}",
                parent.display()
            ),
            None => format!("it is outside the workspace ({workspace})"),
        };
        reason.error(message)
    }
}

/// Goes down `rest` from `mount`, one handle at a time. At a symlink it stops, and gives the whole
/// path to start again with: the link may lead into another root, or out of them all.
fn descend(
    mount: &Mount,
    rest: &Path,
    last: Final,
    project_root: &Arc<Path>,
) -> Result<ControlFlow<Resolved, Detour>> {
    let mut parent = mount.handle().map_err(io_error)?;
    let mut at = mount.path.clone();
    let mut names = rest.components();
    loop {
        let name = match names.next() {
            Some(Component::Normal(name)) => name,
            // From a link's target. `at` has no links in it, so its parent is the one in its text.
            Some(Component::ParentDir) => {
                let above = join_real(at, Path::new(".."), names.as_path());
                return Ok(ControlFlow::Continue(Detour::Link(above)));
            }
            _ => OsStr::new("."),
        };
        let below = names.as_path();
        let is_last = below.as_os_str().is_empty();
        if !is_last && let Ok(directory) = parent.open_dir(name) {
            parent = directory;
            at.push(name);
            continue;
        }

        let metadata = parent.metadata(name).map_err(io_error)?;
        if metadata.is_none()
            && let Some(stored) = stored_form(&parent, name)?
        {
            let stored = join_real(at, stored.as_ref(), below);
            return Ok(ControlFlow::Continue(Detour::StoredForm(stored)));
        }
        match metadata.as_ref().map(|found| found.kind) {
            Some(Kind::Symlink) if !is_last || last == Final::Follow => {
                let target = parent.read_link(name).map_err(io_error)?;
                let target = join_real(at, &target, below);
                return Ok(ControlFlow::Continue(Detour::Link(target)));
            }
            Some(Kind::Directory) if !is_last => {
                return Err(
                    Reason::CANONICALIZE_FAILED.error("a directory on its way cannot be entered")
                );
            }
            Some(_) if !is_last => {
                return Err(Reason::PATH_NONEXISTENT
                    .error(format!("{} is not a directory", at.join(name).display())));
            }
            None if below.iter().any(|name| name == "..") => {
                return Err(io_error(io::ErrorKind::NotFound.into()));
            }
            _ => {
                let mut missing: Vec<OsString> = [name]
                    .into_iter()
                    .chain(below)
                    .map(OsStr::to_owned)
                    .collect();
                at.extend(missing.iter().filter(|name| *name != "."));
                let name = missing.pop().unwrap_or_default();
                return Ok(ControlFlow::Break(Resolved {
                    parent,
                    missing,
                    name,
                    metadata,
                    path: at,
                    project_root: project_root.clone(),
                }));
            }
        }
    }
}

/// `real/target/rest`, where a leading `..` can be taken as text because `real` has no links.
fn join_real(mut real: PathBuf, target: &Path, rest: &Path) -> PathBuf {
    let mut names = target
        .components()
        .chain(rest.components())
        .filter(|name| *name != Component::CurDir)
        .peekable();
    while names.next_if_eq(&Component::ParentDir).is_some() {
        real.pop();
    }
    real.extend(names);
    real
}

/// The reason for a failed operation. The caller adds the path.
pub(crate) fn io_error(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Reason::PATH_NONEXISTENT.error("it does not exist"),
        io::ErrorKind::AlreadyExists => Reason::PATH_EXISTS.error("something is already there"),
        _ => Reason::IO_FAILED.error(error.to_string()),
    }
    .caused_by(error)
}

pub(crate) fn require_file(kind: Kind) -> Result<()> {
    match kind {
        Kind::File => Ok(()),
        Kind::Directory => Err(Reason::WRONG_KIND.error("it is a directory")),
        _ => {
            Err(Reason::WRONG_KIND.error("it is a device, a FIFO or a socket, not a regular file"))
        }
    }
}
