//! A scope as a list of mounts, for confining a native process to the same rules.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};

use super::{Final, Root, Scope, is_git, search};
use crate::Kind;

impl Scope {
    /// The roots, and each place inside them where the right to write changes, outermost first.
    /// That includes every `.git` there is now, so it walks the writable roots. A directory that
    /// cannot be searched for one is read-only.
    ///
    /// A mount needs something to cover. A protected path that is missing, or that is a symlink,
    /// is left out with a warning. So [`Self::paths_trusted_by_git`] are not among these.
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
        let mut of_git = self.find_git()?;
        of_git.sort();
        places.extend(of_git.iter().cloned());
        places.sort();
        places.dedup();

        let mut areas: BTreeMap<PathBuf, bool> = roots
            .into_iter()
            .map(|root| {
                (
                    root.path.clone(),
                    self.check_fixed_rules(&root.path).is_ok(),
                )
            })
            .collect();
        for place in places {
            let around = place.ancestors().find_map(|ancestor| areas.get(ancestor));
            let writable =
                self.check_fixed_rules(&place).is_ok() && of_git.binary_search(&place).is_err();
            if around.is_none_or(|&around| around == writable) || self.hides(&place, place.is_dir())
            {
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

    /// Every `.git` in the writable roots, and every directory there that cannot be listed.
    pub fn find_git(&self) -> Result<Vec<PathBuf>> {
        let mut found = Vec::new();
        for Root { path, .. } in self.roots() {
            // Under `--allow-all`, the whole machine is not searched.
            if path.parent().is_none() || !self.allows_writing_in(&path) || self.hides(&path, true)
            {
                continue;
            }
            let top = self.resolve_real(&path)?.open_dir()?;
            if self.playground() != Some(&path) {
                let is_wanted = |place: &Path, _| place.file_name().is_some_and(is_git);
                found.extend(search::find(&top, &path, &is_wanted)?);
            }
        }
        Ok(found)
    }

    /// Whether the rules let the real path `path` be written. Asking is no violation, and is not logged.
    pub fn allows_writing_to(&self, path: &Path) -> bool {
        self.check_write(path).is_ok() && !self.hides(path, false)
    }

    pub(crate) fn resolve_real(&self, path: &Path) -> Result<super::Resolved> {
        match self.resolve_absolute(path.to_owned(), Reason::PATH_ESCAPE, Final::Keep)? {
            found if found.path() == path => Ok(found),
            _ => Err(Reason::SYMLINK_ESCAPE.error("there is a symbolic link on the way")),
        }
    }
}
