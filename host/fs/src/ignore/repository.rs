//! The files of a git directory that have a say in what is ignored.
//!
//! A confined command can make a repository, so none of this is trusted. In a git directory only
//! files with git's own names are read, and through no symlink.

use std::{
    ffi::OsStr,
    fs::File,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::OnceLock,
};

use gix_ignore::glob::pattern::Case;
use paddock_common::{Reason, store};

use super::{index::Index, read_whole, settings::Settings};
use crate::{Scope, handle::Handle, scope::Final};

const LONGEST_POINTER: usize = 8 << 10;
const LARGEST_CONFIGURATION: u64 = 1 << 20;

#[derive(Debug)]
pub(super) struct Repository {
    top: PathBuf,
    git_path: PathBuf,
    /// It holds the index.
    own: Handle,
    /// It differs from `own` in a linked worktree.
    common: Handle,
    settings: Settings,
    /// Read only once a rule has matched something.
    index: OnceLock<Index>,
}

impl Repository {
    /// The repository whose working tree starts at `top`.
    pub(super) fn open_ambient(scope: &Scope, top: &Path) -> Option<Self> {
        let dot_git = top.join(".git");
        let git_path = follow_pointer(&dot_git).unwrap_or(dot_git);
        let common_path = follow_pointer(&git_path.join("commondir"));
        let common = Handle::open_ambient(common_path.as_ref().unwrap_or(&git_path)).ok()?;
        let configuration = common
            .open_file("config".as_ref())
            .ok()
            .and_then(|file| read_whole(file, LARGEST_CONFIGURATION));
        Some(Self {
            top: top.to_owned(),
            own: Handle::open_ambient(&git_path).ok()?,
            git_path,
            common,
            settings: Settings::parse(&configuration.unwrap_or_default(), scope.user_files()),
            index: OnceLock::new(),
        })
    }

    /// The file that `core.excludesFile` names. A repository's own setting counts only for a file in
    /// the scope, or it could be used to test guesses at the lines of any other.
    pub(super) fn users_ignore_file(&self, scope: &Scope) -> Option<File> {
        match &self.settings.ignore_file {
            Some(path) => {
                let found = scope.resolve_real_path(&self.top.join(path), Final::Follow);
                Some(found.ok()?.open_file().ok()?.0)
            }
            None => scope.user_files()?.open_ambient_ignore_file(&self.git_path),
        }
    }

    pub(super) fn info_exclude(&self) -> Option<File> {
        info_exclude(&self.common)
    }

    pub(super) fn case(&self) -> Case {
        self.settings.case
    }

    /// Whether `path`, or anything below it, is in the index.
    pub(super) fn tracks(&self, path: &Path) -> bool {
        let index = self
            .index
            .get_or_init(|| Index::read(&self.own, self.settings.hash_length));
        path.strip_prefix(&self.top)
            .is_ok_and(|relative| index.holds(relative.as_os_str().as_bytes()))
    }
}

pub(super) fn info_exclude(git_directory: &Handle) -> Option<File> {
    let info = git_directory.open_dir("info".as_ref()).ok()?;
    info.open_file("exclude".as_ref()).ok()
}

/// The directory that a `.git` file or a `commondir` file names.
fn follow_pointer(file: &Path) -> Option<PathBuf> {
    let text = store::read(file, LONGEST_POINTER, Reason::IO_FAILED).ok()??;
    let target = text.strip_prefix(b"gitdir: ").unwrap_or(&text);
    let target = OsStr::from_bytes(target.trim_ascii_end());
    file.with_file_name(target).canonicalize().ok()
}
