//! A scope's private temporary directory.

use std::{
    fs::{self, File},
    io,
    path::PathBuf,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use paddock_common::{Dirs, Result, store};

use crate::handle::Handle;

/// A directory this old that nobody holds was left by a process that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// Made on first use, and removed on drop.
#[derive(Debug)]
pub(super) struct TempRoot {
    path: PathBuf,
    /// The playground, and the lock that shows the directory to be in use.
    made: Mutex<Option<(Handle, File)>>,
}

impl TempRoot {
    pub(super) fn plan(dirs: &Dirs) -> Result<Self> {
        Ok(Self {
            path: store::real_path(&dirs.temporary()).join(store::random_hex(8)?),
            made: Mutex::default(),
        })
    }

    pub(super) fn playground_path(&self) -> PathBuf {
        self.path.join("playground")
    }

    pub(super) fn playground(&self) -> io::Result<Handle> {
        let mut made = self.made.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((playground, _)) = &*made {
            return Ok(playground.clone());
        }
        let lock = store::lock(&self.path).map_err(io::Error::other)?;
        let playground = Handle::open_ambient(&self.path)?.ensure_dir("playground".as_ref())?;
        Ok(made.insert((playground, lock)).0.clone())
    }

    pub(super) fn sweep(dirs: &Dirs) {
        for entry in fs::read_dir(dirs.temporary())
            .into_iter()
            .flatten()
            .flatten()
        {
            let age = entry
                .metadata()
                .ok()
                .filter(fs::Metadata::is_dir)
                .and_then(|found| found.modified().ok()?.elapsed().ok());
            if age.is_some_and(|age| age > ABANDONED_AFTER)
                && File::open(entry.path()).is_ok_and(|held| held.try_lock().is_ok())
            {
                let _ = store::remove_tree(&entry.path());
            }
        }
    }
}

impl Drop for TempRoot {
    fn drop(&mut self) {
        if let Err(error) = store::remove_tree(&self.path) {
            log::warn!("{error}");
        }
    }
}
