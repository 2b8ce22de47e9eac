//! What is already at a repository's path.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Reason, Result};
use paddock_git::Checkout;

use crate::{Repos, Repository};

/// The checkout of `repository`, or `None` if its path is free. Anything else there is an error.
pub(super) fn find(repos: &Repos, repository: &Repository) -> Result<Option<Checkout>> {
    let path = repository.path();
    refuse_links(repos, path)?;
    if let Some(checkout) = Checkout::at(path) {
        return match difference(repos, repository, &checkout) {
            None => Ok(Some(checkout)),
            Some(what) => Err(occupied(path, &what)),
        };
    }
    let mut elsewhere = other_spellings(repos, repository)
        .into_iter()
        .filter_map(|path| Checkout::at(&path));
    if let Some(checkout) =
        elsewhere.find(|checkout| difference(repos, repository, checkout).is_none())
    {
        return Ok(Some(checkout));
    }
    let has_content = fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_some());
    if has_content && !repository.is_workspace_git() {
        return Err(occupied(path, "a directory that is not a checkout"));
    }
    Ok(None)
}

/// A workspace repository can put a symlink where a later clone would pass, and lead it out of the
/// root. So every level below the base has to be a real directory.
pub(crate) fn refuse_links(repos: &Repos, path: &Path) -> Result<()> {
    for level in path
        .ancestors()
        .take_while(|level| *level != repos.layout.base())
    {
        match fs::symlink_metadata(level) {
            Ok(found) if found.is_symlink() => return Err(occupied(level, "a symbolic link")),
            Ok(found) if !found.is_dir() => return Err(occupied(level, "a file")),
            _ => {}
        }
    }
    Ok(())
}

/// What `checkout` is, if it is not `repository`.
fn difference(repos: &Repos, repository: &Repository, checkout: &Checkout) -> Option<String> {
    let origin = match repos.origin(checkout) {
        Ok(Some(origin)) => origin,
        Ok(None) => return Some("a repository with no origin".to_owned()),
        Err(error) => return Some(format!("a repository that cannot be read ({error})")),
    };
    let resolved = || repos.resolver()?.resolve_origin(&origin);
    let is_same = origin.stored == repository.clone_url()
        || resolved().is_ok_and(|found| repository.is_same(&found));
    (!is_same).then(|| format!("a checkout of {}", paddock_url::redact(&origin.stored)))
}

/// The directories that the forge would take for the repository's path.
fn other_spellings(repos: &Repos, repository: &Repository) -> Vec<PathBuf> {
    repository
        .levels()
        .fold(vec![repos.layout.base().to_owned()], |parents, level| {
            let entries = parents
                .iter()
                .filter_map(|parent| fs::read_dir(parent).ok())
                .flatten()
                .flatten();
            entries
                .filter(|entry| {
                    entry
                        .file_name()
                        .to_str()
                        .is_some_and(|name| repository.same_name(name, level))
                })
                .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
                .map(|entry| entry.path())
                .collect()
        })
}

pub(crate) fn occupied(path: &Path, what: &str) -> Error {
    Reason::PATH_OCCUPIED.error(format!(
        "{} is {what}; move it away and try again",
        path.display()
    ))
}
