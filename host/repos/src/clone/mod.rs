//! Cloning to the canonical path. Repeating it is safe, and a clone that does not finish leaves no
//! checkout: git works in a hidden directory, which is renamed into place when it is done.

mod existing;
mod merge;
mod staging;

use std::path::PathBuf;

use paddock_common::Result;
use paddock_git::{CloneOptions, Transfer};
use paddock_url::Url;
use serde::Serialize;

use crate::{Repos, Repository};
pub(crate) use existing::{occupied, refuse_links};
pub(crate) use staging::PREFIX as STAGING_PREFIX;
use staging::Staging;

/// How to clone.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CloneRequest {
    /// What to fetch.
    pub options: CloneOptions,
    /// Fast-forward a checkout that is already there.
    pub update: bool,
    /// Let a workspace repository overwrite files in its organisation's directory.
    pub force: bool,
}

/// A checkout that is ready.
#[derive(Debug)]
#[non_exhaustive]
pub struct Cloned {
    /// The canonical path, or the same in another letter case if the checkout was found there.
    pub path: PathBuf,
    /// What was done.
    pub outcome: Outcome,
}

/// What [`Repos::clone_repository`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// A new checkout.
    Cloned,
    /// It was already there.
    Reused,
    /// It was already there, and has been brought up to date.
    Updated,
}

impl Repos {
    /// Makes sure that `repository` is checked out. `progress` gets git's progress lines.
    pub fn clone_repository(
        &self,
        repository: &Repository,
        request: &CloneRequest,
        progress: &dyn Fn(&str),
    ) -> Result<Cloned> {
        let remote = Url::parse(repository.clone_url()).ok();
        let transfer = match (&remote, repository.credentials()) {
            (Some(url), Some(credentials)) => {
                Transfer::new(progress).with_credentials(url, credentials)
            }
            _ => Transfer::new(progress),
        };
        self.obtain(repository, request, transfer)
            .map_err(|error| error.context(format_args!("cannot clone {}", repository.clone_url())))
    }

    fn obtain(
        &self,
        repository: &Repository,
        request: &CloneRequest,
        transfer: Transfer,
    ) -> Result<Cloned> {
        let turn = staging::Turn::wait(self, repository);
        if let Some(checkout) = existing::find(self, repository)? {
            if request.update {
                transfer.update(&checkout, &request.options)?;
            } else if request.options.branch.is_some() {
                log::warn!(
                    "{} is already there, and stays on its current branch",
                    checkout.path().display()
                );
            }
            let outcome = if request.update {
                Outcome::Updated
            } else {
                Outcome::Reused
            };
            return Ok(Cloned {
                path: checkout.path().to_owned(),
                outcome,
            });
        }

        let staging = Staging::create(self, repository, &turn)?;
        transfer.clone_into(
            repository.clone_url(),
            &staging.checkout(),
            &request.options,
        )?;
        if repository.is_workspace_git() {
            merge::into_directory(&staging.checkout(), repository.path(), request.force)?;
        } else {
            staging.publish(repository.path())?;
        }
        Ok(Cloned {
            path: repository.path().to_owned(),
            outcome: Outcome::Cloned,
        })
    }
}
