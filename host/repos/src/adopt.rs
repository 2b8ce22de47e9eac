use std::{
    fs, io,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_git::{Checkout, GitLink};

use crate::{
    Repos,
    clone::{in_any_letter_case, occupied, refuse_links},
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
    /// As they are before the move.
    links: Vec<GitLink>,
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
        let directories = checkout.directories()?;
        if directories.own != directories.common || !directories.own.starts_with(&from) {
            return Err(unfit(
                "it is a linked worktree or a submodule; adopt its main checkout",
            ));
        }
        let base = store::real_path(self.layout.base());
        let below = from.strip_prefix(base).unwrap_or(Path::new(""));
        let repository = self
            .resolver()?
            .identify(&self.origins(&checkout)?, below)?;
        if repository.is_at(below) {
            return Ok(Adoption {
                path: from.clone(),
                from,
                worktrees: Vec::new(),
                is_misplaced: false,
                links: Vec::new(),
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
        if let Some(twin) = in_any_letter_case(self, &repository).next() {
            return Err(occupied(&twin.path, "already a checkout of it"));
        }
        let worktrees = checkout
            .linked_worktrees()?
            .iter()
            .map(|worktree| after_move(worktree, &from, &path))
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
            links: checkout.git_links()?,
        })
    }
}

impl Adoption {
    /// Moves the checkout in one step, and reconnects its linked worktrees and its submodules.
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
        let real = store::real_path(&self.path);
        for link in &self.links {
            link.reconnect(|path| after_move(path, &self.from, &real))?;
        }
        match Checkout::at(&self.path) {
            Some(checkout) if !self.worktrees.is_empty() => {
                checkout.repair_worktrees(&self.worktrees)
            }
            _ => Ok(()),
        }
    }
}

/// Where `path` is once the directory `from` has become `to`.
fn after_move(path: &Path, from: &Path, to: &Path) -> PathBuf {
    match path.strip_prefix(from) {
        Ok(inside) => to.iter().chain(inside).collect(),
        Err(_) => path.to_owned(),
    }
}
