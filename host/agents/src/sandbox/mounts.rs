//! From a scope to the mounts that hold a process to it.

use std::path::{Path, PathBuf};

use paddock_common::{Dirs, Result, nofollow, store};
use paddock_fs::{Root, Scope};
use paddock_git::GitSettings;

use super::{
    git_data::{self, CleanupGuard},
    jail::{Jail, Mount},
};
use crate::Agent;

const TMP: &str = "/tmp";

pub(super) fn add(
    jail: &mut Jail,
    scope: &Scope,
    dirs: &Dirs,
    agent: Option<&Agent>,
    git_settings: &GitSettings,
) -> Result<CleanupGuard> {
    // Only what exists can be covered, so paddock's own directories are made first.
    for own in dirs.own().into_iter().filter(|own| {
        scope
            .roots()
            .iter()
            .any(|root| root.writable && store::real_path(own).starts_with(&root.path))
    }) {
        store::create_private_dir(own)?;
    }
    let areas = scope.areas()?;
    for Root { path, writable, .. } in &areas {
        jail.bind(
            nofollow::locate(path).map(std::fs::File::from)?,
            path,
            *writable,
        );
    }
    if areas.iter().any(|area| area.path.parent().is_none()) {
        jail.set_env("HOME", &dirs.home);
    }
    let cleanup = git_data::add(jail, scope, agent, git_settings)?;
    scope
        .hidden_paths()
        .iter()
        .filter(|path| store::real_path(path) == **path)
        .for_each(|path| jail.hide(path));
    pin_parents(jail)?;
    if let Some(playground) = scope
        .playground()
        .filter(|_| !jail.mounts.contains_key(Path::new(TMP)))
    {
        add_playground(jail, playground)?;
    }
    Ok(cleanup)
}

/// A mount point cannot be renamed, but a directory above it can, which would free its path. So
/// each directory between a writable mount and a mount inside it is made a mount point too.
fn pin_parents(jail: &mut Jail) -> Result<()> {
    let mut pins: Vec<PathBuf> = Vec::new();
    for path in jail.mounts.keys() {
        let parents: Vec<&Path> = path.ancestors().skip(1).collect();
        let nearest = parents
            .iter()
            .enumerate()
            .find_map(|(between, parent)| Some((between, jail.mounts.get(*parent)?)));
        if let Some((between, Mount::Bind(_, true))) = nearest {
            pins.extend(
                parents[..between]
                    .iter()
                    .filter(|parent| **parent != TMP)
                    .map(|parent| parent.to_path_buf()),
            );
        }
    }
    pins.into_iter().try_for_each(|pin| {
        nofollow::locate(&pin)
            .map(std::fs::File::from)
            .map(|directory| jail.bind(directory, &pin, true))
    })
}

/// A root that is itself under `/tmp` needs a place in the playground to be mounted on. Only the top
/// of that is made there, and checked to be no link, since an earlier command could have left one.
fn add_playground(jail: &mut Jail, playground: &Path) -> Result<()> {
    let tops: Vec<PathBuf> = jail
        .mounts
        .keys()
        .filter_map(|path| Some(path.strip_prefix(TMP).ok()?.iter().next()?.into()))
        .collect();
    for top in tops {
        nofollow::create_dir(&playground.join(&top))?;
        jail.mounts
            .entry(Path::new(TMP).join(top))
            .or_insert(Mount::Empty);
    }
    jail.bind(
        nofollow::locate(playground).map(std::fs::File::from)?,
        TMP.as_ref(),
        true,
    );
    Ok(())
}
