//! What a command needs of an agent beside its grant. `paddock-agents` provides it.

use std::{fmt::Debug, path::PathBuf};

use paddock_common::Result;
use paddock_git::Settings;
use paddock_sandbox::{Access, Spec};

/// In the directory that Paddock keeps for an agent: its commands' home.
pub const HOME: &str = "home";
/// In the same directory: the layers of its commands' overlays.
pub const LAYERS: &str = "layers";

/// What Paddock keeps for one agent.
pub trait AgentFiles: Send + Sync {
    /// The directory for its home and its layers. `None` if those are to end with each command.
    fn private(&self) -> Option<PathBuf>;

    /// Brings its own git directory up to date. `None` if it has none.
    fn sync_git(&self) -> Result<Option<Box<dyn SyncedGit>>>;
}

/// An agent's own git directory, ready for a command.
pub trait SyncedGit: Send + Sync {
    /// The repository's settings, as the user has them.
    fn settings(&self) -> &Settings;

    /// Lets the command's git work in the workspace.
    fn grant(&self, spec: &mut Spec, access: Access) -> Result<()>;

    /// The user's git directory and the top of each checkout: the workspace's, and its submodules'.
    fn checkouts(&self) -> Vec<(PathBuf, PathBuf)>;

    /// Brings it up to date again, after a change to the index of one of those.
    fn refresh(&mut self) -> Result<()>;

    /// Carries the command's commits out until the returned value is dropped.
    fn follow(self: Box<Self>) -> Result<Box<dyn Debug + Send + Sync>>;
}
