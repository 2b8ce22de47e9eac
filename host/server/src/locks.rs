//! Who is at work where, across all servers on one data directory.
//!
//! Each workspace, session, worktree and run has a directory under `locks/`, inside its owner's.
//! Work holds a shared lock on each directory down to its own, and a change to the thing itself
//! holds an exclusive one. The kernel lets go of them when a server dies.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant, SystemTime},
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_worker::Id;
use serde::{Serialize, de::DeserializeOwned};

/// While somebody has this file locked, whoever holds its directory has to stop.
const STOP: &str = "stop";
/// What has to be finished or taken back, should the holder die.
const PENDING: &str = "pending.json";
/// Each kept worker of a session has this file locked.
const PRESENCE: &str = "presence";
const PAUSE: Duration = Duration::from_millis(10);

/// The directories from a workspace's down to this one's.
#[derive(Clone)]
pub(crate) struct Lock(Vec<PathBuf>);

/// Proof that nothing on the way down is being removed.
pub(crate) struct LockGuard {
    lock: Lock,
    /// How many levels, from the outermost, can ask it to stop.
    stoppable_levels: usize,
    /// For the jobs that are done under it.
    pub(crate) time_limit: Option<Duration>,
    _files: Vec<File>,
}

/// What to do about those who already hold a lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnConflict {
    /// Fail, unless they finish within this time.
    Wait(Duration),
    Stop,
}

impl Lock {
    pub(crate) fn new(directory: PathBuf) -> Self {
        Self(vec![directory])
    }

    pub(crate) fn child(&self, name: impl AsRef<Path>) -> Self {
        Self(
            self.0
                .iter()
                .cloned()
                .chain([self.path().join(name)])
                .collect(),
        )
    }

    pub(crate) fn children(&self) -> Vec<Id> {
        let entries = fs::read_dir(self.path()).into_iter().flatten().flatten();
        entries
            .filter_map(|entry| entry.file_name().into_string().ok()?.try_into().ok())
            .collect()
    }

    pub(crate) fn share(&self) -> Result<LockGuard> {
        let files = self
            .0
            .iter()
            .map(|path| share(path))
            .collect::<Result<_>>()?;
        Ok(LockGuard {
            lock: self.clone(),
            stoppable_levels: self.0.len(),
            time_limit: None,
            _files: files,
        })
    }

    /// A second taker waits for the first to finish, unless that is [`LockGuard::stoppable`].
    pub(crate) fn take(&self, on_conflict: OnConflict) -> Result<LockGuard> {
        let path = self.path();
        let mut files = self.0[..self.0.len() - 1]
            .iter()
            .map(|path| share(path))
            .collect::<Result<Vec<_>>>()?;
        let own = open(path)?;
        match on_conflict {
            OnConflict::Stop => {
                let _request = lock_file(&path.join(STOP))?;
                own.lock().cannot("lock", path)?;
            }
            OnConflict::Wait(limit) => {
                let start = Instant::now();
                while own.try_lock().is_err() {
                    if start.elapsed() >= limit {
                        return Err(Reason::AGENT_IN_USE
                            .error("a command or another request is using it; wait for that to end, or POST …/stop on its worktree"));
                    }
                    thread::sleep(PAUSE);
                }
            }
        }
        files.push(own);
        Ok(LockGuard {
            lock: self.clone(),
            stoppable_levels: self.0.len() - 1,
            time_limit: None,
            _files: files,
        })
    }

    /// For counting the children and adding one, as a single step.
    pub(crate) fn turn(&self) -> Result<File> {
        lock_file(&self.path().join("turn"))
    }

    pub(crate) fn is_taken(&self) -> bool {
        is_locked(self.path())
    }

    pub(crate) fn has_pending(&self) -> bool {
        self.path().join(PENDING).exists()
    }

    pub(crate) fn pending<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let file = self.path().join(PENDING);
        let bytes = store::read(&file, 16 << 20, Reason::IO_FAILED)?;
        bytes
            .map(|bytes| serde_json::from_slice(&bytes).cannot("read", &file))
            .transpose()
    }

    /// Whether this, or something that it is in, is being made or removed.
    pub(crate) fn has_pending_on_the_way(&self) -> bool {
        self.0.iter().any(|path| path.join(PENDING).exists())
    }

    /// For a process that is idle here, and so must not count as work.
    pub(crate) fn mark_presence(&self) -> Result<File> {
        let path = self.path().join(PRESENCE);
        let mut options = File::options();
        options.read(true).append(true).create(true);
        let file = options.open(&path).cannot("open", &path)?;
        file.lock_shared().cannot("lock", &path)?;
        Ok(file)
    }

    pub(crate) fn wait_until_nobody_is_present(&self) -> Result<()> {
        lock_file(&self.path().join(PRESENCE)).map(drop)
    }

    pub(crate) fn touch(&self) {
        let _ = open(self.path()).map(|directory| directory.set_modified(SystemTime::now()));
    }

    pub(crate) fn idle_for(&self) -> Duration {
        let modified = fs::metadata(self.path()).and_then(|found| found.modified());
        modified
            .ok()
            .and_then(|time| time.elapsed().ok())
            .unwrap_or_default()
    }

    fn path(&self) -> &Path {
        &self.0[self.0.len() - 1]
    }
}

impl LockGuard {
    pub(crate) fn stoppable(self) -> Self {
        Self {
            stoppable_levels: self.lock.0.len(),
            ..self
        }
    }

    pub(crate) fn is_asked_to_stop(&self) -> bool {
        self.lock.0[..self.stoppable_levels]
            .iter()
            .any(|path| is_locked(&path.join(STOP)))
    }

    pub(crate) fn set_pending(&self, pending: &impl Serialize) -> Result<()> {
        store::write(
            &self.lock.path().join(PENDING),
            serde_json::json!(pending).to_string().as_bytes(),
        )
    }

    pub(crate) fn pending<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        self.lock.pending()
    }

    pub(crate) fn clear_pending(&self) -> Result<()> {
        store::remove(&self.lock.path().join(PENDING))
    }

    /// For when the thing itself has gone. Its id is never used again.
    pub(crate) fn remove(&self) -> Result<()> {
        store::remove_tree(self.lock.path())
    }
}

fn share(path: &Path) -> Result<File> {
    // A steady stream of work would otherwise keep out the one who asked.
    while is_locked(&path.join(STOP)) {
        thread::sleep(PAUSE);
    }
    let directory = open(path)?;
    directory.lock_shared().cannot("lock", path)?;
    Ok(directory)
}

fn open(path: &Path) -> Result<File> {
    File::open(path).or_else(|_| {
        store::create_private_dir(path).and_then(|()| File::open(path).cannot("open", path))
    })
}

fn lock_file(path: &Path) -> Result<File> {
    File::create(path)
        .and_then(|file| file.lock().map(|()| file))
        .cannot("lock", path)
}

fn is_locked(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| file.try_lock_shared().is_err())
}
