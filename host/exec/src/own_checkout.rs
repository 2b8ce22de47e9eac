//! git in the user's own checkout. Its data is a part of the grant, but for what git runs or obeys.

use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow, store};
use paddock_fs::Scope;
use paddock_git::{Checkout, Directories, LFS_OBJECTS, Settings, Source, object_stores};
use paddock_grant::Right;
use paddock_sandbox::{Access, Spec};

use crate::pinned::PinnedPaths;

/// In a git directory, what makes git run something, and what belongs to other checkouts.
const FIXED_DIRECTORIES: [&str; 3] = ["hooks", "modules", "worktrees"];
/// These say where git finds its settings and its worktree.
const POINTERS: [&str; 3] = ["commondir", "config.worktree", "gitdir"];
/// A command that could write this would be granted any repository's objects the next time.
const ALTERNATES: &str = "objects/info/alternates";

/// Lets git work in the scope's project root. `settings` are the ones that apply there.
pub(super) fn grant(
    spec: &mut Spec,
    scope: &Scope,
    settings: &Settings,
    pinned: &mut PinnedPaths,
) -> Result<()> {
    let root = scope.project_root();
    let Some(Directories { own, common, .. }) = git_directories(root, settings) else {
        if root.join(".git").symlink_metadata().is_err() {
            pinned.protect(spec, &root.join(".git").join(ALTERNATES));
        }
        return Ok(());
    };
    for store in borrowed_stores(&common) {
        if spec.access_to(&store).is_none() {
            spec.grant(store, Access::Read);
        }
    }
    // The key is not in the sandbox.
    let overrides: Vec<_> = settings
        .repository_signing()
        .map(|key| format!("'{key}=false'"))
        .collect();
    if !overrides.is_empty() {
        spec.set_env("GIT_CONFIG_PARAMETERS", overrides.join(" "));
    }

    if !can_write(scope, &own) {
        spec.grant(&common, Access::Read);
        return Ok(());
    }
    spec.grant(&common, Access::Write);
    for path in FIXED_DIRECTORIES.map(|name| common.join(name)) {
        if !path.is_symlink() {
            nofollow::create_dir(&path)?;
        }
        pinned.protect(spec, &path);
    }
    for path in ["config", ALTERNATES].map(|name| common.join(name)) {
        // An empty one does no harm, and only what exists can be made read-only.
        if store::real_path(&path) == path {
            nofollow::create_file(&path, 0o666)?;
        }
        pinned.protect(spec, &path);
    }
    spec.grant(&own, Access::Write);
    for git_dir in [&common, &own] {
        for name in POINTERS.into_iter().chain(["modules"]) {
            pinned.protect(spec, &git_dir.join(name));
        }
    }
    Ok(())
}

/// What [`grant`] adds outside the roots, such as the main repository of a linked worktree.
pub(super) fn beyond_the_scope(scope: &Scope) -> Vec<Right> {
    let found = git_directories(scope.project_root(), &scope.git_settings());
    let Some(Directories { own, common, .. }) = found else {
        return Vec::new();
    };
    let borrowed = borrowed_stores(&common)
        .into_iter()
        .map(|store| (store, false));
    let roots = scope.roots();
    let is_granted = |path: &Path, writable: bool| {
        roots
            .iter()
            .any(|root| path.starts_with(&root.path) && (root.writable || !writable))
    };
    [(common.clone(), can_write(scope, &own))]
        .into_iter()
        .chain(borrowed)
        .filter(|(path, writable)| !is_granted(path, *writable))
        .map(|(path, writable)| Right::Root { path, writable })
        .collect()
}

/// The stores of objects and of LFS content that the git directory `common` borrows from.
fn borrowed_stores(common: &Path) -> Vec<PathBuf> {
    let lenders = object_stores(common).into_iter().skip(1);
    lenders
        .flat_map(|lender| [lender.with_file_name(LFS_OBJECTS), lender])
        .filter(|store| nofollow::metadata(store).is_some_and(|found| found.is_dir()))
        .collect()
}

/// An agent's worktree is changed only through the agent's own git directory.
fn can_write(scope: &Scope, git_dir: &Path) -> bool {
    let lock = fs::read_to_string(git_dir.join("locked"));
    let is_an_agents = lock.is_ok_and(|why| why.trim_end() == Source::LOCK_REASON);
    access_to_git(scope) == Access::Write && !is_an_agents
}

/// The git directories of the checkout at `root`. A command may have written a `.git` file or link, so
/// that counts only if it stays inside, or if the repository names this checkout in return.
pub(super) fn git_directories(root: &Path, settings: &Settings) -> Option<Directories> {
    let mut found = Checkout::at(root)?.directories().ok()?;
    found.own = found.own.canonicalize().ok()?;
    found.common = found.common.canonicalize().ok()?;
    let Directories { own, common, .. } = &found;
    let is_inside = own.starts_with(root) && common.starts_with(root) && common != root;
    let is_worktree = own.parent() == Some(&common.join("worktrees"))
        && Checkout::of_registration(own).as_deref() == Some(root);
    let named = settings.get_in_file("core.worktree", &own.join("config"));
    let is_submodule =
        own == common && named.is_some_and(|path| store::real_path(&own.join(path)) == root);
    (own.is_dir() && (is_inside || is_worktree || is_submodule)).then_some(found)
}

/// git's own error would only say that there is no repository.
pub(super) fn warn_if_out_of_sight(spec: &Spec, argv: &[impl AsRef<OsStr>]) {
    let is_git = |word: &str| word == "git" || word.ends_with("/git");
    let runs_git = argv.iter().any(|argument| {
        argument
            .as_ref()
            .to_string_lossy()
            .split([' ', '\t', '\n', ';', '&', '|', '('])
            .any(is_git)
    });
    if runs_git
        && let Some(checkout) = Checkout::around(&spec.start_in)
        && spec.access_to(checkout.path()).is_none()
    {
        log::warn!(
            "git cannot see its repository from here; to grant the whole checkout, add --dir {}",
            checkout.path().display()
        );
    }
}

/// Whoever may change a file may commit it.
pub(super) fn access_to_git(scope: &Scope) -> Access {
    if scope.allows_writing_in(scope.project_root()) {
        Access::Write
    } else {
        Access::Read
    }
}
