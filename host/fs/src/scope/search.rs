//! Finding places in a tree before a native process is let into it.

use std::{
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use paddock_common::{Result, parallel};

use super::is_git;
use crate::{Kind, handle::Handle};

/// The search mostly waits for the kernel, and gains nothing from more.
const MOST_THREADS: usize = 4;

struct Search<'a> {
    is_wanted: &'a (dyn Fn(&Path, Kind) -> bool + Sync),
    found: Mutex<Vec<PathBuf>>,
}

/// The outermost places below `top` that are wanted. It does not look into a `.git`.
///
/// A directory that cannot be listed is among them, since it may hold such a place. A command can take
/// that right away, and the next one can give it back.
pub(super) fn find(
    top: &Handle,
    path: &Path,
    is_wanted: &(dyn Fn(&Path, Kind) -> bool + Sync),
) -> Result<Vec<PathBuf>> {
    let search = Search {
        is_wanted,
        found: Mutex::default(),
    };
    parallel::pool(parallel::cores().min(MOST_THREADS))?
        .scope(|tasks| search.look_in(tasks, Ok(top.clone()), path.to_owned()));
    let found = search.found.into_inner();
    Ok(found.unwrap_or_else(PoisonError::into_inner))
}

impl Search<'_> {
    /// A directory is opened only when its task starts, to keep few of them open.
    fn look_in<'a>(
        &'a self,
        tasks: &rayon::Scope<'a>,
        directory: std::io::Result<Handle>,
        mut path: PathBuf,
    ) {
        let listed = directory.and_then(|directory| Ok((directory.entries()?, directory)));
        let (entries, directory) = match listed {
            Ok(listed) => listed,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return,
            Err(_) => return self.add(path),
        };
        for (name, kind) in entries {
            path.push(&name);
            if (self.is_wanted)(&path, kind) {
                self.add(path.clone());
            } else if kind == Kind::Directory && !is_git(&name) {
                let parent = directory.clone();
                let path = path.clone();
                tasks.spawn(move |tasks| self.look_in(tasks, parent.open_dir(&name), path));
            }
            path.pop();
        }
    }

    fn add(&self, path: PathBuf) {
        let mut found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        found.push(path);
    }
}
