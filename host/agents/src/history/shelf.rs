//! How one agent's checkpoints lie on disk.
//!
//! git does not look into a submodule or a nested repository, so each of those is a *part* of its own.
//! A checkpoint has `checkpoint.json`, and in `parts/NUMBER` each part's index and unfinished operation.

use std::{
    ffi::OsString,
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Result, nofollow, store, versioned};
use paddock_git::{Head, Operation};
use serde::{Deserialize, Serialize};

use super::Cause;
use crate::{Agent, records, sync::TreeStamp, work::Store};

/// Beyond this the oldest go, and those that the user has asked for go last.
const MOST_KEPT: usize = 50;

const FILE: &str = "checkpoint.json";
/// Where the next one is put together.
const NEXT: &str = "next";
/// The only checkpoint of release 0.2.0.
const OF_0_2: &str = "last";
/// Has a [`Freshness`].
const FRESHNESS: &str = "newest.json";
/// Has the number of the checkpoint that is being returned to.
const UNDOING: &str = "undoing";
/// Is there if something has run without the checkpoint that it was to have.
const GAP: &str = "gap";

/// The checkpoints of one agent. While this lives, no other process changes them.
pub(super) struct Shelf {
    directory: PathBuf,
    /// One that has to stay, however many there are.
    spared: Option<u64>,
    _lock: File,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Stored {
    /// The name of its directory.
    #[serde(skip)]
    pub(super) number: u64,
    /// Seconds since 1970.
    #[serde(default)]
    pub(super) time: u64,
    #[serde(default)]
    pub(super) cause: Cause,
    #[serde(default)]
    pub(super) message: Option<String>,
    /// The workspace itself comes first.
    pub(super) parts: Vec<Part>,
    /// The patterns of what it leaves out.
    pub(super) hidden: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Part {
    /// Relative to the workspace.
    pub(super) path: OsString,
    /// The files, as a tree or a commit.
    pub(super) tree: String,
    pub(super) head: Option<Head>,
    pub(super) commit: Option<String>,
    /// Of the entries of its index.
    #[serde(default)]
    pub(super) index: Option<Digest>,
    #[serde(default)]
    pub(super) operation: Option<Operation>,
    /// Relative to the part.
    pub(super) ignored: Vec<OsString>,
}

/// While all of this holds, the workspace is still as the newest checkpoint has it.
#[derive(Serialize, Deserialize)]
pub(super) struct Freshness {
    pub(super) number: u64,
    pub(super) activity: Option<Digest>,
    pub(super) stamp: TreeStamp,
}

impl Stored {
    pub(super) fn has_state_of(&self, other: &Self) -> bool {
        let is_same = |(one, other): (&Part, &Part)| {
            (&one.path, &one.tree, &one.head, &one.commit)
                == (&other.path, &other.tree, &other.head, &other.commit)
                && (&one.index, one.operation) == (&other.index, other.operation)
        };
        self.parts.len() == other.parts.len() && self.parts.iter().zip(&other.parts).all(is_same)
    }
}

impl Shelf {
    /// `private` is the directory that Paddock keeps for the agent.
    pub(super) fn open(private: &Path) -> Result<Self> {
        let directory = private.join("checkpoints");
        let shelf = Self {
            _lock: store::lock(&directory)?,
            directory,
            spared: None,
        };
        let old = shelf.directory.join(OF_0_2);
        if old.exists() {
            fs::rename(&old, shelf.place_of(shelf.next_number())).cannot("move", &old)?;
        }
        Ok(shelf)
    }

    pub(super) fn sparing(self, number: u64) -> Self {
        Self {
            spared: Some(number),
            ..self
        }
    }

    pub(super) fn place_of(&self, number: u64) -> PathBuf {
        self.directory.join(number.to_string())
    }

    /// Oldest first. One that is damaged does not hide the others.
    pub(super) fn all(&self) -> Result<Vec<Stored>> {
        let mut all = Vec::new();
        for number in self.numbers() {
            match self.read(number) {
                Ok(stored) => all.extend(stored),
                Err(error) if *error.reason() == paddock_common::Reason::FORMAT_NEWER => {
                    return Err(error);
                }
                Err(error) => log::warn!("{error}"),
            }
        }
        Ok(all)
    }

    pub(super) fn read(&self, number: u64) -> Result<Option<Stored>> {
        let file = self.place_of(number).join(FILE);
        let mut stored: Option<Stored> = versioned::read(&file, "delete its directory")?;
        if let Some(stored) = &mut stored {
            stored.number = number;
            // Release 0.2.0 recorded no time.
            if stored.time == 0 {
                stored.time = file
                    .metadata()
                    .map_or(0, |file| file.mtime().unsigned_abs());
            }
        }
        Ok(stored)
    }

    pub(super) fn newest(&self) -> Option<Stored> {
        self.read(*self.numbers().last()?).ok()?
    }

    /// The newest checkpoint, if the times of the files alone show that the workspace is as that has it.
    pub(super) fn newest_if_unchanged(
        &self,
        agent: &Agent,
        activity: Option<Digest>,
        hidden: &[String],
    ) -> Option<Stored> {
        let freshness: Freshness =
            serde_json::from_slice(&fs::read(self.directory.join(FRESHNESS)).ok()?).ok()?;
        let newest = self
            .newest()
            .filter(|newest| newest.number == freshness.number && newest.hidden == hidden)?;
        (!self.has_gap()
            && freshness.activity == activity
            && freshness.stamp.holds_for(&agent.path))
        .then_some(newest)
    }

    /// An empty directory for the files of the next checkpoint.
    pub(super) fn begin(&self) -> Result<PathBuf> {
        let next = self.directory.join(NEXT);
        store::remove_tree(&next)?;
        store::create_private_dir(&next).map(|()| next)
    }

    /// Deletes what [`Self::begin`] has made.
    pub(super) fn abandon(&self) -> Result<()> {
        store::remove_tree(&self.directory.join(NEXT))
    }

    /// Gives what is in the directory of [`Self::begin`] its number. `objects` are those that it needs.
    pub(super) fn add(&self, stored: &mut Stored, objects: &[String], store: &Store) -> Result<()> {
        let next = self.directory.join(NEXT);
        stored.number = self.next_number();
        store.hold(&stored.number.to_string(), objects)?;
        versioned::write(&next.join(FILE), stored)?;
        fs::rename(&next, self.place_of(stored.number)).cannot("move", &next)?;
        self.drop_oldest(stored.number, store)
    }

    /// Notes that the newest checkpoint has the workspace as it is.
    pub(super) fn note_fresh(&self, freshness: &Freshness) -> Result<()> {
        // If this is lost or torn, the workspace is looked at again.
        let _ = fs::write(
            self.directory.join(FRESHNESS),
            serde_json::to_vec(freshness).unwrap_or_default(),
        );
        store::remove(&self.directory.join(GAP))
    }

    pub(super) fn note_gap(&self) {
        let _ = self.abandon();
        let _ = fs::write(self.directory.join(GAP), "");
    }

    pub(super) fn has_gap(&self) -> bool {
        self.directory.join(GAP).exists()
    }

    /// The checkpoint that an interrupted undo was returning to.
    pub(super) fn undoing(&self) -> Option<u64> {
        fs::read_to_string(self.directory.join(UNDOING))
            .ok()?
            .parse()
            .ok()
    }

    pub(super) fn set_undoing(&self, number: Option<u64>) -> Result<()> {
        let file = self.directory.join(UNDOING);
        match number {
            Some(number) => store::write(&file, number.to_string().as_bytes()),
            None => store::remove(&file),
        }
    }

    fn drop_oldest(&self, newest: u64, store: &Store) -> Result<()> {
        let mut numbers = self.numbers();
        let excess = numbers.len().saturating_sub(MOST_KEPT);
        if excess == 0 {
            return Ok(());
        }
        // A plain undo needs the last few, even if the user has asked for all the others.
        numbers.retain(|number| number + 5 < newest && Some(*number) != self.spared);
        let is_users = |number: &u64| matches!(self.read(*number), Ok(Some(stored)) if stored.cause == Cause::User);
        numbers.sort_by_cached_key(is_users);
        for number in numbers.into_iter().take(excess) {
            records::discard(&self.place_of(number), &self.directory.join("old"))?;
            store.release(&number.to_string())?;
        }
        Ok(())
    }

    fn next_number(&self) -> u64 {
        self.numbers().last().map_or(1, |newest| newest + 1)
    }

    /// In rising order.
    fn numbers(&self) -> Vec<u64> {
        let entries = nofollow::entries(&self.directory).unwrap_or_default();
        let mut numbers: Vec<u64> = entries
            .iter()
            .filter_map(|entry| entry.name.to_str()?.parse().ok())
            .collect();
        numbers.sort_unstable();
        numbers
    }
}

pub(super) fn place_of_part(checkpoint: &Path, position: usize) -> PathBuf {
    checkpoint.join("parts").join(position.to_string())
}
