//! The files that a new workspace gets from the repository's own work tree.
//!
//! The lists and the links in both trees come from the repository, so no link is followed out of it.

use std::{
    collections::BTreeMap,
    fs::File,
    io,
    os::unix::fs::MetadataExt,
    path::{Component, Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow, store};
use paddock_fs::HidePatterns;
use paddock_git::Repository;

use crate::{Agent, hidden::take_hidden, workspace::digest_of_file};

/// Copies the files that the plan names, and returns their digests.
pub(super) fn copy_planned(
    agent: &Agent,
    repository: &Repository,
    hidden: &HidePatterns,
) -> Result<BTreeMap<PathBuf, Digest>> {
    let mut files = [
        repository.files_matching(&agent.plan.copy)?,
        repository.ignored_files_matching(&agent.plan.copy_ignored)?,
    ]
    .concat();
    let from = repository.path();
    take_hidden(hidden, from, &mut files);
    let mut copied = Vec::new();
    for path in files {
        match copy_one(from, &agent.path, &path) {
            Ok(is_copied) => copied.extend(is_copied.then_some(path)),
            Err(error) if *error.reason() == Reason::SYMLINK_ESCAPE => {
                log::warn!("not copied: {error}")
            }
            Err(error) => return Err(error),
        }
    }
    // A link such as `.env -> .env.dev` is of no use without its file, so it gets that one's content.
    for path in copied.iter().filter(|path| !agent.path.join(path).exists()) {
        let real = store::real_path(&from.join(path));
        let may_be_copied = real
            .strip_prefix(from)
            .is_ok_and(|file| !hidden.hides(file, false));
        if may_be_copied && real.is_file() {
            nofollow::remove_file(&agent.path.join(path))?;
            copy_content(nofollow::open_file(&real)?, &agent.path.join(path))?;
        }
    }
    // A record is JSON, which has no other names than UTF-8.
    let recorded = copied.into_iter().filter(|path| path.to_str().is_some());
    Ok(recorded
        .filter_map(|path| digest_of_file(&agent.path.join(&path)).map(|digest| (path, digest)))
        .collect())
}

/// Makes each of `paths` in the workspace what it is in the repository's work tree.
pub(super) fn copy_uncommitted(
    agent: &Agent,
    repository: &Repository,
    paths: &[PathBuf],
) -> Result<()> {
    let is_directory = |path: &Path| nofollow::metadata(path).is_some_and(|found| found.is_dir());
    let paths: Vec<PathBuf> = paths
        .iter()
        .map(|path| path.components().collect())
        .collect();
    for path in paths.iter().map(|path| agent.path.join(path)) {
        if nofollow::metadata(&path).is_some_and(|found| !found.is_dir()) {
            nofollow::remove_file(&path)?;
        }
    }
    for path in &paths {
        let original = repository.path().join(path);
        let copy = agent.path.join(path);
        match nofollow::metadata(&original) {
            None => {}
            Some(found) if found.is_dir() && original.join(".git").exists() => {
                log::warn!(
                    "not taken along: {} is a repository of its own",
                    path.display()
                );
            }
            Some(found) if found.is_dir() => {}
            Some(found) => {
                // A file has taken the place of a directory, whose own files are gone by now.
                if is_directory(&copy) {
                    store::remove_tree(&copy)?;
                }
                if found.is_symlink() {
                    nofollow::create_link(&copy, &original.read_link().cannot("read", &original)?)?;
                } else if found.is_file() {
                    copy_content(nofollow::open_file(&original)?, &copy)?;
                }
            }
        }
    }
    Ok(())
}

/// False if it is neither a file nor a link, or the workspace has it already.
fn copy_one(from: &Path, to: &Path, path: &Path) -> Result<bool> {
    let original = from.join(path);
    match nofollow::metadata(&original) {
        Some(found) if found.is_file() => {
            copy_content(nofollow::open_file(&original)?, &to.join(path))
        }
        Some(found) if found.is_symlink() => {
            let target = original.read_link().cannot("read", &original)?;
            if leads_out(path, &target) {
                return Err(Reason::SYMLINK_ESCAPE.error(format!(
                    "the link {} leads out of the repository",
                    path.display()
                )));
            }
            // An absolute link within the repository is to lead to the workspace's own file.
            let target = target
                .strip_prefix(from)
                .map_or_else(|_| target.clone(), |inside| to.join(inside));
            nofollow::create_link(&to.join(path), &target)
        }
        _ => Ok(false),
    }
}

/// False if something is at `to` already.
fn copy_content(mut original: File, to: &Path) -> Result<bool> {
    let mode = original.metadata().cannot("copy to", to)?.mode() & 0o777;
    let Some(mut copy) = nofollow::create_file(to, mode)? else {
        return Ok(false);
    };
    io::copy(&mut original, &mut copy).cannot("copy to", to)?;
    Ok(true)
}

/// Whether a relative link at `path` goes above the top of its tree. From a workspace, it would lead to
/// the other workspaces.
fn leads_out(path: &Path, target: &Path) -> bool {
    let step = |depth: usize, part| match part {
        Component::ParentDir => depth.checked_sub(1),
        Component::Normal(_) => Some(depth + 1),
        _ => Some(depth),
    };
    target.is_relative()
        && target
            .components()
            .try_fold(path.iter().count() - 1, step)
            .is_none()
}
