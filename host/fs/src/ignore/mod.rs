//! What git ignores, worked out from its files. Running git instead would run whatever a
//! repository's configuration names.
//!
//! Some of those files lie outside the scope. Nothing of their content reaches the caller: they only
//! decide which names a walk leaves out.

mod index;
mod patterns;
mod repository;
mod settings;

use std::{ffi::OsStr, fs::File, io::Read, path::Path, sync::Arc};

use gix_ignore::glob::pattern::Case;

use crate::{Kind, Scope, handle::Handle, scope::Final};
use patterns::Patterns;
use repository::Repository;
pub(crate) use settings::UserFiles;

/// Where the rules come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sources {
    /// `.gitignore` and `.git/info/exclude`, as far as they lie in the scope.
    InScope,
    /// Wherever git looks, and the index.
    All,
}

/// The rules that hold in one directory of a walk.
#[derive(Clone, Debug)]
pub(crate) struct Ignores {
    sources: Sources,
    repository: Option<Arc<Repository>>,
    /// The weakest first.
    lists: Vec<Arc<Patterns>>,
    /// The directory is ignored, and was entered only for the tracked files in it.
    is_ignored: bool,
}

impl Ignores {
    fn none(sources: Sources) -> Self {
        Self {
            sources,
            repository: None,
            lists: Vec::new(),
            is_ignored: false,
        }
    }

    /// The rules that the start of a walk inherits from the directories above it.
    pub(crate) fn above(scope: &Scope, start: &Path, sources: Sources) -> Self {
        let mut rules = Self::none(sources);
        for ancestor in ancestors_with_a_say(scope, start, sources)
            .into_iter()
            .rev()
        {
            if let Ok(directory) = Handle::open_ambient(ancestor) {
                let kind_of = |name: &OsStr| directory.kind(name).ok().flatten();
                rules = rules.enter(scope, &directory, ancestor, kind_of);
            }
        }
        // Whoever starts in an ignored directory wants to see what is in it.
        if sources == Sources::All && rules.leaves_out(start, Kind::Directory) {
            return Self::none(sources);
        }
        rules
    }

    /// The rules inside `directory`, whose real path is `path`. `kind_of` tells what is in it.
    pub(crate) fn enter(
        &self,
        scope: &Scope,
        directory: &Handle,
        path: &Path,
        kind_of: impl Fn(&OsStr) -> Option<Kind>,
    ) -> Self {
        let mut inner = if kind_of(".git".as_ref()).is_some() {
            // A repository is not subject to the one around it.
            Self::of_repository(scope, directory, path, self.sources)
        } else {
            let mut inner = self.clone();
            inner.is_ignored = self.sources == Sources::All && self.names(path, Kind::Directory);
            inner
        };
        if kind_of(".gitignore".as_ref()) == Some(Kind::File) {
            let file = directory.open_file(".gitignore".as_ref());
            inner.add(file.ok(), path);
        }
        inner
    }

    /// Whether a walk passes over what is at the real path `path`.
    pub(crate) fn leaves_out(&self, path: &Path, kind: Kind) -> bool {
        let is_tracked = || {
            self.repository
                .as_ref()
                .is_some_and(|repository| repository.tracks(path))
        };
        self.names(path, kind) && !is_tracked()
    }

    fn of_repository(scope: &Scope, top: &Handle, path: &Path, sources: Sources) -> Self {
        let mut rules = Self::none(sources);
        if sources == Sources::InScope {
            let git_directory = top.open_dir(".git".as_ref()).ok();
            rules.add(
                git_directory.as_ref().and_then(repository::info_exclude),
                path,
            );
        } else if let Some(repository) = Repository::open_ambient(scope, path) {
            rules.add(repository.users_ignore_file(scope), path);
            rules.add(repository.info_exclude(), path);
            rules.repository = Some(Arc::new(repository));
        }
        rules
    }

    fn add(&mut self, file: Option<File>, base: &Path) {
        let patterns = file.and_then(|file| Patterns::read(file, base));
        self.lists.extend(patterns.map(Arc::new));
    }

    /// Whether the rules name `path`, be it tracked or not.
    fn names(&self, path: &Path, kind: Kind) -> bool {
        let case = self
            .repository
            .as_ref()
            .map_or(Case::Sensitive, |repository| repository.case());
        let mut strongest_first = self.lists.iter().rev();
        self.is_ignored
            || strongest_first.find_map(|list| list.ignores(path, kind, case)) == Some(true)
    }
}

/// The directories above `start` whose rules count, the nearest first: those up to the top of its
/// repository, or without one those in the scope.
fn ancestors_with_a_say<'a>(scope: &Scope, start: &'a Path, sources: Sources) -> Vec<&'a Path> {
    let above = start.ancestors().skip(1);
    let has_git = |directory: &Path| directory.join(".git").symlink_metadata().is_ok();
    if sources == Sources::All
        && let Some(levels) = start.ancestors().position(has_git)
    {
        return above.take(levels).collect();
    }
    above
        .take_while(|ancestor| scope.resolve_real_path(ancestor, Final::Keep).is_ok())
        .collect()
}

/// The content of a regular file of at most `limit` bytes.
fn read_whole(file: File, limit: u64) -> Option<Vec<u8>> {
    let metadata = file.metadata().ok()?;
    if !metadata.is_file() || metadata.len() > limit {
        return None;
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    file.take(limit).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}
