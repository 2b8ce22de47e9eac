//! What jobs answer. Most of it is shown to the tenant as it is.

use std::collections::BTreeMap;

use paddock_common::Error;
use paddock_git::Refs;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

const MOST_WARNINGS: usize = 20;

/// A session's repository, as the forge plugins know it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Cloned {
    /// What was cloned, without any credentials.
    pub repo_url: String,
    pub(crate) server: String,
    pub(crate) namespace: Vec<String>,
    pub(crate) repo: String,
    /// The submodules and LFS files that the clone could not get, and why.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// What a session's repository has of its remotes.
#[derive(Serialize, Deserialize)]
pub struct Known {
    /// Their branches, and the tags.
    pub refs: Refs,
    /// The branch that it is on itself.
    pub branch: Option<String>,
}

/// A fetch that has been done.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Fetched {
    /// Without any credentials.
    pub(crate) repo_url: String,
    /// Its branches are now `REMOTE/BRANCH` in the session. The session's own repository is `origin`.
    pub remote: String,
    /// What was left out, and why.
    pub warnings: Vec<String>,
}

/// A push that has been done.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Pushed {
    /// Without any credentials.
    pub(crate) repo_url: String,
    /// What the session calls that repository. Its own is `origin`.
    pub(crate) remote: String,
    /// The branch there.
    pub(crate) branch: String,
    /// What that is now at.
    pub(crate) commit: String,
}

/// Something that a forced deletion has saved.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SavedItem {
    /// What to download it by.
    pub name: String,
    /// `files` come as a tar archive, and `commits` as a git bundle.
    pub(crate) kind: SavedKind,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SavedKind {
    Files,
    Commits,
}

/// What the provision plugins made of a new worktree.
#[derive(Serialize, Deserialize)]
pub struct Provisioned {
    /// Its own branch.
    pub branch: String,
    /// The commit that it starts from.
    pub base_commit: String,
    /// How much of it may be changed.
    pub writable: Writable,
    /// The plan's variables.
    pub env: BTreeMap<String, String>,
    /// Whether the plan keeps the network from its commands.
    pub deny_network: bool,
    /// The commands that have to succeed before it is used.
    pub setup: Vec<Vec<String>>,
    /// The submodules that could not be checked out, and why.
    pub warnings: Vec<String>,
}

/// How much of a worktree its plan lets be changed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[allow(
    missing_docs,
    reason = "a comment on a variant would change the published schema"
)]
pub enum Writable {
    All,
    Some,
    None,
}

/// The state of a worktree's files.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Changes {
    /// Its own branch, unless a command has checked out another, or none.
    pub(crate) checked_out: Option<String>,
    /// Whether anything is changed, staged or untracked.
    pub(crate) is_dirty: bool,
    /// In words, the changes and commits that exist nowhere else.
    pub unsaved_work: Option<String>,
}

/// Where the work of a removed worktree or session went.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Saved {
    /// The directory that has its files.
    pub saved_directory: Option<String>,
    /// Branches of the session's repository.
    pub saved_branches: Vec<String>,
}

/// A tool's result, as MCP has it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ToolResult {
    pub(crate) content: Vec<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) structured_content: Option<Value>,
}

/// A file that a tenant gave to a session.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Attachment {
    pub(crate) name: String,
    pub(crate) size: u64,
    /// Where commands and tools find it.
    pub(crate) path: String,
}

/// The messages of the first few `problems`.
pub(crate) fn warnings(problems: Vec<Error>) -> Vec<String> {
    let first = problems.iter().take(MOST_WARNINGS);
    first.map(|problem| problem.message().to_owned()).collect()
}
