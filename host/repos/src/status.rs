use std::path::PathBuf;

use paddock_common::{Result, parallel};
use paddock_git::{Checkout, Status};

use crate::{Filter, Found, Repos};

/// The state of one git checkout under the root.
#[derive(Debug)]
#[non_exhaustive]
pub struct CheckoutStatus {
    /// Which one.
    pub found: Found,
    /// What git says, or why it could not.
    pub status: Result<Status>,
    /// Its canonical path, if it is somewhere else. A linked worktree may be anywhere.
    pub belongs_at: Option<PathBuf>,
}

impl Repos {
    /// Asks git about each checkout that passes `filter`, several at once. Nothing is fetched.
    pub fn status(&self, filter: &Filter) -> Result<Vec<CheckoutStatus>> {
        let checkouts: Vec<_> = self
            .list(filter, false)?
            .into_iter()
            .filter_map(|found| Some((Checkout::at(&found.path)?, found)))
            .collect();
        let mut resolver = self.resolver()?;
        let mut all = Vec::new();
        let ask = |(checkout, found): &(Checkout, Found)| {
            (checkout.status(), checkout.clone(), found.clone())
        };
        // git mostly waits for the disk.
        parallel::map_in_order(
            &checkouts,
            parallel::cores() * 2,
            ask,
            |(status, checkout, found)| -> Result<()> {
                let is_main = checkout
                    .directories()
                    .is_ok_and(|directories| directories.own == directories.common);
                let origin = self.origin(&checkout).ok().flatten().filter(|_| is_main);
                let repository = origin.and_then(|origin| resolver.resolve_origin(&origin).ok());
                let below = found
                    .path
                    .strip_prefix(self.layout.base())
                    .unwrap_or(&found.path);
                let belongs_at = repository
                    .filter(|repository| !repository.is_at(below))
                    .map(|repository| repository.path().to_owned());
                all.push(CheckoutStatus {
                    status: status.map_err(|error| error.context(found.path.display())),
                    found,
                    belongs_at,
                });
                Ok(())
            },
        )?;
        Ok(all)
    }
}
