//! What is already at a repository's path.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Reason, Result};
use paddock_git::{Checkout, Origin};

use crate::{Repos, Repository};

/// A checkout of the repository that was asked for.
pub(crate) struct Existing {
    pub(crate) path: PathBuf,
    /// One, or the worktrees of a folder that is itself a bare repository.
    pub(crate) checkouts: Vec<Checkout>,
    /// The name of the remote that leads to that repository.
    pub(crate) remote: String,
}

/// The checkout of `repository`, or `None` if its path is free. Anything else there is an error.
pub(crate) fn find(repos: &Repos, repository: &Repository) -> Result<Option<Existing>> {
    let path = repository.path();
    refuse_links(repos, path)?;
    let here = recognize(repos, repository, path).map_err(|what| occupied(path, &what))?;
    if here.is_some() {
        return Ok(here);
    }
    if let Some(existing) = in_any_letter_case(repos, repository).next() {
        return Ok(Some(existing));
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

/// The checkouts of `repository` at a path that its forge would take for its own.
pub(crate) fn in_any_letter_case(
    repos: &Repos,
    repository: &Repository,
) -> impl Iterator<Item = Existing> {
    other_spellings(repos, repository)
        .into_iter()
        .filter_map(|path| recognize(repos, repository, &path).ok()?)
}

/// `None` if no checkout is at `path`. The error says what is there, if it is not `repository`.
fn recognize(
    repos: &Repos,
    repository: &Repository,
    path: &Path,
) -> Result<Option<Existing>, String> {
    let checkouts = Checkout::all_at(path);
    let Some(checkout) = checkouts.first() else {
        return Ok(None);
    };
    let origins = repos
        .origins(checkout)
        .map_err(|error| format!("a repository that cannot be read ({error})"))?;
    let leads_there = |origin: &&Origin| {
        let resolved = || repos.resolver()?.resolve_origin(origin);
        origin.stored == repository.clone_url()
            || resolved().is_ok_and(|found| repository.is_same(&found))
    };
    match (origins.iter().find(leads_there), origins.first()) {
        (Some(origin), _) => Ok(Some(Existing {
            path: path.to_owned(),
            checkouts,
            remote: origin.name.clone(),
        })),
        (None, Some(other)) => Err(format!(
            "a checkout of {}",
            paddock_url::redact(&other.stored)
        )),
        (None, None) => Err("a repository with no origin, nor any other remote".to_owned()),
    }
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
