//! The glob dialect of the bundled tools: all that ripgrep takes, and all that minimatch does.
//!
//! Braces are expanded first. Each alternative is then parsed into parts, one for each level of a
//! path, and tied to the real directory that it starts from. A walk matches one name at a time, so
//! it enters only the directories in which something can still match.

mod braces;
mod name;
mod parse;
mod place;
mod text;

use std::{
    ffi::OsStr,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Reason};

use crate::Kind;
use name::{Name, NamePattern};
pub(crate) use place::Purpose;
pub use text::matches_text;

/// Reading globs is the host's work, and cannot be interrupted.
pub(crate) const MOST_BYTES: usize = 16 << 10;

/// Any number of globs, for one walk.
#[derive(Debug, Default)]
pub(crate) struct Globs {
    alternatives: Vec<Alternative>,
    /// The directories outside the walk's start that some glob starts from.
    other_starts: Vec<PathBuf>,
    /// What the alternatives would take up as text.
    bytes: usize,
}

/// A glob without braces, which matches a whole real path.
#[derive(Debug)]
struct Alternative {
    parts: Vec<Part>,
    only_directories: bool,
}

#[derive(Clone, Debug)]
enum Part {
    Name(NamePattern),
    /// `**`, which is never the last part.
    AnyDepth,
}

/// How far the alternatives have come in some directory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Progress(Vec<Position>);

/// A part that the next name may match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    alternative: usize,
    part: usize,
}

/// What the globs make of one entry.
#[derive(Debug, Default)]
pub(crate) struct Step {
    pub(crate) is_match: bool,
    /// Some glob leads here without a wildcard.
    pub(crate) is_spelt_out: bool,
    /// What may match below it. Below a symlink, that is only what has the link's very name.
    pub(crate) below: Progress,
}

impl Progress {
    pub(crate) fn is_over(&self) -> bool {
        self.0.is_empty()
    }
}

impl Globs {
    pub(crate) fn other_starts(&self) -> &[PathBuf] {
        &self.other_starts
    }

    /// How far the globs have come in the directory with the real path `directory`.
    pub(crate) fn progress_in(&self, directory: &Path) -> Progress {
        let mut progress = Progress::default();
        for alternative in 0..self.alternatives.len() {
            self.reach(
                Position {
                    alternative,
                    part: 0,
                },
                &mut progress,
            );
        }
        for name in directory.iter().skip(1) {
            progress = self.step(&progress, name, Kind::Directory).below;
        }
        progress
    }

    /// Matches an entry of a directory in which the globs have made `progress`.
    pub(crate) fn step(&self, progress: &Progress, name: &OsStr, kind: Kind) -> Step {
        let mut step = Step::default();
        if progress.is_over() {
            return step;
        }
        let name = Name::new(name);
        let is_directory = kind == Kind::Directory;
        for &position in &progress.0 {
            let alternative = &self.alternatives[position.alternative];
            match &alternative.parts[position.part] {
                Part::AnyDepth if is_directory => self.reach(position, &mut step.below),
                Part::Name(pattern) if pattern.matches(&name) => {
                    let so_far = &alternative.parts[..=position.part];
                    step.is_spelt_out |= so_far.iter().all(Part::is_literal);
                    if so_far.len() == alternative.parts.len() {
                        step.is_match |= is_directory || !alternative.only_directories;
                    } else if is_directory || (kind == Kind::Symlink && pattern.is_literal()) {
                        self.reach(position.next(), &mut step.below);
                    }
                }
                _ => {}
            }
        }
        step.below.0.sort_unstable();
        step.below.0.dedup();
        step
    }

    /// Adds `position`, and the one after it if its part can match no name at all.
    fn reach(&self, position: Position, progress: &mut Progress) {
        progress.0.push(position);
        if let Part::AnyDepth = self.alternatives[position.alternative].parts[position.part] {
            progress.0.push(position.next());
        }
    }
}

impl Position {
    fn next(self) -> Self {
        Self {
            part: self.part + 1,
            ..self
        }
    }
}

impl Part {
    fn is_literal(&self) -> bool {
        self.literal().is_some()
    }

    fn literal(&self) -> Option<&str> {
        match self {
            Self::Name(pattern) => pattern.literal(),
            Self::AnyDepth => None,
        }
    }
}

fn invalid(why: impl Into<String>) -> Error {
    Reason::GLOB_INVALID.error(why)
}
