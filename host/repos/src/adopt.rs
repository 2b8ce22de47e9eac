use std::{
    fs, io,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_git::Checkout;

use crate::{
    Repos,
    clone::{occupied, refuse_links},
};

/// A move of a checkout to its canonical path, checked but not yet made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Adoption {
    /// Where the checkout is.
    pub from: PathBuf,
    /// Where it belongs.
    pub path: PathBuf,
    /// Its linked worktrees, where they will be afterwards.
    pub worktrees: Vec<PathBuf>,
    /// Whether there is anything to move.
    pub is_misplaced: bool,
}

impl Repos {
    /// Works out where the checkout at `path` belongs, and refuses if that place is taken.
    pub fn plan_adoption(&self, path: &Path) -> Result<Adoption> {
        let from = self.real_path(path)?;
        self.plan(from)
            .map_err(|error| error.context(format_args!("cannot adopt {}", path.display())))
    }

    fn plan(&self, from: PathBuf) -> Result<Adoption> {
        let unfit = |why| Reason::NOT_A_REPOSITORY.error(why);
        let checkout =
            Checkout::at(&from).ok_or_else(|| unfit("it is not the top of a git checkout"))?;
        if !from.join(".git").is_dir() {
            return Err(unfit(
                "it is a linked worktree or a submodule; adopt its main checkout",
            ));
        }
        let origin = self
            .origin(&checkout)?
            .ok_or_else(|| unfit("it has no origin to say where it belongs"))?;
        let repository = self.resolver()?.resolve_origin(&origin)?;
        if from
            .strip_prefix(store::real_path(self.layout.base()))
            .is_ok_and(|below| repository.is_at(below))
        {
            return Ok(Adoption {
                path: from.clone(),
                from,
                worktrees: Vec::new(),
                is_misplaced: false,
            });
        }

        let path = repository.path().to_owned();
        refuse_links(self, &path)?;
        if store::real_path(&path).starts_with(&from) {
            return Err(Reason::PATH_OCCUPIED.error(format!(
                "it belongs at {}, inside itself; move it somewhere else first",
                path.display()
            )));
        }
        if fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(occupied(&path, "already taken"));
        }
        let after_move = |worktree: PathBuf| {
            worktree
                .strip_prefix(&from)
                .map(|inside| path.join(inside))
                .unwrap_or(worktree)
        };
        let worktrees = checkout
            .linked_worktrees()?
            .into_iter()
            .map(after_move)
            .collect();
        if self
            .links
            .profile_of(&from)
            .is_some_and(|profile| self.links.profile_of(&store::real_path(&path)) != Some(profile))
        {
            log::warn!(
                "the link that gives {} its profile does not cover {}; see `paddock link`",
                from.display(),
                path.display()
            );
        }
        Ok(Adoption {
            from,
            path,
            worktrees,
            is_misplaced: true,
        })
    }
}

impl Adoption {
    /// Moves the checkout in one step, and reconnects its linked worktrees.
    pub fn carry_out(&self) -> Result<()> {
        if !self.is_misplaced {
            return Ok(());
        }
        let parent = self.path.parent().unwrap_or(&self.path);
        fs::create_dir_all(parent)
            .cannot("create", parent)
            .map_err(|error| {
                Reason::ROOT_UNWRITABLE.error(format!("{error}; see `paddock init`"))
            })?;
        // A directory's rename replaces nothing but an empty directory.
        match fs::rename(&self.from, &self.path) {
            Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
                let from = self.from.display();
                let path = self.path.display();
                return Err(Reason::IO_FAILED.error(format!(
                    "{from} is on another file system than {path}; move it there with mv, then run `git worktree repair` in it"
                )));
            }
            moved => moved.cannot("move", &self.from)?,
        }
        match Checkout::at(&self.path) {
            Some(checkout) if !self.worktrees.is_empty() => {
                checkout.repair_worktrees(&self.worktrees)
            }
            _ => Ok(()),
        }
    }
}
