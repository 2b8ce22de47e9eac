//! The user's `PATH`, less all that something confined could have chosen.

use std::{
    env,
    ffi::OsString,
    fs, io,
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, Mutex, PoisonError},
};

use super::writable;
use crate::{Digest, links::trace, store};

/// These count even below a root, as after `--allow-all`. Without them nothing would run.
const SYSTEM: [&str; 6] = [
    "/usr/local/sbin",
    "/usr/local/bin",
    "/usr/sbin",
    "/usr/bin",
    "/sbin",
    "/bin",
];
/// Only a package manager writes here, so the many links in these need no look.
const PACKAGED: [&str; 5] = ["/usr/sbin", "/usr/bin", "/sbin", "/bin", "/nix/store"];

/// Where a program that was not found is said to be. By convention, nothing is there.
const NOWHERE: &str = "/nonexistent";

/// The directories in which a program for outside the sandbox may be looked for.
#[derive(Debug, Default)]
pub struct SearchPath {
    directories: Vec<PathBuf>,
    passed_over: Vec<PathBuf>,
}

impl SearchPath {
    /// This process's own. It is worked out again whenever a root has been recorded.
    pub fn current() -> Arc<Self> {
        type Key = (Option<OsString>, Vec<u64>);
        static LAST: Mutex<Option<(Key, Arc<SearchPath>)>> = Mutex::new(None);
        let key = (env::var_os("PATH"), writable::version());
        let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|(known, _)| *known != key);
        let (_, path) = last.get_or_insert_with(|| (key, Arc::new(Self::cleaned(None))));
        path.clone()
    }

    /// For building the plugin in `folder`. That runs the folder's code anyway, so its own toolchain counts.
    pub fn for_build(folder: &Path) -> Self {
        Self::cleaned(folder.canonicalize().ok().as_deref())
    }

    fn cleaned(trusted: Option<&Path>) -> Self {
        let entries: Vec<PathBuf> = match env::var_os("PATH") {
            Some(path) => env::split_paths(&path).collect(),
            None => SYSTEM.map(PathBuf::from).into(),
        };
        let everywhere = writable::places();
        // What holds a system directory holds what that links to, such as `/etc/alternatives`.
        let mut beside_system = everywhere.clone();
        beside_system.retain(|root| !SYSTEM.iter().any(|top| Path::new(top).starts_with(root)));

        let mut cleaned = Self::default();
        for entry in entries {
            if entry.is_relative() {
                cleaned.passed_over.push(entry);
                continue;
            }
            let way = trace(&entry);
            let is_packaged = PACKAGED.iter().any(|top| way.end.starts_with(top));
            let is_system = is_packaged || SYSTEM.iter().any(|top| way.end == Path::new(top));
            let roots = if is_system {
                &beside_system
            } else {
                &everywhere
            };
            let is_writable = |place: &Path| {
                roots.iter().any(|root| place.starts_with(root))
                    && trusted.is_none_or(|folder| !place.starts_with(folder))
            };
            let is_exposed = |path: &Path| trace(path).places().any(is_writable);
            if way.places().any(is_writable) {
                cleaned.passed_over.push(entry);
            } else if is_packaged {
                cleaned.directories.push(entry);
            } else {
                cleaned.add_without_links(entry, is_exposed);
            }
        }
        cleaned
    }

    /// Adds `directory`. If some of its links are exposed, a stand-in with the other programs is added.
    fn add_without_links(&mut self, directory: PathBuf, is_exposed: impl Fn(&Path) -> bool) {
        let entries = fs::read_dir(&directory).into_iter().flatten().flatten();
        let (exposed, others): (Vec<_>, Vec<_>) = entries.partition(|entry| {
            entry.file_type().is_ok_and(|kind| kind.is_symlink()) && is_exposed(&entry.path())
        });
        if exposed.is_empty() {
            return self.directories.push(directory);
        }
        self.passed_over
            .extend(exposed.iter().map(fs::DirEntry::path));
        match make_stand_in(others.iter().map(fs::DirEntry::path).collect()) {
            Ok(stand_in) => self.directories.push(stand_in),
            Err(error) => log::warn!("no program in {} is used: {error}", directory.display()),
        }
    }

    /// The directories that are left, in their order.
    pub fn directories(&self) -> &[PathBuf] {
        &self.directories
    }

    /// The entries of `PATH` that were left out, and the single links that were.
    pub fn passed_over(&self) -> &[PathBuf] {
        &self.passed_over
    }

    /// The value for a program's own `PATH`. It is never empty, which would mean the working directory.
    pub fn variable(&self) -> OsString {
        let joined = env::join_paths(&self.directories).unwrap_or_default();
        if joined.is_empty() {
            NOWHERE.into()
        } else {
            joined
        }
    }

    /// The first program called `name`.
    pub fn find(&self, name: &str) -> Option<PathBuf> {
        let mut places = self
            .directories
            .iter()
            .map(|directory| directory.join(name));
        places.find(|place| is_program(place))
    }

    /// A command for the program `name`. If there is none, starting it fails.
    pub fn command(&self, name: &str) -> Command {
        let program = self.find(name).unwrap_or_else(|| {
            self.explain_absence(name);
            Path::new(NOWHERE).join(name)
        });
        self.command_at(&program)
    }

    /// A command for the program at `path`, which the caller answers for. It is never looked up.
    pub fn command_at(&self, path: &Path) -> Command {
        #[allow(
            clippy::disallowed_methods,
            reason = "this is the place that the rule leads to"
        )]
        let mut command = Command::new(Path::new("/").join(path));
        command.env("PATH", self.variable());
        command
    }

    fn explain_absence(&self, name: &str) {
        let places = self
            .passed_over
            .iter()
            .flat_map(|place| [place.join(name), place.clone()]);
        if let Some(program) = places
            .into_iter()
            .find(|place| place.ends_with(name) && is_program(place))
        {
            log::warn!(
                "{} is not run, since a confined command could have written it; see `paddock doctor`",
                program.display()
            );
        }
    }
}

fn is_program(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}

/// A directory with a link to each of `programs`. It is named after them, and so is made only once.
fn make_stand_in(mut programs: Vec<PathBuf>) -> io::Result<PathBuf> {
    programs.sort();
    let parent = writable::cache().ok_or(io::ErrorKind::NotFound)?;
    let stand_in = parent.join(&Digest::of(format!("{programs:?}")).hex()[..24]);
    if stand_in.is_dir() {
        return Ok(stand_in);
    }
    store::create_private_dir(&parent).map_err(io::Error::other)?;
    let staged = tempfile::tempdir_in(&parent)?;
    for program in &programs {
        symlink(
            program,
            staged.path().join(program.file_name().unwrap_or_default()),
        )?;
    }
    match fs::rename(staged.path(), &stand_in) {
        // Another process may have been quicker.
        Err(error) if !stand_in.is_dir() => Err(error),
        _ => Ok(stand_in),
    }
}
