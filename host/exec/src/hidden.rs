//! Keeping a command from hidden files, and its git from stumbling over them.
//!
//! A hidden file is covered by one that cannot be opened. git passes over an untracked one because it is
//! told to ignore it, and over a tracked one because of a mark in the index.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use paddock_common::{Dirs, Result, text::list_paths};
use paddock_fs::{HidePatterns, Scope};
use paddock_git::{Checkout, Repository, Source};
use paddock_sandbox::{Rule, Spec};

use crate::{Marks, SyncedGit, own_checkout, user_settings};

const NAMES_SHOWN: usize = 5;

/// Covers what is now hidden in the scope's roots, and returns those places. It comes after every grant.
pub(super) fn cover(spec: &mut Spec, scope: &Scope) -> Result<Vec<PathBuf>> {
    let root = scope.project_root();
    let mut covered = Vec::new();
    for place in scope.find_hidden()? {
        // A link may lead to what the command does not see anyway, or to all that it has.
        let is_needed = root.starts_with(&place) && !scope.hides(&place, true);
        if spec.access_to(&place).is_none() || is_needed {
            continue;
        }
        let stays = |path: &Path| root.starts_with(&place) && path.starts_with(root);
        spec.rules
            .retain(|path, _| !path.starts_with(&place) || stays(path));
        spec.set_rule(&place, Rule::Hide);
        covered.push(place);
    }
    Ok(covered)
}

/// Marks the hidden files that git tracks, in an agent's repositories or else in the user's own checkout.
pub(super) fn mark_tracked(
    spec: &mut Spec,
    scope: &Scope,
    covered: &[PathBuf],
    git: Option<&mut Box<dyn SyncedGit>>,
    dirs: &Dirs,
) -> Result<Vec<Marks>> {
    let checkouts = match &git {
        Some(git) => git.checkouts(),
        None => own_checkouts(scope, covered, dirs),
    };
    let mut marks = Vec::new();
    for (git_dir, top) in checkouts {
        if covered.is_empty() && !Marks::are_left(dirs, &git_dir) {
            continue;
        }
        let is_hidden = |path: &Path| {
            let path = top.join(path);
            path.ancestors().any(|place| {
                covered
                    .binary_search_by(|found| found.as_path().cmp(place))
                    .is_ok()
            })
        };
        match Marks::set(dirs, &git_dir, is_hidden) {
            Ok(set) => marks.extend(set),
            Err(error) => log::warn!("git will take the hidden files for changed ones: {error}"),
        }
    }
    if !marks.is_empty() {
        // In a sparse checkout, git would take the mark off each file that its patterns include.
        user_settings::override_setting(spec, "core.sparseCheckout", "false");
        if let Some(git) = git {
            git.refresh()?;
        }
    }
    Ok(marks)
}

/// The git directory and the top of the checkout at the project root, and of the submodules in it that
/// have something covered.
fn own_checkouts(scope: &Scope, covered: &[PathBuf], dirs: &Dirs) -> Vec<(PathBuf, PathBuf)> {
    let root = scope.project_root();
    let git_dir_at = |top: &Path| {
        Checkout::at(top)?
            .directories()
            .ok()?
            .own
            .canonicalize()
            .ok()
    };
    let has_marks = git_dir_at(root).is_some_and(|git_dir| Marks::are_left(dirs, &git_dir));
    if covered.is_empty() && !has_marks {
        return Vec::new();
    }
    let Some(own) =
        own_checkout::git_directories(root, &scope.git_settings()).map(|found| found.own)
    else {
        return Vec::new();
    };
    let above_covered = covered.iter().flat_map(|place| place.ancestors().skip(1));
    let tops: BTreeSet<&Path> = above_covered
        .filter(|top| top.starts_with(root))
        .chain([root])
        .collect();
    let with_git_dir = |top: &Path| {
        let git_dir = git_dir_at(top)?;
        (top == root || git_dir.starts_with(own.join("modules"))).then(|| (git_dir, top.to_owned()))
    };
    tops.into_iter().filter_map(with_git_dir).collect()
}

/// `of_user`, an ignore file, with rules for all that is hidden. `None` if nothing is.
pub(super) fn ignore_rules(scope: &Scope, covered: &[PathBuf], of_user: &[u8]) -> Option<Vec<u8>> {
    let patterns = scope
        .hide_patterns()
        .map(HidePatterns::lines)
        .unwrap_or_default();
    if patterns.is_empty() && covered.is_empty() {
        return None;
    }
    // A `!` among the patterns must not take back a rule of the user's, so they come first.
    let mut rules = patterns.join("\n").into_bytes();
    rules.push(b'\n');
    rules.extend(
        of_user
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(of_user),
    );
    for place in covered {
        let Ok(relative) = place.strip_prefix(scope.project_root()) else {
            continue;
        };
        rules.extend(b"\n/");
        for &byte in relative.as_os_str().as_encoded_bytes() {
            match byte {
                b'\n' | b'\r' => rules.push(b'?'),
                b'\\' | b'*' | b'?' | b'[' | b' ' => rules.extend([b'\\', byte]),
                _ => rules.push(byte),
            }
        }
    }
    rules.push(b'\n');
    Some(rules)
}

/// Warns if git tracks a file that `scope` hides, since its history shows that file anyway.
pub fn warn_of_tracked_hidden(scope: &Scope) {
    if scope.hide_patterns().is_none() {
        return;
    }
    let mut tracked = Vec::new();
    for root in scope.roots() {
        let Some(repository) = Repository::around(&root.path) else {
            continue;
        };
        let entries = repository
            .directories()
            .and_then(|found| Source::new(&found.own).index());
        for entry in entries.unwrap_or_default() {
            let path = repository.path().join(&entry.path);
            if scope.hides(&path, entry.is_submodule()) {
                tracked.push(
                    path.strip_prefix(scope.project_root())
                        .unwrap_or(&path)
                        .to_owned(),
                );
            }
        }
    }
    tracked.sort();
    tracked.dedup();
    if !tracked.is_empty() {
        log::warn!(
            "git tracks the hidden {}, so its history shows that content anyway",
            list_paths(&tracked, NAMES_SHOWN)
        );
    }
}
