use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use paddock_common::Digest;
use paddock_runtime::Plan;
use serde::{Deserialize, Serialize};

use crate::Mode;

/// An agent and its workspace, as they are recorded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Agent {
    pub(crate) name: String,
    pub(crate) segment: String,
    /// False from before anything is made until all of it is.
    pub(crate) is_complete: bool,
    pub(crate) path: PathBuf,
    pub(crate) mode: Mode,
    pub(crate) origin: Option<Origin>,
    pub(crate) branch: Option<String>,
    pub(crate) base_commit: Option<String>,
    /// The workspace's own git directory. Its `.git` is never trusted to say.
    pub(crate) git_dir: Option<PathBuf>,
    /// Seconds since 1970.
    pub(crate) created: u64,
    pub(crate) plugin: String,
    pub(crate) plan: Plan,
    pub(crate) metadata: BTreeMap<String, String>,
    /// What was copied in. Such a file is no work of the agent's until it changes.
    pub(crate) copied: BTreeMap<PathBuf, Digest>,
}

/// The repository that a workspace was made from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) path: PathBuf,
    /// Its common git directory, which is the same for all of its worktrees.
    pub(crate) git_dir: PathBuf,
}

/// How an agent stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// It can be used.
    Ready,
    /// A command or a tool is at work in it.
    InUse,
    /// Its time is up, and `gc` may remove it.
    Expired,
    /// It is being made, or a crash cut that short.
    Incomplete,
    /// Its directory has gone.
    Missing,
}

impl Agent {
    /// The name, as it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The workspace.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The kind of workspace.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The repository that it was made from.
    pub fn repository(&self) -> Option<&Path> {
        self.origin.as_ref().map(|origin| &*origin.path)
    }

    /// Its own branch, unless it is detached or has no git.
    pub fn branch(&self) -> Option<&str> {
        self.branch.as_deref()
    }

    /// The commit that it started from.
    pub fn base_commit(&self) -> Option<&str> {
        self.base_commit.as_deref()
    }

    /// The plan that it was made to.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The plugin that made the plan.
    pub fn plugin(&self) -> &str {
        &self.plugin
    }

    /// When it was made.
    pub fn created(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_secs(self.created)
    }

    /// The caller's pairs, and the path under `workspace`.
    pub fn metadata(&self) -> BTreeMap<String, String> {
        let mut metadata = self.metadata.clone();
        self.put_path_in(&mut metadata);
        metadata
    }

    /// Adds the path to a caller's own metadata, under `workspace`.
    pub fn put_path_in<V: From<String>>(&self, metadata: &mut impl Extend<(String, V)>) {
        metadata.extend([(
            "workspace".to_owned(),
            self.path.to_string_lossy().into_owned().into(),
        )]);
    }

    pub(crate) fn is_expired(&self) -> bool {
        self.plan
            .expire_after
            .is_some_and(|seconds| now() >= self.created.saturating_add(seconds))
    }

    /// The repository whose objects and branches a worktree shares.
    pub(crate) fn shared_git_dir(&self) -> Option<&Path> {
        self.origin
            .as_ref()
            .filter(|_| self.mode == Mode::GitWorktree)
            .map(|origin| &*origin.git_dir)
    }

    /// Each agent has a directory of branches to itself. git changes a ref through a lock file beside
    /// it, so only a whole directory can be made writable for one agent alone.
    pub(crate) fn branch_directory(&self) -> String {
        format!("refs/heads/paddock/{}/", self.segment)
    }
}

pub(crate) fn now() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}
