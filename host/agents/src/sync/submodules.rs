//! Finding a link's submodules, and keeping git outside away from the agent's settings in them.
//!
//! git goes into each submodule of the index, and obeys whatever its `.git` leads to. So that has to be
//! a file which names a directory among the outer `modules`, where only Paddock and the user write.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Component, Path, PathBuf},
};

use paddock_common::{Error, IoContext, Reason, Result, nofollow, store};
use paddock_exec::set_aside;
use paddock_git::{ObjectFormat, Setting, git_dirs_in, is_id, render};

use super::{Link, Role, free_name, naming::clashes};

/// The links of the submodules of `parent`, whose index has `gitlinks`. Each `.git` in those is made safe.
pub(super) fn find(parent: &Link, gitlinks: &[PathBuf], problems: &mut Vec<Error>) -> Vec<Link> {
    let mut names: BTreeSet<String> = git_dirs_in(&parent.outer.join("modules"))
        .into_iter()
        .collect();
    for name in git_dirs_in(&parent.inner.join("modules")) {
        // A directory inside another's could take the place of that one's hooks.
        if !names.contains(&name) && clashes(&name, 0, &names) {
            problems
                .push(Reason::GIT_FAILED.error(format!("the submodule {name:?} overlaps another")));
        } else {
            names.insert(name);
        }
    }
    let mut work_trees = BTreeMap::new();
    for (top, path) in parent
        .work_tree
        .iter()
        .flat_map(|top| gitlinks.iter().map(move |path| (top, path)))
    {
        match make_safe(parent, &top.join(path), path, &mut names) {
            Ok(name) => work_trees.extend(name.map(|name| (name, top.join(path)))),
            Err(error) => problems.push(error),
        }
    }
    let mut links = Vec::new();
    for name in names {
        let outer = parent.outer.join("modules").join(&name);
        let link = Link {
            role: Role::Submodule,
            key: Path::new(&parent.key)
                .join("modules")
                .join(&name)
                .to_string_lossy()
                .into_owned(),
            inner: parent.inner.join("modules").join(&name),
            common: outer.clone(),
            outer,
            work_tree: work_trees.remove(&name),
        };
        match make_outer(&link) {
            Ok(true) => links.push(link),
            Ok(false) => {}
            Err(error) => problems.push(link.describe(error)),
        }
    }
    links
}

/// Returns the name of the submodule that is checked out at `work_tree`, if one is.
fn make_safe(
    parent: &Link,
    work_tree: &Path,
    path: &Path,
    names: &mut BTreeSet<String>,
) -> Result<Option<String>> {
    let dot_git = work_tree.join(".git");
    let Some(found) = nofollow::metadata(&dot_git) else {
        return Ok(None);
    };
    let modules = parent.outer.join("modules");
    let name = if found.is_dir() {
        absorb(parent, &dot_git, path, names)
    } else {
        let target = read_pointer(&dot_git).unwrap_or_default();
        if let Some(name) = names
            .iter()
            .find(|name| leads_straight_to(work_tree, &target, &modules.join(name)))
        {
            return Ok(Some(name.clone()));
        }
        // The repository has been moved since this was written.
        names
            .iter()
            .find(|name| target.ends_with(Path::new("modules").join(name)))
            .cloned()
    };
    match &name {
        Some(name) => {
            let pointer = [
                b"gitdir: ",
                modules.join(name).as_os_str().as_bytes(),
                b"\n",
            ]
            .concat();
            nofollow::replace(&dot_git, 0o666, pointer.as_slice())?;
        }
        None => {
            let kept = set_aside(&dot_git)?;
            log::warn!(
                "{} would give your git the agent's settings, so it is now {}",
                dot_git.display(),
                kept.display()
            );
        }
    }
    Ok(name)
}

/// Moves an embedded repository among the inner `modules`, as `git submodule absorbgitdirs` does.
fn absorb(
    parent: &Link,
    dot_git: &Path,
    path: &Path,
    names: &mut BTreeSet<String>,
) -> Option<String> {
    let name = free_name("", &path.to_string_lossy(), names);
    nofollow::rename(dot_git, &parent.inner.join("modules").join(&name)).ok()?;
    names.insert(name.clone());
    Some(name)
}

fn read_pointer(dot_git: &Path) -> Option<PathBuf> {
    let text = nofollow::read(dot_git, 8 << 10).ok()??;
    let line = text.strip_prefix(b"gitdir: ")?;
    Some(OsStr::from_bytes(line.strip_suffix(b"\n").unwrap_or(line)).into())
}

/// Whether `target` goes up from the real path `start` and then down to the real path `end`. On any
/// other way, there could be a link of the agent's.
fn leads_straight_to(start: &Path, target: &Path, end: &Path) -> bool {
    let steps_up = target
        .components()
        .take_while(|part| *part == Component::ParentDir)
        .count();
    let rest: PathBuf = target.components().skip(steps_up).collect();
    start
        .ancestors()
        .nth(steps_up)
        .is_some_and(|turn| turn.join(rest) == end)
}

/// Makes the outer directory of a submodule that was cloned inside. False if that has no commit yet.
fn make_outer(link: &Link) -> Result<bool> {
    let outer = &link.outer;
    if !outer.join("HEAD").exists() {
        let Some(commit) = link.head_commit() else {
            return Ok(false);
        };
        for directory in ["objects/pack", "objects/info", "refs"] {
            fs::create_dir_all(outer.join(directory)).cannot("create", outer)?;
        }
        // A relative path in the user's own settings would lead to the agent's files.
        let hooks = render(&[Setting::new(
            "core.hooksPath",
            outer.join("hooks").to_string_lossy(),
        )]);
        let config = format!("{}{hooks}", ObjectFormat::of(&commit).config());
        store::write_shared(&outer.join("config"), config.as_bytes())?;
        store::write_shared(&outer.join("HEAD"), b"ref: refs/heads/unborn\n")?;
    }
    copy_shallow_commits(link).map(|()| true)
}

/// A shallow clone's commits can only come out if the outer side knows that they lack their parents.
fn copy_shallow_commits(link: &Link) -> Result<()> {
    let read = |git_dir: &Path| -> Result<BTreeSet<String>> {
        let bytes = nofollow::read(&git_dir.join("shallow"), 16 << 20)?.unwrap_or_default();
        Ok(String::from_utf8_lossy(&bytes)
            .lines()
            .filter(|id| is_id(id))
            .map(|id| format!("{id}\n"))
            .collect())
    };
    let inner = read(&link.inner)?;
    let outer = read(&link.outer)?;
    if inner.is_subset(&outer) {
        return Ok(());
    }
    let all: String = inner.union(&outer).map(String::as_str).collect();
    store::write_shared(&link.outer.join("shallow"), all.as_bytes())
}
