//! Where things are, as a tenant's processes see them. A home is `/home/ID` under either isolator.

use std::path::{Path, PathBuf};

use crate::id::Id;

/// The operator's settings and plugins, for the worker.
pub const PLUGINS: &str = "/run/paddock";

/// In a home: its sessions, each under its id.
pub const SESSIONS: &str = "vibecoder_workspace/sessions";
/// In a home: deleted sessions that held work.
pub const SAVED: &str = "vibecoder_workspace/saved";
/// In a home: what plugins keep between calls, for all of its sessions.
pub const PLUGIN_STATE: &str = "vibecoder_workspace/plugin-state";

/// In a session: its clone.
pub const REPOSITORY: &str = "repository";
/// In a session: the files that a tenant has uploaded.
pub const ATTACHMENTS: &str = "attachments";
/// In a session: its worktrees, each under its id.
pub const WORKTREES: &str = "worktrees";
/// In a session: its audit log.
pub const LOGS: &str = "logs";
/// In a session: the worktrees' records, and what each sees as `/tmp`.
pub const OWN: &str = ".paddock";

/// A workspace's home.
pub fn home(workspace: &Id) -> PathBuf {
    Path::new("/home").join(workspace)
}

/// The git directory of the repository in `session`.
pub fn git_dir(session: &Path) -> PathBuf {
    session.join(REPOSITORY).join(".git")
}

/// Where a fetch puts what it has got for `session`, until that is taken in.
pub fn staging(session: &Path) -> PathBuf {
    session.join(OWN).join("fetched")
}

/// The git identity that was last written to the repository of `session`.
pub(crate) fn identity_receipt(session: &Path) -> PathBuf {
    session.join(OWN).join("identity")
}

/// A session's directory.
pub fn session(workspace: &Id, session: &Id) -> PathBuf {
    home(workspace).join(SESSIONS).join(session)
}
