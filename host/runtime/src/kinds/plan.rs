//! What a provision plugin is asked, and what it answers, as plain data.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What a provision plugin is asked.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PlanRequest {
    /// The agent's name.
    pub agent: String,
    /// The mode that the caller asked for.
    pub mode: Option<String>,
    /// How many agents the user already has.
    pub live_agents: u32,
    /// The caller's own pairs.
    pub metadata: BTreeMap<String, String>,
    /// The profile of the repository's directory.
    pub profile: Option<String>,
    /// The tags of that directory.
    pub tags: Vec<String>,
    /// Which repository this is, by the remote of the user's checkout.
    pub origin: Option<Remote>,
    /// The user's name on this machine.
    pub user: Option<String>,
    /// The revision that the caller asked for, or else the branch or the commit that is checked out.
    pub revision: Option<String>,
    /// The labels that the discovery plugins give the repository.
    pub labels: Vec<String>,
    /// All else that they say of it.
    pub attributes: Vec<(String, String)>,
}

/// A repository by its place on a forge.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Remote {
    /// Such as `github.com`.
    pub server: String,
    /// The owner, or the groups from the outermost on.
    pub namespace: Vec<String>,
    /// The repository's own name.
    pub name: String,
}

/// A provision plugin's answer. Nothing in it has been checked. `wit/provision.wit` describes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Plan {
    /// `directory`, `git-worktree` or `clone`.
    pub mode: String,
    /// The revision to start at, instead of `HEAD`.
    pub start_at: Option<String>,
    /// The last part of the branch's name. `None` detaches.
    pub branch: Option<String>,
    /// Patterns for files to copy.
    pub copy: Vec<String>,
    /// Patterns for files to copy if git ignores them.
    pub copy_ignored: Vec<String>,
    /// Paths that may not be written.
    pub protect: Vec<String>,
    /// If set, only these paths may be written.
    pub writable: Option<Vec<String>>,
    /// Variables for the agent's commands.
    pub env: BTreeMap<String, String>,
    /// Commands to run in the new workspace.
    pub setup: Vec<Vec<String>>,
    /// Whether commands get the network.
    pub network: bool,
    /// Whether commands go without the network even on a server that gives it to all.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deny_network: bool,
    /// Seconds until the workspace may be collected.
    pub expire_after: Option<u64>,
    /// What commands may reach.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allow_hosts: Vec<String>,
    /// Ports of the commands that are opened on the user's loopback.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub publish: Vec<String>,
    /// The names of the user's keys that commands may use.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<String>,
    /// Patterns for files that may not be read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hide: Vec<String>,
    /// The most memory for one command, such as `512M`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<String>,
    /// The most processes for one command.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_processes: Option<u32>,
    /// Seconds that one command may run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<u64>,
    /// Further directories to read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub read: Vec<String>,
    /// Further directories to read and write.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub write: Vec<String>,
    /// Ignored directories of the repository that commands see, and write to a layer above.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub overlay: Vec<String>,
    /// Commands that have to pass before a merge.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub check: Vec<Vec<String>>,
    /// Patterns for files whose changes make a merge ask first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub review: Vec<String>,
    /// Whether the later plans count too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub combine: bool,
    /// Whether it leaves the mode to the other plans.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub any_mode: bool,
    /// What a message calls it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The further plans of the same plugin.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub then: Vec<Plan>,
}
