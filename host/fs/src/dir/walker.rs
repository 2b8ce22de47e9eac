use std::{
    ffi::{OsStr, OsString},
    path::{Path, PathBuf},
    sync::Arc,
    vec,
};

use globset::{GlobBuilder, GlobSet};
use paddock_common::{Reason, Result};

use super::{Dir, ignores::Ignores, preview::ReadAhead};
use crate::{
    Kind,
    handle::Handle,
    scope::{Final, io_error},
};

/// A walker can hold a descriptor for each level and several batches of file content.
const MOST_WALKERS: usize = 8;
const BATCH: usize = 1024;
/// Compiling globs is the host's work, and cannot be interrupted.
const MOST_GLOB_BYTES: usize = 16 << 10;

/// Something that a walk found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Relative to the start of the walk.
    pub path: PathBuf,
    /// What it is. A symlink is not followed.
    pub kind: Kind,
}

/// A depth-first walk, sorted by name. It follows no symlink, and does not enter a directory that
/// it may not read.
#[derive(Debug)]
pub struct Walker {
    dir: Dir,
    typed: PathBuf,
    start: PathBuf,
    /// The top directory, until the first batch is asked for and the options are known.
    top: Option<Handle>,
    levels: Vec<Level>,
    max_depth: usize,
    exclude: Option<GlobSet>,
    only: Option<GlobSet>,
    respects_gitignore: bool,
    pub(super) ahead: ReadAhead,
    _counted: Arc<()>,
}

#[derive(Debug)]
struct Level {
    directory: Handle,
    relative: PathBuf,
    entries: vec::IntoIter<(OsString, Kind)>,
    ignores: Ignores,
}

impl Dir {
    /// Starts a walk of the directory `path`.
    pub fn walk(&self, path: impl AsRef<Path>) -> Result<Walker> {
        let path = path.as_ref();
        self.reading("list", path, || {
            if Arc::strong_count(&self.caller.walkers) > MOST_WALKERS {
                return Err(Reason::PLUGIN_HANDLE_LIMIT
                    .error(format!("at most {MOST_WALKERS} walks may be open at once")));
            }
            let found = self.scope.resolve(path, Final::Follow)?;
            Ok(Walker {
                dir: self.clone(),
                typed: path.to_owned(),
                top: Some(found.open_dir()?),
                start: found.into_path(),
                levels: Vec::new(),
                max_depth: usize::MAX,
                exclude: None,
                only: None,
                respects_gitignore: false,
                ahead: ReadAhead::default(),
                _counted: self.caller.walkers.clone(),
            })
        })
    }

    pub(super) fn check_depth(&self, depth: usize) -> Result<()> {
        match self.caller.limits.walk_depth() {
            limit if depth > limit => {
                Err(Reason::WALK_TOO_DEEP
                    .error(format!("it is more than {limit} directories deep")))
            }
            _ => Ok(()),
        }
    }
}

impl Walker {
    /// 1 lists just the directory itself.
    pub fn max_depth(&mut self, depth: usize) {
        self.max_depth = depth;
    }

    /// Leaves out what matches, and all that is below it.
    pub fn exclude(&mut self, globs: &[impl AsRef<str>]) -> Result<()> {
        self.exclude = Some(compile(globs)?);
        Ok(())
    }

    /// Reports only what matches, but still looks below the rest.
    pub fn only(&mut self, globs: &[impl AsRef<str>]) -> Result<()> {
        self.only = Some(compile(globs)?);
        Ok(())
    }

    /// Leaves out `.git`, and what git would ignore by the rules inside the scope.
    pub fn respect_gitignore(&mut self) {
        self.respects_gitignore = true;
    }

    /// The next entries. None at all ends the walk.
    pub fn next_batch(&mut self) -> Result<Vec<Entry>> {
        self.collect(BATCH, |_, entry| Some(entry))
    }

    /// Up to `count` of what `keep` makes of the next entries, each with the directory that holds it.
    pub(super) fn collect<T>(
        &mut self,
        count: usize,
        keep: impl Fn(&Handle, Entry) -> Option<T>,
    ) -> Result<Vec<T>> {
        let dir = self.dir.clone();
        let typed = self.typed.clone();
        dir.reading("list", &typed, || {
            if let Some(top) = self.top.take().filter(|_| self.max_depth > 0) {
                let outer = if self.respects_gitignore {
                    Ignores::above(&dir.scope, &self.start)
                } else {
                    Ignores::default()
                };
                self.levels
                    .push(self.level(top, PathBuf::new(), &outer).map_err(io_error)?);
            }
            let mut found = Vec::new();
            while found.len() < count
                && let Some(level) = self.levels.last_mut()
            {
                match level.entries.next() {
                    Some((name, kind)) => found.extend(self.step(&name, kind, &keep)?),
                    None => drop(self.levels.pop()),
                }
            }
            Ok(found)
        })
    }

    fn step<T>(
        &mut self,
        name: &OsStr,
        kind: Kind,
        keep: impl Fn(&Handle, Entry) -> Option<T>,
    ) -> Result<Option<T>> {
        self.dir.caller.deadline.check()?;
        let depth = self.levels.len();
        let is_dir = kind == Kind::Directory;
        let level = &self.levels[depth - 1];
        let path = level.relative.join(name);
        let scope = &self.dir.scope;
        let is_left_out = self
            .exclude
            .as_ref()
            .is_some_and(|globs| globs.is_match(&path))
            || (self.respects_gitignore
                && (name == ".git" || level.ignores.matches(&self.start.join(&path), is_dir)))
            || (!scope.hidden_paths().is_empty() && scope.is_hidden(&self.start.join(&path)));
        if is_left_out {
            return Ok(None);
        }

        let mut below = None;
        if is_dir && depth < self.max_depth {
            self.dir.check_depth(depth + 1)?;
            below = match level
                .directory
                .open_dir(name)
                .and_then(|inner| self.level(inner, path.clone(), &level.ignores))
            {
                // Running out of descriptors must not pass for an empty directory.
                Err(error)
                    if error.raw_os_error() == Some(rustix::io::Errno::MFILE.raw_os_error()) =>
                {
                    return Err(io_error(error));
                }
                entered => entered.ok(),
            };
        }
        let is_wanted = self.only.as_ref().is_none_or(|globs| globs.is_match(&path));
        let kept = is_wanted
            .then(|| keep(&level.directory, Entry { path, kind }))
            .flatten();
        self.levels.extend(below);
        Ok(kept)
    }

    fn level(
        &self,
        directory: Handle,
        relative: PathBuf,
        outer: &Ignores,
    ) -> std::io::Result<Level> {
        let entries = directory.entries()?;
        let kind = |wanted: &str| {
            entries
                .binary_search_by(|(name, _)| name.as_os_str().cmp(wanted.as_ref()))
                .ok()
                .map(|index| entries[index].1)
        };
        let ignores = if self.respects_gitignore {
            outer.enter(&directory, &self.start.join(&relative), kind)
        } else {
            Ignores::default()
        };
        Ok(Level {
            directory,
            relative,
            entries: entries.into_iter(),
            ignores,
        })
    }
}

fn compile(globs: &[impl AsRef<str>]) -> Result<GlobSet> {
    if globs
        .iter()
        .map(|glob| glob.as_ref().len() + 1)
        .sum::<usize>()
        > MOST_GLOB_BYTES
    {
        return Err(
            Reason::GLOB_INVALID.error(format!("the globs are over {MOST_GLOB_BYTES} bytes long"))
        );
    }
    let mut set = GlobSet::builder();
    let invalid = |error: globset::Error| Reason::GLOB_INVALID.error(error.to_string());
    for glob in globs {
        let glob = glob.as_ref();
        set.add(
            GlobBuilder::new(glob.strip_prefix("./").unwrap_or(glob))
                .literal_separator(true)
                .build()
                .map_err(invalid)?,
        );
    }
    set.build().map_err(invalid)
}
