//! The directories that a program starts with, and their names.
//!
//! WASI has no current directory and no absolute paths. Each language's library makes them up from these
//! names, in one of two ways, and the list is ordered to suit both:
//!
//! - Go starts in the first directory. It makes each path absolute, and takes the longest name that fits.
//! - wasi-libc, which C, Rust and Python use, drops a leading `/` or `./` from paths and names alike. It
//!   takes the longest name that fits, and of two equal ones the last.

use std::path::{Path, PathBuf};

use paddock_common::Result;

use super::{Directory, Entrance, FileSystem};
use crate::{Dir, Scope};

/// Another name for a root, as in `--dir DIR::GUEST`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rename {
    /// The root's real path.
    pub root: PathBuf,
    /// What the program is to call it.
    pub name: PathBuf,
}

/// Each root under its real path, and under any other that the user gave for it.
pub(super) fn open_roots(dir: &Dir) -> Result<Vec<Entrance>> {
    let scope = dir.scope();
    let mut entrances = Vec::new();
    for root in dir.roots() {
        let handle = match scope
            .resolve_real(&root.path)
            .and_then(|top| top.open_dir())
        {
            Ok(handle) => handle,
            Err(error) if root.path == scope.project_root() => return Err(error),
            // A root may be hidden, and one that an MCP client offers may have gone.
            Err(_) => continue,
        };
        for name in [&root.path].into_iter().chain(scope.aliases_of(&root.path)) {
            entrances.push(Entrance {
                name: name.clone(),
                path: root.path.clone(),
                handle: handle.clone(),
            });
        }
    }
    Ok(entrances)
}

pub(super) fn name_roots(scope: &Scope, roots: &[Entrance], renames: &[Rename]) -> Vec<Entrance> {
    // A per-run policy allows no absolute path, so the program is not told where it is.
    if scope.is_strict() {
        return roots.iter().take(1).map(|top| top.named("/")).collect();
    }
    let mut named = Vec::new();
    for root in roots {
        let own = renames.iter().filter(|rename| rename.root == root.path);
        // `.` only says where relative paths start, and Go cannot use a root that has no other name.
        if own.clone().all(|rename| rename.name == *".") {
            named.push(root.clone());
        }
        if root.name == root.path {
            named.extend(own.map(|rename| root.named(&rename.name)));
        }
        if scope.aliases_tmp() && scope.playground() == Some(&root.name) {
            named.push(root.named("/tmp"));
        }
    }
    named
}

impl Entrance {
    fn named(&self, name: impl AsRef<Path>) -> Self {
        Self {
            name: name.as_ref().to_owned(),
            ..self.clone()
        }
    }
}

impl FileSystem {
    /// The name of the directory in which relative paths start.
    pub fn start(&self) -> Option<&Path> {
        Some(&self.0.named.first()?.name)
    }

    /// The directories to hand to the program, in this order.
    pub fn preopens(&self) -> Vec<(PathBuf, Directory)> {
        let named = &self.0.named;
        let Some(project) = named.first() else {
            return Vec::new();
        };
        let root = |entrance: &Entrance| (entrance.name.clone(), Directory::root(self, entrance));
        let mut preopens: Vec<_> = named.iter().map(root).collect();
        let top = named.iter().find(|entrance| entrance.name == *"/");
        let machine = top.filter(|top| top.path == *"/");
        if top.is_some() && machine.is_none() {
            // The user has put a root at `/`, and that is where relative paths start in wasi-libc.
            return preopens;
        }
        match machine {
            Some(machine) => preopens.extend(self.top_directories(machine)),
            None => preopens.push(("/".into(), Directory::above(self, "/".into()))),
        }
        let start = named.iter().find(|entrance| entrance.name == *".");
        let start = start.unwrap_or(project);
        let namesakes = self.namesakes(start, &preopens);
        preopens.extend(namesakes);
        preopens.push(root(&start.named(".")));
        preopens
    }

    /// Under `--allow-all`, wasi-libc finds `/etc` only if that has an entry of its own.
    fn top_directories(&self, machine: &Entrance) -> Vec<(PathBuf, Directory)> {
        let entries = machine.handle.entries().unwrap_or_default().into_iter();
        let paths = entries.map(|(name, _)| machine.path.join(name));
        paths
            .filter(|path| self.0.named.iter().all(|root| root.name != *path))
            .filter_map(|path| Some((path.clone(), self.preopen(&path)?)))
            .collect()
    }

    /// To wasi-libc, `src/a.c` is also `/src/a.c`. If the project has a `src`, and `/src` is a root,
    /// the relative path is the one that has to work.
    fn namesakes(
        &self,
        project: &Entrance,
        preopens: &[(PathBuf, Directory)],
    ) -> Vec<(PathBuf, Directory)> {
        let is_renamed = |name: &Path| {
            let mut roots = self.0.named.iter().filter(|root| root.name == name);
            roots.any(|root| root.path != name && self.scope().playground() != Some(&root.path))
        };
        let names = preopens.iter().map(|(name, _)| name);
        names
            .filter(|name| !is_renamed(name))
            .filter_map(|name| name.strip_prefix("/").ok().filter(|rest| *rest != ""))
            .filter_map(|rest| {
                let namesake = self.preopen(&project.path.join(rest))?;
                Some((Path::new(".").join(rest), namesake))
            })
            .collect()
    }

    /// The directory at `path`, if the scope has one there. Nobody asked for it, so nothing is refused.
    fn preopen(&self, path: &Path) -> Option<Directory> {
        let found = self.scope().resolve_for_read(path).ok()?;
        let handle = found.open_dir().ok()?;
        Directory::preopened(self, handle, found.into_path()).ok()
    }
}
