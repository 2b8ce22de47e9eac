//! Removing a checkout without losing work.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_git::Checkout;

use crate::{
    Filter, Found, Repos,
    clone::{STAGING_PREFIX, find_existing},
};

/// The removal of a checkout, checked but not yet made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Removal {
    /// The checkout's real path.
    pub path: PathBuf,
    /// What would be lost with it, each kind as a phrase.
    pub work: Vec<String>,
    base: PathBuf,
}

impl Repos {
    /// Finds the checkout that `target` names, by a path or a URL, and looks for work in it that
    /// exists nowhere else. Only a git checkout under the root, with no other inside it, can go.
    pub fn plan_removal(&self, target: &str) -> Result<Removal> {
        self.plan_to_remove(target).map_err(|error| {
            error.context(format_args!(
                "cannot remove {}",
                paddock_url::redact(target)
            ))
        })
    }

    fn plan_to_remove(&self, target: &str) -> Result<Removal> {
        let unfit = |why| Reason::NOT_A_REPOSITORY.error(why);
        let path = store::real_path(&self.path_named_by(target)?);
        let base = store::real_path(self.layout.base());
        let real = |found: &Found| {
            let below = found.path.strip_prefix(self.layout.base()).ok()?;
            Some(base.join(below))
        };
        let all = self.list(&Filter::default(), false)?;
        let mut inside = all
            .iter()
            .filter_map(real)
            .filter(|found| found.starts_with(&path));
        // The list is sorted, so a checkout comes before those inside it.
        let checkout = Checkout::at(&path)
            .filter(|_| inside.next().as_ref() == Some(&path))
            .ok_or_else(|| unfit("it is not the top of a git checkout under the root"))?;
        if let Some(other) = inside.next() {
            let message = format!(
                "it holds the checkout {}; remove that first",
                other.display()
            );
            return Err(Reason::PATH_OCCUPIED.error(message));
        }
        let directories = checkout.directories()?;
        if directories.own != directories.common {
            return Err(unfit("it is a linked worktree; use `git worktree remove`"));
        }
        // What git cannot read may hold anything.
        let work = checkout
            .unsaved_work()
            .unwrap_or_else(|error| vec![format!("content that cannot be checked ({error})")]);
        Ok(Removal { path, work, base })
    }

    /// A path has to look like one, so that `owner/repo` means the same in every directory.
    fn path_named_by(&self, target: &str) -> Result<PathBuf> {
        let is_one_name = !target.trim_end_matches('/').contains(['/', ':']);
        if is_one_name || target.starts_with(['/', '.', '~']) {
            return self.real_path(Path::new(target));
        }
        let repository = self.resolver()?.resolve(target)?;
        let path = repository.path();
        if Checkout::at(path).is_some() {
            return Ok(path.to_owned());
        }
        match find_existing(self, &repository)? {
            Some(existing) => Ok(existing.path),
            None => Err(Reason::NOT_A_REPOSITORY.error(format!(
                "there is no checkout at {}; to give a path, start it with ./",
                path.display()
            ))),
        }
    }
}

impl Removal {
    /// Fails if the checkout holds work that exists nowhere else.
    pub fn refuse_if_work(&self) -> Result<()> {
        if self.work.is_empty() {
            return Ok(());
        }
        Err(Reason::CHECKOUT_HAS_WORK.error(format!(
            "{} was not removed, since it has {}; save that, or pass --force to lose it",
            self.path.display(),
            self.work.join(", ")
        )))
    }

    /// Deletes the checkout with whatever it holds, and the parents that this leaves empty.
    pub fn carry_out(&self) -> Result<()> {
        // It is hidden first, so that an interrupted removal leaves no half of a checkout.
        let name = format!("{STAGING_PREFIX}removed-{}", store::random_hex(6)?);
        let hidden = self.path.with_file_name(name);
        fs::rename(&self.path, &hidden).cannot("remove", &self.path)?;
        store::remove_tree(&hidden)?;
        let parents = self.path.ancestors().skip(1);
        let _ = parents
            .take_while(|parent| *parent != self.base)
            .try_for_each(fs::remove_dir);
        Ok(())
    }
}
