//! Disarming what a command has left for the user's own git to run.
//!
//! A repository that a command makes inside a checkout has that command's settings and hooks. An editor
//! finds it by itself, and git goes into it as soon as the index names it. A rebase that a command leaves
//! open runs its `exec` steps when the user continues it.

use std::{
    collections::BTreeSet,
    ffi::OsStr,
    fs::{self, Permissions},
    os::{
        fd::AsRawFd,
        unix::{
            ffi::OsStrExt,
            fs::{MetadataExt, PermissionsExt},
        },
    },
    path::{Component, Path, PathBuf},
};

use paddock_common::{Result, links::trace, nofollow};
use paddock_fs::Scope;
use paddock_git::{Checkout, Level, Settings, git_dirs_in, render};
use paddock_sandbox::{Access, Rule, Spec};

use super::set_aside;

const LARGEST_FILE: u64 = 16 << 20;
const REBASE_STEPS: &str = "rebase-merge/git-rebase-todo";

/// Dropping this, once the command has ended, looks for what it has left.
#[derive(Debug)]
pub(super) struct CleanupGuard {
    scope: Scope,
    spec: Spec,
    /// In an agent's workspace every new repository counts, and elsewhere only one inside another.
    is_agents: bool,
    /// The file that has the steps of a rebase in the checkout, and what it had before the command.
    rebase: Option<(PathBuf, Vec<u8>)>,
}

impl CleanupGuard {
    pub(super) fn before(scope: &Scope, spec: &Spec, is_agents: bool) -> Self {
        let steps = Checkout::at(scope.project_root())
            .and_then(|checkout| checkout.directories().ok()?.own.canonicalize().ok())
            .map(|git_dir| git_dir.join(REBASE_STEPS))
            .filter(|steps| spec.access_to(steps) == Some(Access::Write));
        Self {
            scope: scope.clone(),
            spec: spec.clone(),
            is_agents,
            rebase: steps.map(|steps| (steps.clone(), read_or_empty(&steps))),
        }
    }

    /// Each `.git` that no rule covered, in a place that the command could write.
    fn new_dot_gits(&self) -> Result<Vec<PathBuf>> {
        let mut opened = BTreeSet::new();
        loop {
            let mut places = self.scope.find_git()?;
            places.retain(|place| self.spec.access_to(place) == Some(Access::Write));
            let (mut dot_gits, unlisted): (Vec<_>, Vec<_>) = places
                .into_iter()
                .partition(|place| place.ends_with(".git"));
            // git needs no right to list a directory, but only to pass through it.
            let mut has_opened = false;
            for directory in unlisted {
                if mode_of(&directory) & 0o100 != 0 && opened.insert(directory.clone()) {
                    allow_owner(&directory, 0o400);
                    has_opened = true;
                }
            }
            if !has_opened {
                dot_gits.retain(|dot_git| !self.spec.rules.contains_key(dot_git));
                return Ok(dot_gits);
            }
        }
    }

    fn disarm_repositories(&self) -> Result<()> {
        let mut dot_gits = self.new_dot_gits()?;
        dot_gits.retain(|dot_git| self.is_agents || is_nested(dot_git));
        let (directories, pointers): (Vec<_>, Vec<_>) = dot_gits
            .into_iter()
            .partition(|path| nofollow::metadata(path).is_some_and(|found| found.is_dir()));

        let mut disarmed = BTreeSet::new();
        let mut unread = directories;
        while let Some(git_dir) = unread.pop() {
            disarm(&git_dir).unwrap_or_else(|error| warn_of(&git_dir, error));
            let modules = git_dir.join("modules");
            unread.extend(git_dirs_in(&modules).iter().map(|name| modules.join(name)));
            disarmed.insert(git_dir);
        }
        for pointer in pointers {
            if !self.leads_to_safety(&pointer, &disarmed) {
                take_away(&pointer).unwrap_or_else(|error| warn_of(&pointer, error));
            }
        }
        Ok(())
    }

    /// Whether the `.git` file `pointer` names a directory whose settings no command can choose.
    fn leads_to_safety(&self, pointer: &Path, disarmed: &BTreeSet<PathBuf>) -> bool {
        let text = read_or_empty(pointer);
        let Some(line) = text.strip_prefix(b"gitdir: ") else {
            // git takes no other file, and tests of git's users often make an empty one.
            return nofollow::metadata(pointer).is_some_and(|found| found.is_file())
                && nofollow::read(pointer, LARGEST_FILE).is_ok();
        };
        let target = Path::new(OsStr::from_bytes(line.strip_suffix(b"\n").unwrap_or(line)));
        // A directory that the path leaves again could become a link later.
        let turns_back = target
            .components()
            .skip_while(|part| *part == Component::ParentDir)
            .any(|part| part == Component::ParentDir);
        let way = trace(&pointer.with_file_name("").join(target));
        let is_plain = !turns_back && !line.contains(&b'\r') && !line.contains(&0);
        is_plain
            && !way.links.iter().any(|(link, _)| self.could_write(link))
            && (disarmed.contains(&way.end) || !self.could_write(&way.end))
    }

    /// Whether the command could write the real path `path`, under that name or another.
    fn could_write(&self, path: &Path) -> bool {
        let is_lent = |rule: &Rule| match rule {
            Rule::Grant {
                access: Access::Write,
                source: Some(source),
            } => path.starts_with(source),
            _ => false,
        };
        self.spec.access_to(path) == Some(Access::Write) || self.spec.rules.values().any(is_lent)
    }
}

impl Drop for CleanupGuard {
    fn drop(&mut self) {
        if let Err(error) = self.disarm_repositories() {
            warn_of(self.scope.project_root(), error);
        }
        if let Some((steps, before)) = &self.rebase {
            disarm_rebase(steps, before).unwrap_or_else(|error| warn_of(steps, error));
        }
    }
}

fn is_nested(dot_git: &Path) -> bool {
    let mut above = dot_git.ancestors().skip(2);
    above.any(|directory| directory.join(".git").exists())
}

/// Leaves a git directory only with what `git init` and `git clone` write.
fn disarm(git_dir: &Path) -> Result<()> {
    for name in ["commondir", "config.worktree"] {
        if nofollow::metadata(&git_dir.join(name)).is_some() {
            take_away(&git_dir.join(name))?;
        }
    }
    let hooks = git_dir.join("hooks");
    let is_sample = |hook: &nofollow::Entry| hook.name.as_bytes().ends_with(b".sample");
    let has_only_samples = nofollow::entries(&hooks).is_ok_and(|all| all.iter().all(is_sample));
    if hooks.is_symlink() || (hooks.exists() && !has_only_samples) {
        take_away(&hooks)?;
    }

    let config = git_dir.join("config");
    let Some(found) = nofollow::metadata(&config) else {
        return Ok(());
    };
    let read = nofollow::read(&config, LARGEST_FILE)
        .and_then(|text| Settings::in_text(&text.unwrap_or_default()));
    let Ok(settings) = read else {
        return take_away(&config);
    };
    let (plain, others): (Vec<_>, Vec<_>) = settings
        .at(Level::Repository)
        .partition(|setting| setting.is_plain());
    if !others.is_empty() {
        take_away(&config)?;
    } else if found.nlink() == 1 {
        // With a second name in the tree, the next command could change it.
        return Ok(());
    }
    allow_owner(git_dir, 0o700);
    nofollow::replace(&config, 0o666, render(plain).as_bytes())
}

/// Makes a comment of each `exec` step that was not there `before`.
fn disarm_rebase(steps: &Path, before: &[u8]) -> Result<()> {
    let directory = steps.with_file_name("");
    let directory: PathBuf = directory.components().collect();
    if directory.symlink_metadata().is_err() {
        return Ok(());
    }
    let Ok(now) = nofollow::read(steps, LARGEST_FILE) else {
        return take_away(&directory);
    };
    let now = now.unwrap_or_default();
    let old_lines: BTreeSet<&[u8]> = before.split_inclusive(|&byte| byte == b'\n').collect();
    let mut disarmed = Vec::new();
    for line in now.split_inclusive(|&byte| byte == b'\n') {
        let step = line.trim_ascii_start();
        if (step.starts_with(b"x") || step.starts_with(b"exec")) && !old_lines.contains(line) {
            disarmed.extend(b"# ");
        }
        disarmed.extend(line);
    }
    if disarmed == now {
        return Ok(());
    }
    allow_owner(&directory, 0o700);
    nofollow::replace(steps, 0o666, disarmed.as_slice())?;
    log::warn!(
        "the command left a rebase whose `exec` steps would run outside the sandbox; they are now comments in {}",
        steps.display()
    );
    Ok(())
}

fn take_away(path: &Path) -> Result<()> {
    allow_owner(path.parent().unwrap_or(path), 0o700);
    let kept = set_aside(path)?;
    log::warn!(
        "{} was made while the command ran, and your git would have run or obeyed it; it has been removed to {}",
        path.display(),
        kept.display()
    );
    Ok(())
}

fn warn_of(path: &Path, error: paddock_common::Error) {
    log::warn!(
        "{error}; LOOK AT {} before you run git there",
        path.display()
    );
}

fn read_or_empty(path: &Path) -> Vec<u8> {
    let content = nofollow::read(path, LARGEST_FILE);
    content.ok().flatten().unwrap_or_default()
}

fn mode_of(path: &Path) -> u32 {
    nofollow::metadata(path).map_or(0, |found| found.permissions().mode() & 0o7777)
}

/// Gives back `rights` that the command may have taken from the owner of `directory`.
fn allow_owner(directory: &Path, rights: u32) {
    let mode = mode_of(directory);
    if mode & rights != rights
        && let Ok(handle) = nofollow::locate(directory)
    {
        let by_handle = format!("/proc/self/fd/{}", handle.as_raw_fd());
        let _ = fs::set_permissions(by_handle, Permissions::from_mode(mode | rights));
    }
}
