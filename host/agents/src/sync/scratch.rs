//! Temporary directories in `agents/SEGMENT/scratch`. What a kill leaves there is cleared away later.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Result, nofollow, store};

const DIRECTORY: &str = "scratch";

/// A new directory, which is deleted when this is dropped.
pub(crate) struct Scratch {
    path: PathBuf,
    /// A shared lock on its parent.
    _in_use: File,
}

impl Scratch {
    /// `private` is the directory that Paddock keeps for an agent.
    pub(super) fn new(private: &Path) -> Result<Self> {
        let parent = private.join(DIRECTORY);
        store::create_private_dir(&parent)?;
        let in_use = File::open(&parent).cannot("open", &parent)?;
        in_use.lock_shared().cannot("lock", &parent)?;
        let path = parent.join(store::random_hex(6)?);
        store::create_private_dir(&path)?;
        Ok(Self {
            path,
            _in_use: in_use,
        })
    }

    /// Deletes the directories that killed processes have left, unless any is in use.
    pub(crate) fn clear_left(private: &Path) -> Result<()> {
        let parent = private.join(DIRECTORY);
        let Some(_alone) = File::open(&parent)
            .ok()
            .filter(|held| held.try_lock().is_ok())
        else {
            return Ok(());
        };
        nofollow::entries(&parent)?
            .iter()
            .try_for_each(|entry| store::remove_tree(&parent.join(&entry.name)))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
}

impl AsRef<Path> for Scratch {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Err(error) = store::remove_tree(&self.path) {
            log::debug!("{error}");
        }
    }
}
