//! Marking tracked files that are hidden as `skip-worktree`, for as long as a command runs.
//!
//! Without the mark, git takes a covered file for a changed one, and `add -A` and `stash` fail on it. The
//! marked paths are listed in Paddock's state directory, so that marks which a kill leaves go with the
//! next command. Each command holds a shared lock there, and the last to end takes the marks away.

use std::{
    collections::BTreeSet,
    ffi::OsStr,
    fs::{self, File},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use paddock_common::{Digest, Dirs, IoContext, Result, store};
use paddock_git::Source;

const LIST: &str = "paths";
const IN_USE: &str = "in-use";

/// The user's own git may hold the index for a moment.
const TRIES: usize = 10;
const PAUSE: Duration = Duration::from_millis(50);

/// The marks in one index. Dropping this takes them away, unless another command needs them.
#[derive(Debug)]
pub struct Marks {
    git_dir: PathBuf,
    directory: PathBuf,
    /// `None` if the marks are to stay.
    in_use: Option<File>,
}

impl Marks {
    /// Whether a command has set marks in `git_dir` that are still there.
    pub fn are_left(dirs: &Dirs, git_dir: &Path) -> bool {
        directory_of(dirs, git_dir).join(LIST).exists()
    }

    /// Marks the entries that `is_hidden` picks in the index of `git_dir`, which git may run on unconfined.
    /// `None` if there are none.
    pub(super) fn set(
        dirs: &Dirs,
        git_dir: &Path,
        is_hidden: impl Fn(&Path) -> bool,
    ) -> Result<Option<Self>> {
        let is_wanted =
            |entry: &paddock_git::IndexEntry| entry.stage == 0 && is_hidden(&entry.path);
        if !Self::are_left(dirs, git_dir) && !Source::new(git_dir).index()?.iter().any(is_wanted) {
            return Ok(None);
        }
        let directory = directory_of(dirs, git_dir);
        let _lock = store::lock(&directory)?;
        let in_use = File::create(directory.join(IN_USE)).cannot("write in", &directory)?;
        if in_use.try_lock().is_ok() {
            clear(git_dir, &directory)?;
        }
        in_use.lock_shared().cannot("lock", &directory)?;

        // A mark that is there already is the user's own, or another command's.
        let mut entries = Source::new(git_dir).index()?;
        entries.retain(|entry| is_wanted(entry) && !entry.is_skipped);
        let new: Vec<PathBuf> = entries.into_iter().map(|entry| entry.path).collect();
        if !new.is_empty() {
            let mut listed = read_list(&directory);
            listed.extend(new.iter().cloned());
            let names: Vec<_> = listed
                .iter()
                .map(|path| path.as_os_str().as_bytes())
                .collect();
            store::write(&directory.join(LIST), &names.join(&0))?;
            mark(git_dir, &new, true)?;
        }
        Ok(Some(Self {
            git_dir: git_dir.to_owned(),
            directory,
            in_use: Some(in_use),
        }))
    }

    /// Takes away the marks that a killed command has left.
    pub fn clear_left(dirs: &Dirs, git_dir: &Path) -> Result<()> {
        if Self::are_left(dirs, git_dir) {
            Self::set(dirs, git_dir, |_| false)?;
        }
        Ok(())
    }

    /// For a command that another process runs. The next command's start sets them right.
    pub(super) fn leave(mut self) {
        self.in_use = None;
    }

    fn release(&self, in_use: File) -> Result<()> {
        let _lock = store::lock(&self.directory)?;
        in_use.unlock().cannot("unlock", &self.directory)?;
        if in_use.try_lock().is_ok() {
            clear(&self.git_dir, &self.directory)?;
        }
        in_use.unlock().cannot("unlock", &self.directory)
    }
}

impl Drop for Marks {
    fn drop(&mut self) {
        if let Some(in_use) = self.in_use.take()
            && let Err(error) = self.release(in_use)
        {
            log::warn!(
                "git will not notice changes to the hidden files until the next command has run: {error}"
            );
        }
    }
}

fn directory_of(dirs: &Dirs, git_dir: &Path) -> PathBuf {
    let name = Digest::of(git_dir.as_os_str().as_bytes());
    dirs.state.join("marks").join(&name.hex()[..24])
}

fn read_list(directory: &Path) -> BTreeSet<PathBuf> {
    let bytes = fs::read(directory.join(LIST)).unwrap_or_default();
    let names = bytes
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty());
    names.map(|name| OsStr::from_bytes(name).into()).collect()
}

fn clear(git_dir: &Path, directory: &Path) -> Result<()> {
    let listed = read_list(directory);
    if listed.is_empty() {
        return Ok(());
    }
    let mut entries = Source::new(git_dir).index()?;
    entries.retain(|entry| entry.is_skipped && listed.contains(&entry.path));
    let paths: Vec<PathBuf> = entries.into_iter().map(|entry| entry.path).collect();
    mark(git_dir, &paths, false)?;
    store::remove(&directory.join(LIST))
}

fn mark(git_dir: &Path, paths: &[PathBuf], is_skipped: bool) -> Result<()> {
    let attempt = || Source::new(git_dir).set_skipped(paths, is_skipped);
    for _ in 1..TRIES {
        if attempt().is_ok() {
            return Ok(());
        }
        thread::sleep(PAUSE);
    }
    attempt()
}
