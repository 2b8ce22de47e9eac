use std::path::PathBuf;

use paddock_common::{Result, parallel};
use paddock_git::{Checkout, Status};

use crate::{Filter, Found, Repos, Resolver};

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
    /// Asks git about each checkout that passes `filter`, several at once. Nothing is fetched. A bare
    /// repository is followed by the worktrees in its folder.
    pub fn status(&self, filter: &Filter) -> Result<Vec<CheckoutStatus>> {
        let mut checkouts = Vec::new();
        for found in self.list(filter, false)? {
            let inside = Checkout::all_at(&found.path).into_iter();
            checkouts.extend(inside.map(|checkout| (checkout, found.clone())));
        }
        let mut resolver = self.resolver()?;
        let mut all = Vec::new();
        let ask =
            |(checkout, found): &(Checkout, Found)| (checkout.clone(), statuses(checkout, found));
        // git mostly waits for the disk.
        let jobs = parallel::cores() * 2;
        parallel::map_in_order(
            &checkouts,
            jobs,
            ask,
            |(checkout, mut rows)| -> Result<()> {
                rows[0].belongs_at = self.rightful_place(&checkout, &mut resolver);
                all.extend(rows);
                Ok(())
            },
        )?;
        Ok(all)
    }

    /// Where `checkout` belongs, if that is somewhere else.
    fn rightful_place(&self, checkout: &Checkout, resolver: &mut Resolver) -> Option<PathBuf> {
        let directories = checkout.directories().ok()?;
        if directories.own != directories.common {
            return None;
        }
        let below = checkout.path().strip_prefix(self.layout.base()).ok()?;
        let repository = resolver
            .identify(&self.origins(checkout).ok()?, below)
            .ok()?;
        (!repository.is_at(below)).then(|| repository.path().to_owned())
    }
}

/// The checkout's own status, and then those of a bare repository's worktrees.
fn statuses(checkout: &Checkout, found: &Found) -> Vec<CheckoutStatus> {
    let row = |tree: &Checkout, status: Result<Status>| CheckoutStatus {
        found: Found {
            path: tree.path().to_owned(),
            ..found.clone()
        },
        status: status.map_err(|error| error.context(tree.path().display())),
        belongs_at: None,
    };
    let status = checkout.status();
    // The walk goes on below an organisation's directory, and finds its worktrees itself.
    let has_worktrees =
        status.as_ref().is_ok_and(|status| status.is_bare) && !found.is_workspace_git;
    let mut rows = vec![row(checkout, status)];
    if has_worktrees {
        match checkout.working_trees() {
            Ok(trees) => rows.extend(trees.iter().map(|tree| row(tree, tree.status()))),
            Err(error) => rows = vec![row(checkout, Err(error))],
        }
    }
    rows
}
