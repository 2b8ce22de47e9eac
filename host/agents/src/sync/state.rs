//! What the two sides last agreed on: `agents/SEGMENT/sync/state.json`.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, Result, versioned};
use paddock_git::{Head, Refs};
use serde::{Deserialize, Serialize};

use super::{Link, Stamp};
use crate::Agent;

/// In an agent's private directory. Whoever syncs holds a lock on it.
pub(super) const DIRECTORY: &str = "sync";
/// Has the digest of the inner directory as the last sync found it.
pub(super) const SEEN: &str = "sync/seen";
const FILE: &str = "sync/state.json";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct State {
    /// By the key of each link.
    pub(crate) repositories: BTreeMap<String, Known>,
    /// The programs that git has been given for the workspace, from outside, by their keys.
    #[serde(default)]
    pub(super) pinned: BTreeMap<String, String>,
}

/// The last agreement of one link.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Known {
    /// The agent's own refs, by their names inside.
    pub(crate) pairs: BTreeMap<String, Pair>,
    /// The user's refs, as they were last copied inside.
    pub(super) mirrored: Refs,
    /// Branches that were the agent's until the user checked them out.
    pub(super) given_up: BTreeSet<String>,
    /// The objects of the tags that came with a fetch, or with a submodule's clone.
    #[serde(rename = "first_tags")]
    pub(crate) fetched_tags: BTreeSet<String>,
    pub(super) inner_head: Option<Head>,
    pub(super) outer_head: Option<Head>,
    pub(super) index: Index,
    /// Of the files of an unfinished merge, cherry-pick or revert.
    #[serde(default)]
    pub(super) operation: Option<Digest>,
    /// The files that were last copied inside, by their paths in the git directory.
    pub(super) files: BTreeMap<String, Digest>,
    /// The values that were last set inside, by key.
    pub(super) settings: BTreeMap<String, Vec<String>>,
}

/// A ref of the agent's, and its twin outside.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pair {
    pub(crate) outer: String,
    /// `None` until both sides have had it.
    pub(super) id: Option<String>,
    /// If so, it may hold commits of the user's.
    pub(crate) was_moved_outside: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Index {
    /// Of the entries.
    pub(super) digest: Option<Digest>,
    /// Each file, when it was last seen to have those entries.
    pub(super) inner: Option<Stamp>,
    pub(super) outer: Option<Stamp>,
    /// The paths of the submodules among them.
    pub(super) gitlinks: Vec<OsString>,
}

impl State {
    pub(crate) fn read(private: &Path) -> Result<Self> {
        let advice = "delete it, and it will be made again";
        versioned::read(&private.join(FILE), advice).map(Option::unwrap_or_default)
    }

    pub(super) fn write(&self, private: &Path) -> Result<()> {
        versioned::write(&private.join(FILE), self)
    }

    /// A digest of the entries that both indexes of `link` have.
    pub(crate) fn index_digest(&self, link: &Link) -> Option<Digest> {
        self.repositories.get(&link.key)?.index.digest.clone()
    }

    /// The workspace's own agreement.
    pub(crate) fn top(&self) -> Known {
        self.repositories.get("").cloned().unwrap_or_default()
    }
}

impl Known {
    /// Whether the ref `name` of the user's repository is `agent`'s to change.
    pub(crate) fn is_own(&self, agent: &Agent, name: &str) -> bool {
        agent.owns(name) && !self.given_up.contains(name)
    }

    pub(crate) fn gitlinks(&self) -> Vec<PathBuf> {
        self.index.gitlinks.iter().map(PathBuf::from).collect()
    }
}
