use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use paddock_common::{Digest, Error, Reason, Result, nofollow};
use paddock_git::{Checkout, Repository, Settings};
use paddock_grant::plan::Policies;
use paddock_runtime::Plan;
use serde::{Deserialize, Serialize};

use crate::{Mode, lifecycle::PageStart};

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
    /// `None` in a record of release 0.1.0.
    #[serde(default)]
    pub(crate) start: Option<Start>,
    /// What the plan has come from. `None` in a record of release 0.2.0 or earlier.
    #[serde(default)]
    pub(crate) policies: Option<Policies>,
}

/// What the repository was like when the agent was made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Start {
    /// The branch that the agent started from, if it started from one.
    pub(crate) branch: Option<String>,
    /// The refs that were already in the agent's directories of refs. They stay the user's.
    pub(crate) inherited: BTreeSet<String>,
    /// The forge's page that it started from, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) page: Option<PageStart>,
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
    /// Its repository has been moved or deleted.
    Broken,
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

    /// Its plan, as of its last command.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The plugin that made the plan. If several did, the first.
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

    /// Where the agent's branches are in the user's repository.
    pub(crate) fn branch_directory(&self) -> String {
        format!("refs/heads/paddock/{}/", self.segment)
    }

    /// Where its other refs are, such as its tags and the entries of its stash.
    pub(crate) fn ref_directory(&self) -> String {
        format!("refs/paddock/{}/", self.segment)
    }

    /// The ref that keeps what was last merged, as the agent had it.
    pub(crate) fn snapshot_ref(&self) -> String {
        format!("{}merged-snapshot", self.ref_directory())
    }

    /// Makes a worktree's `.git` lead to `git_dir`.
    pub(crate) fn write_git_pointer(&self, git_dir: &Path) -> Result<()> {
        let pointer = [b"gitdir: ", git_dir.as_os_str().as_encoded_bytes(), b"\n"].concat();
        nofollow::replace(&self.path.join(".git"), 0o666, pointer.as_slice())
    }

    /// Changes the paths that were at or below `from`, which has been moved to `to`. False if there are none.
    pub(crate) fn follow_move(&mut self, from: &Path, to: &Path) -> bool {
        let of_origin = self
            .origin
            .iter_mut()
            .flat_map(|origin| [&mut origin.path, &mut origin.git_dir]);
        let mut has_moved = false;
        for path in of_origin.chain(&mut self.git_dir).chain([&mut self.path]) {
            if let Ok(rest) = path.strip_prefix(from) {
                *path = to.iter().chain(rest).collect();
                has_moved = true;
            }
        }
        has_moved
    }

    /// Whether the ref `name` of the user's repository was made for this agent.
    pub(crate) fn owns(&self, name: &str) -> bool {
        let is_inherited = self
            .start
            .as_ref()
            .is_some_and(|start| start.inherited.contains(name));
        !is_inherited
            && (name.starts_with(&self.branch_directory())
                || name.starts_with(&self.ref_directory()))
    }

    /// Whether its repository is no longer where the record has it.
    pub(crate) fn is_broken(&self) -> bool {
        let (Some(origin), Some(git_dir)) = (&self.origin, &self.git_dir) else {
            return false;
        };
        !origin.git_dir.is_dir() || (self.path.is_dir() && !git_dir.join("HEAD").exists())
    }

    pub(crate) fn broken(&self) -> Error {
        Reason::AGENT_BROKEN.error(format!(
            "the agent {:?} has lost its repository {}; if that was moved, run `paddock agent create NAME --repo NEW_PLACE`, \
             and otherwise save its files with `paddock agent remove --force NAME`",
            self.name,
            self.repository().unwrap_or(&self.path).display()
        ))
    }

    /// Finds a moved repository again, if `git worktree repair` has told the workspace where it is.
    pub(crate) fn follow_repair(&mut self) {
        if self.mode != Mode::GitWorktree || !self.is_broken() {
            return;
        }
        let Some(Ok(found)) = Checkout::at(&self.path).map(|checkout| checkout.directories())
        else {
            return;
        };
        if Checkout::of_registration(&found.own).as_ref() == Some(&self.path)
            && !found.common.starts_with(&self.path)
        {
            let top = found
                .common
                .parent()
                .filter(|_| found.common.ends_with(".git"));
            self.origin = Some(Origin {
                path: top.unwrap_or(&found.common).to_owned(),
                git_dir: found.common.clone(),
            });
            self.git_dir = Some(found.own);
        }
    }
}

impl Origin {
    /// The checkout that the agent was made from. If that has gone, the repository's main one.
    pub(crate) fn repository(&self) -> Option<Repository> {
        let is_this_one = |repository: &Repository| {
            let common = repository
                .directories()
                .ok()
                .and_then(|found| found.common.canonicalize().ok());
            common.as_ref() == Some(&self.git_dir)
        };
        let places = [
            Some(self.path.as_path()),
            self.git_dir.parent(),
            Some(self.git_dir.as_path()),
        ];
        places
            .into_iter()
            .flatten()
            .filter_map(Repository::at)
            .find(is_this_one)
    }

    /// git's settings there. It fails if git would not trust them.
    pub(crate) fn settings(&self) -> Result<Settings> {
        match self.repository() {
            Some(repository) => {
                repository.check_owner()?;
                Settings::in_directory(repository.path())
            }
            None => Settings::of_user(),
        }
    }
}

pub(crate) fn now() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}
