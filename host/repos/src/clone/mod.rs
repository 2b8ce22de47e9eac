//! Cloning to the canonical path. Repeating it is safe, and a clone that does not finish leaves no
//! checkout: git works in a hidden directory, which is renamed into place when it is done.

mod existing;
mod merge;
mod staging;

use std::path::PathBuf;

use paddock_common::{Reason, Result};
use paddock_git::{CloneOptions, Transfer};
use paddock_url::Url;
use serde::Serialize;

use crate::{Repos, Repository};
use existing::Existing;
pub(crate) use existing::{find as find_existing, in_any_letter_case, occupied, refuse_links};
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
    /// It was already there, and nothing has changed.
    Reused,
    /// It was already there, and its branch or a submodule has moved on.
    Updated,
    /// It was already there. Something new was fetched, but what is checked out has not changed.
    Fetched,
}

impl Repos {
    /// Makes sure that `repository` is checked out. `progress` gets git's progress lines.
    pub fn clone_repository(
        &self,
        repository: &Repository,
        request: &CloneRequest,
        progress: &dyn Fn(&str),
    ) -> Result<Cloned> {
        with_transfer(repository, progress, |transfer| {
            self.obtain(repository, request, transfer)
        })
        .map_err(|error| error.context(format_args!("cannot clone {}", repository.clone_url())))
    }

    fn obtain(
        &self,
        repository: &Repository,
        request: &CloneRequest,
        transfer: Transfer,
    ) -> Result<Cloned> {
        let options = &request.options;
        if let (Some(reference), Some(branch)) = (repository.reference(), &options.branch)
            && reference != branch
        {
            return Err(Reason::USAGE.error(format!(
                "both @{reference} and the branch {branch} are asked for; leave one out"
            )));
        }
        let turn = staging::Turn::wait(self, repository);
        if let Some(existing) = existing::find(self, repository)? {
            if let Some(wanted) = repository.reference().or(options.branch.as_deref()) {
                log::warn!(
                    "{} is already there, and is not switched to {wanted}",
                    existing.path.display()
                );
            }
            return Ok(Cloned {
                outcome: reuse(&existing, request, transfer)?,
                path: existing.path,
            });
        }

        let staging = Staging::create(self, repository, &turn)?;
        let url = repository.clone_url();
        match repository.reference() {
            Some(reference) => transfer.clone_at(url, reference, &staging.checkout(), options)?,
            None => transfer.clone_into(url, &staging.checkout(), options)?,
        }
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

/// Calls `act` with the way to reach `repository`, which has the credentials that its URL came with.
pub(crate) fn with_transfer<T>(
    repository: &Repository,
    progress: &dyn Fn(&str),
    act: impl FnOnce(Transfer) -> T,
) -> T {
    let remote = Url::parse(repository.clone_url()).ok();
    act(match (&remote, repository.credentials()) {
        (Some(url), Some(credentials)) => {
            Transfer::new(progress).with_credentials(url, credentials)
        }
        _ => Transfer::new(progress),
    })
}

fn reuse(existing: &Existing, request: &CloneRequest, transfer: Transfer) -> Result<Outcome> {
    if !request.update {
        return Ok(Outcome::Reused);
    }
    let mut updates = Vec::new();
    for checkout in &existing.checkouts {
        let update = transfer.update(checkout, &existing.remote, &request.options)?;
        for branch in &update.without_upstream {
            let path = checkout.path().display();
            log::warn!(
                "the branch {branch} of {path} has no upstream, or the remote has renamed or deleted that, so it stays where it is"
            );
        }
        for path in &update.spared_submodules {
            log::warn!(
                "the submodule {} has commits of yours checked out, and stays where it is",
                path.display()
            );
        }
        updates.push(update);
    }
    Ok(if updates.iter().any(|update| update.has_moved) {
        Outcome::Updated
    } else if updates.iter().any(|update| update.has_fetched) {
        Outcome::Fetched
    } else {
        Outcome::Reused
    })
}
