//! The options that say which entries a walk reports.

use globset::{GlobBuilder, GlobSet};
use paddock_common::{Reason, Result};

use super::Walker;
use crate::{
    glob::{Globs, MOST_BYTES, Purpose},
    ignore::Sources,
};

#[derive(Debug, Default)]
pub(super) struct Selection {
    pub(super) exclude: Option<GlobSet>,
    pub(super) only: Option<GlobSet>,
    /// `None` selects everything.
    pub(super) selected: Option<Globs>,
    pub(super) omitted: Globs,
    pub(super) ignored: Option<Sources>,
}

impl Walker {
    /// Leaves out what matches, and all that is below it. [`Self::omit`] takes more kinds of glob.
    pub fn exclude(&mut self, globs: &[impl AsRef<str>]) -> Result<()> {
        self.selection.exclude = Some(compile(globs)?);
        Ok(())
    }

    /// Reports only what matches, but still looks below the rest. [`Self::select`] takes more kinds
    /// of glob.
    pub fn only(&mut self, globs: &[impl AsRef<str>]) -> Result<()> {
        self.selection.only = Some(compile(globs)?);
        Ok(())
    }

    /// Leaves out `.git`, and what git would ignore by the rules inside the scope.
    pub fn respect_gitignore(&mut self) {
        self.selection.ignored = Some(Sources::InScope);
    }

    /// Leaves out `.git`, and just what git ignores: by its rules wherever they are kept, and never
    /// a tracked file. A start that is itself ignored is walked all the same.
    pub fn ignore_as_git_does(&mut self) {
        self.selection.ignored = Some(Sources::All);
    }

    /// Reports only what matches this glob or an earlier one, in the dialect of ripgrep and of
    /// minimatch. The walk follows a symlink that the glob names. If the glob starts outside the
    /// walk, as `../*.md` does, what is found there has an absolute path.
    pub fn select(&mut self, glob: &str) -> Result<()> {
        self.add_glob(glob, Purpose::Select)
    }

    /// Leaves out what matches, and all that is below it. The dialect is that of [`Self::select`].
    pub fn omit(&mut self, glob: &str) -> Result<()> {
        self.add_glob(glob, Purpose::Omit)
    }

    fn add_glob(&mut self, glob: &str, purpose: Purpose) -> Result<()> {
        let has_begun = self.has_begun();
        let globs = match purpose {
            Purpose::Select => self.selection.selected.get_or_insert_default(),
            Purpose::Omit => &mut self.selection.omitted,
        };
        self.dir.reading("use the glob", glob.as_ref(), || {
            if has_begun {
                return Err(Reason::GLOB_INVALID.error("the walk has already begun"));
            }
            self.dir.caller.deadline.check()?;
            globs.add(glob, purpose, &self.dir.scope, &self.start)
        })
    }
}

fn compile(globs: &[impl AsRef<str>]) -> Result<GlobSet> {
    if globs
        .iter()
        .map(|glob| glob.as_ref().len() + 1)
        .sum::<usize>()
        > MOST_BYTES
    {
        return Err(
            Reason::GLOB_INVALID.error(format!("the globs are over {MOST_BYTES} bytes long"))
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
