//! The changes that are one call to the host each.

use crate::prelude::*;

/// Makes a directory and any missing parents. It is no error if the directory is already there.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct CreateDirectory {
    path: String,
}

impl Tool for CreateDirectory {
    const NAME: &str = "create_directory";
    const EFFECT: Effect = Effect::Adds;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        dir.create_dir(&self.path)?;
        Ok(format!("Successfully created directory {}", self.path).into())
    }
}

/// Moves or renames a file or a directory. It fails if something is already at the destination.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct MoveFile {
    source: String,
    /// The whole new path, not the directory to move into.
    destination: String,
}

impl Tool for MoveFile {
    const NAME: &str = "move_file";
    const EFFECT: Effect = Effect::Changes;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        dir.rename(&self.source, &self.destination)?;
        Ok(format!("Successfully moved {} to {}", self.source, self.destination).into())
    }
}

/// Deletes a file, a symbolic link (not its target) or a directory. This cannot be undone.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct DeletePath {
    path: String,
    /// Needed for a directory that is not empty.
    #[serde(default)]
    recursive: bool,
}

impl Tool for DeletePath {
    const NAME: &str = "delete_path";
    const EFFECT: Effect = Effect::Overwrites;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        dir.remove(&self.path, self.recursive)?;
        Ok(format!("Successfully deleted {}", self.path).into())
    }
}
