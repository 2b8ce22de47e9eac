//! Each agent's private directory, `agents/SEGMENT`, with its `record.json`, and the locks on them.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use paddock_common::{Digest, Dirs, IoContext, Result, store, versioned};

use crate::Agent;

const EPHEMERAL: &str = "ephemeral";

pub(crate) struct Records {
    directory: PathBuf,
}

impl Records {
    pub(crate) fn new(dirs: &Dirs) -> Self {
        Self {
            directory: store::real_path(&dirs.data.join("agents")),
        }
    }

    /// The segments that have a record, sorted.
    pub(crate) fn segments(&self) -> Vec<String> {
        let names = fs::read_dir(&self.directory)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let mut segments: Vec<_> = names.filter(|name| self.file(name).exists()).collect();
        segments.sort();
        segments
    }

    /// Every agent whose record can be read.
    pub(crate) fn all(&self) -> impl Iterator<Item = Agent> {
        self.segments()
            .into_iter()
            .filter_map(|segment| self.read(&segment).ok()?)
    }

    pub(crate) fn read(&self, segment: &str) -> Result<Option<Agent>> {
        let mut agent = Self::read_in(&self.private(segment))?;
        agent.iter_mut().for_each(Agent::follow_repair);
        Ok(agent)
    }

    /// The record in the private directory `private`, wherever that is.
    pub(crate) fn read_in(private: &Path) -> Result<Option<Agent>> {
        let advice = "delete it, and create the agent again to save its work";
        versioned::read(&Self::file_in(private), advice)
    }

    pub(crate) fn file_in(private: &Path) -> PathBuf {
        private.join("record.json")
    }

    pub(crate) fn write(&self, agent: &Agent) -> Result<()> {
        versioned::write(&self.file(&agent.segment), agent)
    }

    /// The real path of the directory that has the agent's record, and all else that Paddock keeps for it.
    pub(crate) fn private(&self, segment: &str) -> PathBuf {
        self.directory.join(segment)
    }

    pub(crate) fn delete(&self, segment: &str) -> Result<()> {
        // One rename, so that no part of it is ever found without the record.
        discard(
            &self.private(segment),
            &self
                .directory
                .join(".locks")
                .join(format!("removing-{segment}")),
        )
    }

    /// The right to make or remove one agent. Names share 256 locks, so that none is ever deleted.
    pub(crate) fn lock(&self, segment: &str) -> Result<File> {
        store::lock(&self.lock_directory(segment))
    }

    /// Like [`Self::lock`], with `None` where that would wait.
    pub(crate) fn try_lock(&self, segment: &str) -> Option<File> {
        let held = File::open(self.lock_directory(segment)).ok()?;
        held.try_lock().is_ok().then_some(held)
    }

    /// Held from the search for an agent's unsaved work until it has gone. Otherwise two agents that
    /// are removed at once could each count on the other to keep a commit.
    pub(crate) fn lock_removals(&self) -> Result<File> {
        store::lock(&self.directory.join(".locks/removals"))
    }

    /// Marks the agent as one to be removed by the process that holds the returned file.
    pub(crate) fn mark_ephemeral(&self, segment: &str) -> Result<File> {
        store::lock(&self.private(segment).join(EPHEMERAL))
    }

    pub(crate) fn unmark_ephemeral(&self, segment: &str) {
        let _ = fs::remove_dir(self.private(segment).join(EPHEMERAL));
    }

    pub(crate) fn is_ephemeral(&self, segment: &str) -> bool {
        self.private(segment).join(EPHEMERAL).exists()
    }

    /// Whether the process that was to remove the agent has died.
    pub(crate) fn is_abandoned(&self, segment: &str) -> bool {
        File::open(self.private(segment).join(EPHEMERAL))
            .is_ok_and(|mark| mark.try_lock_shared().is_ok())
    }

    /// Held while agents are counted and one is added.
    pub(crate) fn lock_all(&self) -> Result<File> {
        store::lock(&self.directory)
    }

    /// Marks the agent as in use until the file is closed, or the process dies.
    pub(crate) fn mark_in_use(&self, segment: &str) -> Result<File> {
        let directory = self.directory.join(segment);
        File::open(&directory)
            .and_then(|held| held.lock_shared().map(|()| held))
            .cannot("lock", &directory)
    }

    pub(crate) fn is_in_use(&self, segment: &str) -> bool {
        // Somebody else who is asking the same holds the lock for a moment.
        self.is_marked_in_use(segment)
            && (0..3).all(|_| {
                thread::sleep(Duration::from_millis(5));
                self.is_marked_in_use(segment)
            })
    }

    /// Like [`Self::is_in_use`]. It never waits, and now and then says yes of an idle agent.
    pub(crate) fn is_marked_in_use(&self, segment: &str) -> bool {
        File::open(self.private(segment)).is_ok_and(|held| held.try_lock().is_err())
    }

    fn lock_directory(&self, segment: &str) -> PathBuf {
        self.directory
            .join(".locks")
            .join(&Digest::of(segment).hex()[..2])
    }

    fn file(&self, segment: &str) -> PathBuf {
        Self::file_in(&self.private(segment))
    }
}

/// Deletes the tree at `path` by way of `trash`, so that it is never found half deleted.
pub(crate) fn discard(path: &Path, trash: &Path) -> Result<()> {
    store::remove_tree(trash)?;
    if path.symlink_metadata().is_ok() {
        fs::rename(path, trash).cannot("move", path)?;
    }
    store::remove_tree(trash)
}
