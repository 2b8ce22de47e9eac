//! Where things are, as a tenant's processes see them. A home is `/home/ID` under either isolator.

use std::path::{Path, PathBuf};

use crate::id::Id;

/// The operator's settings and plugins, for the worker.
pub(crate) const PLUGINS: &str = "/run/paddock";

/// In a home.
pub(crate) const SESSIONS: &str = "vibecoder_workspace/sessions";
/// In a home: deleted sessions that held work.
pub(crate) const SAVED: &str = "vibecoder_workspace/saved";

/// In a session.
pub(crate) const REPOSITORY: &str = "repository";
pub(crate) const ATTACHMENTS: &str = "attachments";
pub(crate) const WORKTREES: &str = "worktrees";
pub(crate) const LOGS: &str = "logs";
/// The worktrees' records, and what each sees as `/tmp`.
pub(crate) const OWN: &str = ".paddock";

pub(crate) fn home(workspace: &Id) -> PathBuf {
    Path::new("/home").join(workspace)
}

pub(crate) fn session(workspace: &Id, session: &Id) -> PathBuf {
    home(workspace).join(SESSIONS).join(session)
}
