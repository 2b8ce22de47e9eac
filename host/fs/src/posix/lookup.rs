//! From a path to an open directory and a name in it, one name at a time, as the kernel goes.
//!
//! Unlike the kernel, it never opens `..` and never lets a call follow a symlink. It keeps the real path
//! of where it is, so each step is checked against the scope before the disk is asked.

use std::{
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Reason, Result};

use super::{Entrance, Errno, FileSystem, Status, fail};
use crate::{
    Kind,
    handle::Handle,
    scope::{LONGEST_PATH, MOST_LINKS, io_error, is_git},
};

/// What to do with a symlink at the very end of a path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastLink {
    Follow,
    /// As `lstat` does: it is followed only if a slash comes after it.
    Keep,
    /// As `unlink` does: the call is about the name itself.
    Name,
}

impl LastLink {
    pub(super) fn followed_if(follow: bool) -> Self {
        if follow { Self::Follow } else { Self::Keep }
    }
}

/// Where a path leads.
pub(super) enum Target {
    Inside(Found),
    /// To a directory that lies above the roots' names. It is made up, and holds only the way to them.
    Above(PathBuf),
}

/// A place in the scope. Nothing has to exist there.
pub(super) struct Found {
    pub(super) parent: Handle,
    /// `.` if the path ends in no name, and then `parent` is the place itself.
    pub(super) name: OsString,
    pub(super) path: PathBuf,
    pub(super) status: Option<Status>,
    /// Whether the path ends in a slash.
    pub(super) wants_directory: bool,
    /// A `.git` on the way that is a link, and so leads to git's data under another name.
    pub(super) git_link: Option<PathBuf>,
}

/// One path on its way to being resolved.
pub(super) struct Lookup<'a> {
    files: &'a FileSystem,
    /// The real path of where it is. Above the roots, that is only text.
    path: PathBuf,
    position: Position,
    /// The path's own `..` may not lead up from here.
    ceiling: Option<PathBuf>,
    /// The names that are still to come, the next one last.
    names: Vec<OsString>,
    /// How many of those are the path's own, and not a link's.
    typed: usize,
    links: usize,
    wants_directory: bool,
    git_link: Option<PathBuf>,
    /// The reason to give if it ends up outside.
    escape: Reason,
}

enum Position {
    In(Handle),
    /// In a root, at a directory that is opened only if it is needed.
    Unopened,
    /// Outside the roots, among this machine's paths.
    Outside,
    /// Above the roots, among the names that the program knows.
    Above,
}

impl<'a> Lookup<'a> {
    /// Starts in `handle`, whose real path is `path`.
    pub(super) fn inside(files: &'a FileSystem, handle: Handle, path: PathBuf) -> Self {
        Self {
            position: Position::In(handle),
            ..Self::above(files, path)
        }
    }

    pub(super) fn above(files: &'a FileSystem, name: PathBuf) -> Self {
        Self {
            files,
            path: name,
            position: Position::Above,
            ceiling: None,
            names: Vec::new(),
            typed: 0,
            links: 0,
            wants_directory: false,
            git_link: None,
            escape: Reason::PATH_ESCAPE,
        }
    }

    /// Keeps `..` from leaving the directory in which it starts.
    pub(super) fn beneath(self) -> Self {
        Self {
            ceiling: Some(self.path.clone()),
            ..self
        }
    }

    pub(super) fn resolve(mut self, path: &Path, last: LastLink) -> Result<Target> {
        check_text(path)?;
        if path.is_absolute() {
            return Err(Reason::PATH_ESCAPE.error("WASI takes a path from an open directory"));
        }
        self.push_names(path);
        self.typed = self.names.len();
        while let Some(name) = self.names.pop() {
            let is_typed = self.names.len() < self.typed;
            self.typed = self.typed.min(self.names.len());
            match (name.as_bytes(), &self.position) {
                (b".", _) => {}
                (b"..", _) => self.go_up(is_typed)?,
                (_, Position::Outside | Position::Above) => self.approach(&name)?,
                _ if !self.names.is_empty() => self.enter(&name)?,
                _ => {
                    if let Some(found) = self.arrive(name, last)? {
                        return Ok(Target::Inside(found));
                    }
                }
            }
        }
        self.stay()
    }

    fn push_names(&mut self, path: &Path) {
        let bytes = path.as_os_str().as_bytes();
        self.wants_directory |= self.names.is_empty() && bytes.ends_with(b"/");
        let names = bytes.rsplit(|&byte| byte == b'/');
        let names = names.filter(|name| !name.is_empty());
        self.names
            .extend(names.map(|name| OsStr::from_bytes(name).to_owned()));
    }

    fn go_up(&mut self, is_typed: bool) -> Result<()> {
        self.files.dir().deadline().check()?;
        if is_typed && self.files.scope().is_strict() {
            return Err(Reason::PATH_TRAVERSAL.error("the run's policy allows no `..` in a path"));
        }
        if is_typed && self.ceiling.as_ref() == Some(&self.path) {
            return Err(Reason::PATH_TRAVERSAL.error("`..` leaves the directory that it starts in"));
        }
        if is_typed {
            self.escape = Reason::PATH_TRAVERSAL;
        }
        self.path.pop();
        if !matches!(self.position, Position::Above) {
            self.find_position();
        }
        Ok(())
    }

    fn find_position(&mut self) {
        self.position = match self.files.root_of(&self.path) {
            Some(_) => Position::Unopened,
            None => Position::Outside,
        };
    }

    /// A step outside the roots, which has to be on the way to one of them.
    fn approach(&mut self, name: &OsStr) -> Result<()> {
        let entrances = match self.position {
            Position::Above => &self.files.0.named,
            _ => &self.files.0.roots,
        };
        self.path.push(name);
        if let Some(entrance) = entrances.iter().find(|root| root.name == self.path) {
            self.path = entrance.path.clone();
            self.position = Position::In(entrance.handle.clone());
        } else if !entrances
            .iter()
            .any(|root| root.name.starts_with(&self.path))
        {
            self.path.extend(self.names.iter().rev());
            return Err(self.outside());
        }
        Ok(())
    }

    /// A step to a name that has to be a directory, or a link to one.
    fn enter(&mut self, name: &OsStr) -> Result<()> {
        let parent = self.handle()?;
        self.step_to(name)?;
        self.check_visible(true)?;
        match parent.open_dir(name) {
            Ok(directory) => self.position = Position::In(directory),
            Err(error) => match parent.kind(name).map_err(io_error)? {
                Some(Kind::Symlink) => self.follow(&parent, name)?,
                _ => return Err(io_error(error)),
            },
        }
        Ok(())
    }

    /// The last step. It gives nothing if that is a link to be followed.
    fn arrive(&mut self, name: OsString, last: LastLink) -> Result<Option<Found>> {
        let parent = self.handle()?;
        self.step_to(&name)?;
        let scope = self.files.scope();
        // Before the disk is asked, so that an error cannot tell what exists there.
        if scope.is_hidden(&self.path) {
            return Err(scope.hidden_error(&self.path));
        }
        let status = parent.status(&name).map_err(io_error)?;
        let kind = status.map(|status| status.kind);
        self.check_visible(kind == Some(Kind::Directory))?;
        let follows = last == LastLink::Follow || (last == LastLink::Keep && self.wants_directory);
        if follows && kind == Some(Kind::Symlink) {
            return self.follow(&parent, &name).map(|()| None);
        }
        Ok(Some(self.found(parent, name, status)))
    }

    /// The end of a path whose last name is `.`, `..` or that of a root.
    fn stay(mut self) -> Result<Target> {
        match self.position {
            Position::Above => return Ok(Target::Above(self.path)),
            Position::Outside => return Err(self.outside()),
            _ => self.check_visible(true)?,
        }
        let here = self.handle()?;
        let status = here.own_status().map_err(io_error)?;
        Ok(Target::Inside(self.found(here, ".".into(), Some(status))))
    }

    fn found(&mut self, parent: Handle, name: OsString, status: Option<Status>) -> Found {
        Found {
            parent,
            name,
            path: std::mem::take(&mut self.path),
            status,
            wants_directory: self.wants_directory,
            git_link: self.git_link.take(),
        }
    }

    fn follow(&mut self, parent: &Handle, name: &OsStr) -> Result<()> {
        self.links += 1;
        if self.links > MOST_LINKS {
            return fail(Errno::LOOP);
        }
        let target = parent.read_link(name).map_err(io_error)?;
        if is_git(name) {
            self.git_link = Some(self.path.clone());
        }
        self.escape = Reason::SYMLINK_ESCAPE;
        self.push_names(&target);
        self.path.pop();
        if target.is_absolute() {
            self.path = "/".into();
            self.find_position();
        }
        Ok(())
    }

    fn step_to(&mut self, name: &OsStr) -> Result<()> {
        self.path.push(name);
        // Each check takes longer as the path grows, and a program can go ever deeper.
        if self.path.as_os_str().len() > LONGEST_PATH {
            return fail(Errno::NAMETOOLONG);
        }
        Ok(())
    }

    fn handle(&mut self) -> Result<Handle> {
        if let Position::In(handle) = &self.position {
            return Ok(handle.clone());
        }
        let handle = self.files.open_real(&self.path)?;
        self.position = Position::In(handle.clone());
        Ok(handle)
    }

    fn check_visible(&self, is_dir: bool) -> Result<()> {
        self.files.check_visible(&self.path, is_dir)
    }

    fn outside(&self) -> Error {
        self.files.scope().outside(self.escape.clone(), &self.path)
    }
}

impl FileSystem {
    /// The innermost root that holds the real path `path`, and the way from there.
    fn root_of<'a>(&self, path: &'a Path) -> Option<(&Entrance, &'a Path)> {
        let roots = self.0.roots.iter();
        roots
            .filter_map(|root| Some((root, path.strip_prefix(&root.path).ok()?)))
            .min_by_key(|(_, rest)| rest.as_os_str().len())
    }

    /// Opens the directory at the real path `path`, and follows no link on the way.
    pub(super) fn open_real(&self, path: &Path) -> Result<Handle> {
        let Some((root, rest)) = self.root_of(path) else {
            return Err(self.scope().outside(Reason::PATH_ESCAPE, path));
        };
        rest.iter()
            .try_fold(root.handle.clone(), |parent, name| parent.open_dir(name))
            .map_err(io_error)
    }

    pub(super) fn check_visible(&self, path: &Path, is_dir: bool) -> Result<()> {
        if self.scope().hides(path, is_dir) {
            return Err(self.scope().hidden_error(path));
        }
        Ok(())
    }
}

impl Found {
    /// What is there, which has to be a directory if the path ends in a slash.
    pub(super) fn existing(&self) -> Result<Status> {
        match self.status {
            None => fail(Errno::NOENT),
            Some(status) if self.wants_directory && status.kind != Kind::Directory => {
                fail(Errno::NOTDIR)
            }
            Some(status) => Ok(status),
        }
    }

    pub(super) fn has_name(&self) -> bool {
        self.name != "."
    }

    pub(super) fn open_dir(&self) -> Result<Handle> {
        if !self.has_name() {
            return Ok(self.parent.clone());
        }
        self.parent.open_dir(&self.name).map_err(io_error)
    }
}

/// What the kernel asks of any path.
pub(super) fn check_text(path: &Path) -> Result<()> {
    match path.as_os_str().as_bytes() {
        [] => fail(Errno::NOENT),
        bytes if bytes.len() >= LONGEST_PATH => fail(Errno::NAMETOOLONG),
        bytes if bytes.contains(&0) => fail(Errno::INVAL),
        _ => Ok(()),
    }
}
