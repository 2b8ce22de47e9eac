//! The hidden directory that git clones into.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Result, store};

use super::existing::occupied;
use crate::{Repos, Repository};

pub(crate) const PREFIX: &str = ".paddock-clone-";

/// The right to clone one repository, against other threads and processes.
pub(super) struct Turn {
    /// The start of the name of this repository's staging directories.
    prefix: String,
    /// Missing where the cache cannot be written. Clones then race, and the loser fails cleanly.
    lock: Option<File>,
}

impl Turn {
    pub(super) fn wait(repos: &Repos, repository: &Repository) -> Self {
        let key = Digest::of(repository.path().to_string_lossy().to_lowercase());
        // Repositories share 256 locks, so that locks never have to be deleted.
        let lock = store::lock(
            &repos
                .config()
                .dirs()
                .cache
                .join("locks")
                .join(&key.hex()[..2]),
        )
        .ok();
        Self {
            prefix: format!("{PREFIX}{}-", &key.hex()[..12]),
            lock,
        }
    }
}

/// Removed on drop, along with any parents that are left empty.
pub(super) struct Staging<'a> {
    directory: PathBuf,
    base: &'a Path,
}

impl<'a> Staging<'a> {
    /// It lies in the organisation's directory: on the same file system as the final path, and
    /// within the same `includeIf "gitdir:…"` settings.
    pub(super) fn create(repos: &'a Repos, repository: &Repository, turn: &Turn) -> Result<Self> {
        let path = repository.path();
        let parent = path
            .parent()
            .filter(|_| !repository.is_workspace_git())
            .unwrap_or(path);
        if turn.lock.is_some() {
            let entries = fs::read_dir(parent).into_iter().flatten().flatten();
            for killed in entries.filter(|entry| {
                entry
                    .file_name()
                    .to_string_lossy()
                    .starts_with(&turn.prefix)
            }) {
                let _ = fs::remove_dir_all(killed.path());
            }
        }
        let create = || {
            fs::create_dir_all(parent).and_then(|()| {
                tempfile::Builder::new()
                    .prefix(&turn.prefix)
                    .tempdir_in(parent)
            })
        };
        // A neighbour's failed clone may remove the empty parent between the two steps.
        let directory = create()
            .or_else(|_| create())
            .or_else(|_| create())
            .map_err(|error| repos.layout.unwritable(&error))?;
        Ok(Self {
            directory: directory.keep(),
            base: repos.layout.base(),
        })
    }

    /// Where git is to put the checkout.
    pub(super) fn checkout(&self) -> PathBuf {
        self.directory.join("checkout")
    }

    /// Moves the checkout to `path`. A directory's rename replaces nothing but an empty directory.
    pub(super) fn publish(self, path: &Path) -> Result<()> {
        match fs::rename(self.checkout(), path) {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::DirectoryNotEmpty | io::ErrorKind::NotADirectory
                ) =>
            {
                Err(occupied(path, "something that appeared during the clone"))
            }
            renamed => renamed.cannot("create", path),
        }
    }
}

impl Drop for Staging<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.directory);
        let mut parents = self
            .directory
            .ancestors()
            .skip(1)
            .take_while(|parent| *parent != self.base);
        let _ = parents.try_for_each(fs::remove_dir);
    }
}
