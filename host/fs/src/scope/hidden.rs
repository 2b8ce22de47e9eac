//! What may not even be read, although it lies in a root.

use std::path::{Path, PathBuf};

use paddock_common::{Error, Reason, Result, store};

use super::{HidePatterns, Root, Scope, is_git, paths::lies_in, search};
use crate::Kind;

impl Scope {
    /// The paths that may not even be read. What a pattern hides is not among them.
    pub fn hidden_paths(&self) -> &[PathBuf] {
        &self.rules().hidden
    }

    /// The patterns of what is hidden in each root.
    pub fn hide_patterns(&self) -> Option<&HidePatterns> {
        self.rules().patterns.as_ref()
    }

    /// Whether the real path `path` is hidden, if `is_dir` says what is there.
    pub fn hides(&self, path: &Path, is_dir: bool) -> bool {
        self.is_credential_store(path) || self.matches_pattern(path, is_dir)
    }

    /// The real files and directories to cover, so that a process cannot get at what is now hidden in a
    /// root. A link cannot be covered, so what it leads to is.
    pub fn find_hidden(&self) -> Result<Vec<PathBuf>> {
        let mut places = Vec::new();
        let is_wanted = |place: &Path, kind| self.matches_entry(place, kind);
        for Root { path, .. } in self.roots() {
            // Under `--allow-all`, the whole machine is not searched.
            if path.parent().is_none() {
                continue;
            }
            let by_path = self.hidden_paths().iter();
            places.extend(by_path.filter(|hidden| hidden.starts_with(&path)).cloned());
            if self.matches_pattern(&path, true) {
                places.push(path);
            } else if self.hide_patterns().is_some() && self.playground() != Some(&path) {
                let top = self.resolve_real(&path)?.open_dir()?;
                places.extend(search::find(&top, &path, &is_wanted)?);
            }
        }
        let mut places: Vec<_> = places.iter().map(|place| store::real_path(place)).collect();
        places.retain(|place| place.exists() && !place.is_symlink() && !place.iter().any(is_git));
        places.sort();
        places.dedup();
        Ok(places)
    }

    /// Whether `path` is hidden whatever is there, so that the disk need not be asked.
    pub(crate) fn is_hidden(&self, path: &Path) -> bool {
        self.hides(path, false) && self.hides(path, true)
    }

    pub(crate) fn hidden_error(&self, path: &Path) -> Error {
        Reason::PATH_PROTECTED.error(if self.is_credential_store(path) {
            "it is a store of credentials; only a grant of its own opens it"
        } else {
            "it is hidden by --hide, `scope.hide` or the agent's plan"
        })
    }

    /// A hidden path below the directory `path` that a pattern matches, if there is one now.
    pub(super) fn find_hidden_in(&self, path: &Path) -> Result<Option<PathBuf>> {
        if self.hide_patterns().is_none() || self.playground() == Some(path) {
            return Ok(None);
        }
        let top = self.resolve_real(path)?.open_dir()?;
        let is_wanted = |place: &Path, kind| self.matches_entry(place, kind);
        Ok(search::find(&top, path, &is_wanted)?.pop())
    }

    /// A path through a link to a directory is hidden by a pattern such as `NAME/`, so that link is too.
    fn matches_entry(&self, path: &Path, kind: Kind) -> bool {
        self.matches_pattern(path, kind == Kind::Directory)
            || (kind == Kind::Symlink && self.matches_pattern(path, true) && path.is_dir())
    }

    fn is_credential_store(&self, path: &Path) -> bool {
        let mut stores = self.hidden_paths().iter();
        stores.any(|hidden| lies_in(path, hidden)) || is_inside_of_process(path)
    }

    /// The patterns hold in each root as if they were in a `.gitignore` at its top. They hide neither
    /// the playground, nor the project root by its own name or that of a directory above it.
    fn matches_pattern(&self, path: &Path, is_dir: bool) -> bool {
        let Some(patterns) = self.hide_patterns() else {
            return false;
        };
        if self.playground().is_some_and(|top| path.starts_with(top)) {
            return false;
        }
        let project = &self.mounts[0].path;
        self.mounts.iter().any(|mount| {
            let exempt = match project.strip_prefix(&mount.path) {
                Ok(way) if path.starts_with(project) => way.iter().count(),
                _ => 0,
            };
            path.strip_prefix(&mount.path)
                .is_ok_and(|relative| patterns.hides_below(relative, is_dir, exempt))
        })
    }
}

/// Paddock's own variables and memory hold the keys, and a write to its memory would end every rule.
fn is_inside_of_process(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(b"/proc/")
        && (path.ends_with("mem") || path.ends_with("environ"))
}
