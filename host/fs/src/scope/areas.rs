//! A scope as a list of mounts, for confining a native process to the same rules.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use paddock_common::{Reason, Result, parallel};

use super::{Final, Root, Scope, is_git};
use crate::{Kind, handle::Handle};

/// The search for `.git` mostly waits for the kernel, and gains nothing from more.
const MOST_THREADS: usize = 4;

impl Scope {
    /// The roots, and each place inside them where the right to write changes, outermost first.
    /// That includes every `.git` there is now, so it walks the writable roots.
    ///
    /// A mount needs something to cover. A protected path that is missing, or that is a symlink,
    /// is left out with a warning.
    pub fn areas(&self) -> Result<Vec<Root>> {
        let rules = self.rules();
        let roots = self.roots();
        let mut places: Vec<PathBuf> = rules
            .access
            .iter()
            .map(|rule| &rule.path)
            .chain(rules.protected.iter().map(|protection| &protection.path))
            .cloned()
            .collect();
        // Under `--allow-all`, the whole machine is not searched.
        for root in roots
            .iter()
            .filter(|root| root.path.parent().is_some() && self.allows_writing_in(&root.path))
        {
            let top = self.resolve_real(&root.path)?.open_dir()?;
            if self.playground() != Some(&root.path) {
                places.extend(find_git(top, &root.path)?);
            }
        }
        places.sort();
        places.dedup();

        let mut areas: BTreeMap<PathBuf, bool> = roots
            .into_iter()
            .map(|root| (root.path.clone(), self.check_write(&root.path).is_ok()))
            .collect();
        for place in places {
            let around = place.ancestors().find_map(|ancestor| areas.get(ancestor));
            let writable = self.check_write(&place).is_ok();
            if around.is_none_or(|&around| around == writable) || self.is_hidden(&place) {
                continue;
            }
            match self
                .resolve_real(&place)
                .ok()
                .and_then(|found| found.kind())
            {
                Some(Kind::File | Kind::Directory) => _ = areas.insert(place, writable),
                _ if writable => {
                    log::warn!(
                        "{} does not exist, so commands cannot write there",
                        place.display()
                    )
                }
                _ => log::warn!(
                    "{} is missing or a link, so commands are not kept from putting something there",
                    place.display()
                ),
            }
        }
        Ok(areas
            .into_iter()
            .map(|(path, writable)| Root { path, writable })
            .collect())
    }

    /// Whether the rules let the real path `path` be written. Asking is no violation, and is not logged.
    pub fn may_write(&self, path: &Path) -> bool {
        self.check_write(path).is_ok()
    }

    fn resolve_real(&self, path: &Path) -> Result<super::Resolved> {
        match self.resolve_absolute(path.to_owned(), Reason::PATH_ESCAPE, Final::Keep)? {
            found if found.path() == path => Ok(found),
            _ => Err(Reason::SYMLINK_ESCAPE.error("there is a symbolic link on the way")),
        }
    }
}

/// Every `.git` below `top`.
fn find_git(top: Handle, path: &Path) -> Result<Vec<PathBuf>> {
    let found = Mutex::default();
    parallel::pool(parallel::cores().min(MOST_THREADS))?
        .scope(|tasks| search(tasks, &top, path.to_owned(), &found));
    Ok(found.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// A directory is opened only when its task starts, to keep few of them open.
fn search<'a>(
    tasks: &rayon::Scope<'a>,
    directory: &Handle,
    path: PathBuf,
    found: &'a Mutex<Vec<PathBuf>>,
) {
    for (name, kind) in directory.entries().unwrap_or_default() {
        if is_git(&name) {
            found
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(path.join(name));
        } else if kind == Kind::Directory {
            let parent = directory.clone();
            let path = path.join(&name);
            tasks.spawn(move |tasks| {
                if let Ok(child) = parent.open_dir(&name) {
                    search(tasks, &child, path, found);
                }
            });
        }
    }
}
