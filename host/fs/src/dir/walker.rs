use std::{
    ffi::{OsStr, OsString},
    io, mem,
    path::{Path, PathBuf},
    sync::Arc,
    vec,
};

use paddock_common::{Error, Reason, Result};
use rustix::io::Errno;

use super::{Dir, preview::ReadAhead, selection::Selection};
use crate::{
    Kind,
    glob::{Progress, Step},
    handle::Handle,
    ignore::{Ignores, Sources},
    scope::{Final, io_error},
};

/// A walker can hold a descriptor for each level and several batches of file content.
const MOST_WALKERS: usize = 8;
const BATCH: usize = 1024;
const MOST_SKIPPED: usize = 1000;

/// Something that a walk found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Relative to the start of the walk, unless a glob led outside it.
    pub path: PathBuf,
    /// What it is. A symlink is not followed.
    pub kind: Kind,
}

/// A place where a walk could have found more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Skipped {
    /// As in an [`Entry`].
    pub path: PathBuf,
    /// Why the walk did not look there.
    pub why: Error,
}

/// A depth-first walk, sorted by name. It follows no symlink unless a glob names it, and does not
/// enter a directory that it may not read.
#[derive(Debug)]
pub struct Walker {
    pub(super) dir: Dir,
    typed: PathBuf,
    pub(super) start: PathBuf,
    /// The top directory, until the first batch is asked for and the options are known.
    top: Option<Handle>,
    levels: Vec<Level>,
    /// Where globs lead outside `start`, the next one last.
    other_starts: Vec<PathBuf>,
    max_depth: usize,
    pub(super) selection: Selection,
    skipped: Vec<Skipped>,
    pub(super) ahead: ReadAhead,
    _counted: Arc<()>,
}

/// A directory that the walk is in.
#[derive(Debug)]
struct Level {
    directory: Handle,
    place: Place,
    entries: vec::IntoIter<(OsString, Kind)>,
}

/// Where a directory is, and how the globs and the ignore rules stand there.
#[derive(Debug)]
struct Place {
    shown: PathBuf,
    real: PathBuf,
    selected: Progress,
    omitted: Progress,
    ignores: Option<Ignores>,
}

/// An entry that is to be reported.
pub(super) struct Found<'a> {
    pub(super) entry: Entry,
    pub(super) directory: &'a Handle,
    /// A glob leads to it without a wildcard.
    pub(super) is_spelt_out: bool,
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
                other_starts: Vec::new(),
                max_depth: usize::MAX,
                selection: Selection::default(),
                skipped: Vec::new(),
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

    /// The next entries. None at all ends the walk.
    pub fn next_batch(&mut self) -> Result<Vec<Entry>> {
        self.collect(BATCH, |found| Some(found.entry))
    }

    /// Up to a thousand of the places that were skipped since the last call: a directory that cannot
    /// be read, a link that was not followed, and what a glob spells out but git ignores.
    pub fn take_skipped(&mut self) -> Vec<Skipped> {
        mem::take(&mut self.skipped)
    }

    pub(super) fn has_begun(&self) -> bool {
        self.top.is_none()
    }

    /// Up to `count` of what `keep` makes of the next entries.
    pub(super) fn collect<T>(
        &mut self,
        count: usize,
        mut keep: impl FnMut(Found) -> Option<T>,
    ) -> Result<Vec<T>> {
        let dir = self.dir.clone();
        let typed = self.typed.clone();
        dir.reading("list", &typed, || {
            if let Some(top) = self.top.take().filter(|_| self.max_depth > 0) {
                self.begin(top)?;
            }
            let mut found = Vec::new();
            while found.len() < count {
                if let Some(level) = self.levels.last_mut() {
                    match level.entries.next() {
                        Some((name, kind)) => found.extend(self.visit(&name, kind, &mut keep)?),
                        None => drop(self.levels.pop()),
                    }
                } else if let Some(start) = self.other_starts.pop() {
                    self.begin_elsewhere(start)?;
                } else {
                    break;
                }
            }
            Ok(found)
        })
    }

    fn begin(&mut self, top: Handle) -> Result<()> {
        let selected = self.selection.selected.iter();
        let mut starts: Vec<_> = selected
            .flat_map(|globs| globs.other_starts())
            .cloned()
            .collect();
        starts.sort();
        starts.dedup_by(|inner, outer| inner.starts_with(outer));
        starts.reverse();
        self.other_starts = starts;

        let place = self.starting_place(PathBuf::new(), self.start.clone());
        self.enter(top, place).map_err(io_error)
    }

    fn begin_elsewhere(&mut self, start: PathBuf) -> Result<()> {
        let found = self.dir.scope.resolve_real_path(&start, Final::Follow)?;
        let place = self.starting_place(start, found.path().to_owned());
        self.enter(found.open_dir()?, place).map_err(io_error)
    }

    fn starting_place(&self, shown: PathBuf, real: PathBuf) -> Place {
        let selected = self.selection.selected.as_ref();
        Place {
            selected: selected
                .map(|globs| globs.progress_in(&real))
                .unwrap_or_default(),
            omitted: self.selection.omitted.progress_in(&real),
            ignores: self.ignores_above(&real),
            shown,
            real,
        }
    }

    fn ignores_above(&self, directory: &Path) -> Option<Ignores> {
        let sources = self.selection.ignored?;
        Some(Ignores::above(&self.dir.scope, directory, sources))
    }

    /// Decides on one entry of the innermost level, and goes down into it if there is more to find.
    fn visit<T>(
        &mut self,
        name: &OsStr,
        kind: Kind,
        keep: impl FnOnce(Found) -> Option<T>,
    ) -> Result<Option<T>> {
        self.dir.caller.deadline.check()?;
        let depth = self.levels.len();
        let selection = &self.selection;
        let Level {
            directory, place, ..
        } = &self.levels[depth - 1];
        let selected = match &selection.selected {
            Some(globs) => globs.step(&place.selected, name, kind),
            None => Step {
                is_match: true,
                ..Step::default()
            },
        };
        let leads_on = match &selection.selected {
            Some(_) => !selected.below.is_over(),
            None => kind == Kind::Directory,
        };
        if !selected.is_match && !leads_on {
            return Ok(None);
        }

        let shown = place.shown.join(name);
        let real = place.real.join(name);
        let omitted = selection.omitted.step(&place.omitted, name, kind);
        let is_excluded = selection
            .exclude
            .as_ref()
            .is_some_and(|globs| globs.is_match(&shown));
        if omitted.is_match || is_excluded || self.dir.scope.hides(&real, kind == Kind::Directory) {
            return Ok(None);
        }
        if let Some(ignores) = &place.ignores
            && (name == ".git" || ignores.leaves_out(&real, kind))
        {
            if selected.is_spelt_out && selection.ignored == Some(Sources::All) {
                self.skip(shown, Reason::PATH_IGNORED.error("git ignores it"));
            }
            return Ok(None);
        }

        // A start above the first one comes by it again.
        let was_walked = kind == Kind::Directory && shown.is_absolute() && real == self.start;
        let below = (leads_on && depth < self.max_depth && !was_walked).then(|| Place {
            shown: shown.clone(),
            real,
            selected: selected.below,
            omitted: omitted.below,
            ignores: place.ignores.clone(),
        });
        let is_wanted = selected.is_match
            && selection
                .only
                .as_ref()
                .is_none_or(|globs| globs.is_match(&shown));
        let found = Found {
            entry: Entry { path: shown, kind },
            directory,
            is_spelt_out: selected.is_spelt_out,
        };
        let kept = if is_wanted { keep(found) } else { None };

        if let Some(below) = below {
            self.dir.check_depth(depth + 1)?;
            match kind {
                Kind::Symlink => self.follow(below, selected.is_spelt_out)?,
                _ => self.descend(directory.open_dir(name), below)?,
            }
        }
        Ok(kept)
    }

    /// Goes down through a symlink. One that leads out of the scope fails the walk if the glob can
    /// mean nothing else, and is skipped if a wildcard came upon it.
    fn follow(&mut self, mut link: Place, is_spelt_out: bool) -> Result<()> {
        match self.dir.scope.resolve_real_path(&link.real, Final::Follow) {
            Ok(target) if target.kind() == Some(Kind::Directory) => {
                let directory = target.parent.open_dir(&target.name);
                link.real = target.into_path();
                link.ignores = self.ignores_above(&link.real);
                self.descend(directory, link)
            }
            Ok(_) => Ok(()),
            Err(error) if is_spelt_out => Err(error.context(link.shown.display())),
            Err(error) => {
                self.skip(link.shown, error);
                Ok(())
            }
        }
    }

    fn descend(&mut self, directory: io::Result<Handle>, place: Place) -> Result<()> {
        let shown = place.shown.clone();
        match directory.and_then(|directory| self.enter(directory, place)) {
            // Running out of descriptors must not pass for an empty directory.
            Err(error) if Errno::from_io_error(&error) == Some(Errno::MFILE) => {
                return Err(io_error(error));
            }
            Err(error) => self.skip(shown, io_error(error)),
            Ok(()) => {}
        }
        Ok(())
    }

    /// Makes `directory` the innermost level. `place` comes with the rules of the level above.
    fn enter(&mut self, directory: Handle, mut place: Place) -> io::Result<()> {
        let entries = directory.entries()?;
        let kind_of = |wanted: &OsStr| {
            let position = entries.binary_search_by(|(name, _)| name.as_os_str().cmp(wanted));
            Some(entries[position.ok()?].1)
        };
        if let Some(ignores) = &mut place.ignores {
            *ignores = ignores.enter(&self.dir.scope, &directory, &place.real, kind_of);
        }
        self.levels.push(Level {
            directory,
            place,
            entries: entries.into_iter(),
        });
        Ok(())
    }

    /// Notes a symlink that a search of files passed over, if it leads to a file in the scope that
    /// the walk may not come to by another way.
    pub(super) fn skip_link(&mut self, shown: PathBuf) {
        let link = self.start.join(&shown);
        let Ok(target) = self.dir.scope.resolve_real_path(&link, Final::Follow) else {
            return;
        };
        let is_walked = self.selection.selected.is_none() && target.path().starts_with(&self.start);
        if target.kind() == Some(Kind::File) && !is_walked {
            let why = Reason::WRONG_KIND.error("it is a symbolic link; give it as the path");
            self.skip(shown, why);
        }
    }

    fn skip(&mut self, path: PathBuf, why: Error) {
        if self.skipped.len() < MOST_SKIPPED {
            self.skipped.push(Skipped { path, why });
        }
    }
}
