//! ghq keeps its settings in git's.

use std::path::PathBuf;

use paddock_common::Result;

use crate::command::Git;

/// The last `ghq.root`, which is where ghq clones to. git runs in no repository, since a
/// repository's settings have no say in this.
pub fn ghq_root() -> Result<Option<PathBuf>> {
    let git = Git::new().args(["-C", "/", "config", "--type=path", "--get", "ghq.root"]);
    Ok(git.query()?.map(PathBuf::from))
}
