//! The places that a confined command or a tool could have written.
//!
//! Each root is added to `writable-roots` in the state directory before anything is written below it.
//! That file has one path a line, and a user who has looked through a directory may take its line out.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    io::{self, Write},
    os::unix::{ffi::OsStrExt, fs::OpenOptionsExt},
    path::{Path, PathBuf},
    sync::{LazyLock, Mutex, MutexGuard, PoisonError},
};

use crate::{Dirs, IoContext, Result, store};

const HEADING: &str =
    "# Confined commands could write in these directories, so Paddock runs no program from them.\n";

/// The user's directories, and those of each further set-up that this process has loaded.
static SETUPS: LazyLock<Mutex<Vec<Dirs>>> =
    LazyLock::new(|| Mutex::new(Dirs::from_env().into_iter().collect()));

/// Records that something confined is about to be able to write below each of the real paths `roots`.
pub fn record_writable<'a>(dirs: &Dirs, roots: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    use_records_of(dirs);
    let file = dirs.writable_roots();
    let mut known = places_of(dirs)?;
    let mut lines = Vec::new();
    for root in roots.into_iter().map(nearest_that_fits_a_line) {
        // `/` stands for all but the system's directories, so it does not cover a later root.
        let is_covered_by = |place: &PathBuf| {
            place == root || (place.parent().is_some() && root.starts_with(place))
        };
        if !known.iter().any(is_covered_by) {
            lines.extend(root.as_os_str().as_bytes());
            lines.push(b'\n');
            known.push(root.to_owned());
        }
    }
    if lines.is_empty() {
        return Ok(());
    }
    store::create_private_dir(&dirs.state)?;
    append(&file, &lines).cannot("write", &file)
}

/// Has this process heed the roots that were recorded in `dirs`.
pub(crate) fn use_records_of(dirs: &Dirs) {
    let mut setups = setups();
    if setups.iter().all(|known| known.state != dirs.state) {
        setups.push(dirs.clone());
    }
}

/// A value that changes whenever a root is recorded, by any process.
pub(super) fn version() -> Vec<u64> {
    let length = |dirs: &Dirs| fs::metadata(dirs.writable_roots()).map_or(0, |file| file.len());
    setups().iter().map(length).collect()
}

/// The real path of each place. If a record cannot be read, any place may be in it.
pub(super) fn places() -> Vec<PathBuf> {
    let mut places = Vec::from_iter(current_project());
    for dirs in setups().iter() {
        match places_of(dirs) {
            Ok(recorded) => places.extend(recorded),
            Err(error) => {
                log::warn!("only the system's programs are used: {error}");
                places.push("/".into());
            }
        }
    }
    places
}

/// A directory of Paddock's own, which nothing confined can write.
pub(super) fn cache() -> Option<PathBuf> {
    setups().first().map(|dirs| dirs.cache.join("programs"))
}

fn setups() -> MutexGuard<'static, Vec<Dirs>> {
    SETUPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The places that Paddock makes for commands and agents, and the recorded roots.
fn places_of(dirs: &Dirs) -> Result<Vec<PathBuf>> {
    let own = [
        dirs.data.clone(),
        dirs.temporary(),
        dirs.cache.join("layers"),
    ];
    let mut places = own.map(|place| store::real_path(&place)).to_vec();
    let file = dirs.writable_roots();
    let is_missing = |error: &io::Error| {
        matches!(
            error.kind(),
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
        )
    };
    let content = match fs::read(&file) {
        Err(error) if is_missing(&error) => Vec::new(),
        read => read.cannot("read", &file)?,
    };
    // An editor may have saved it as UTF-16, or with a byte-order mark.
    let content = crate::text::decode(&content).map_or(content, String::into_bytes);
    let lines = content.split(|&byte| byte == b'\n' || byte == b'\r');
    let paths = lines.map(|line| PathBuf::from(OsStr::from_bytes(line.trim_ascii())));
    places.extend(paths.filter(|path| path.is_absolute()));
    Ok(places)
}

/// The checkout around the working directory. A home that is kept in git is no project.
fn current_project() -> Option<PathBuf> {
    let here = env::current_dir().ok()?;
    let top = here.ancestors().find(|top| top.join(".git").exists())?;
    let home = store::real_path(&env::home_dir().unwrap_or_default());
    (!home.starts_with(top)).then(|| top.to_owned())
}

/// `path`, or the directory above it that would be read back as it was written.
fn nearest_that_fits_a_line(path: &Path) -> &Path {
    let fits = |path: &&Path| {
        let bytes = path.as_os_str().as_bytes();
        bytes.trim_ascii() == bytes && !bytes.contains(&b'\n') && !bytes.contains(&b'\r')
    };
    path.ancestors().find(fits).unwrap_or(path)
}

/// Other processes may do the same at once, so the file is locked.
fn append(path: &Path, lines: &[u8]) -> io::Result<()> {
    let mut file = File::options()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(path)?;
    file.lock()?;
    let old = fs::read(path)?;
    let mut added = Vec::new();
    match crate::text::decode(&old) {
        _ if old.is_empty() => added.extend(HEADING.as_bytes()),
        // What follows has to be in the same encoding.
        Ok(text) if old.contains(&0) => {
            file.set_len(0)?;
            added.extend(text.as_bytes());
            added.push(b'\n');
        }
        _ if !old.ends_with(b"\n") => added.push(b'\n'),
        _ => {}
    }
    added.extend(lines);
    file.write_all(&added)?;
    file.sync_data()
}
