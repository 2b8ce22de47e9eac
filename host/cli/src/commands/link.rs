use std::path::PathBuf;

use paddock_common::text;
use serde_json::json;

use super::RootArg;
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct LinkArgs {
    /// A directory; it need not exist yet
    path: PathBuf,
    /// The profile's name
    profile: String,
}

#[derive(clap::Args)]
pub(crate) struct UnlinkArgs {
    /// The directory that was linked
    path: PathBuf,
}

impl LinkArgs {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let path = RootArg::default()
            .repos()?
            .link(&self.path, &self.profile)?;
        let said = format!("Linked {} to {}", path.display(), self.profile);
        out.result(
            &json!({ "path": path, "profile": self.profile }),
            text::printable(&said),
        )
    }
}

impl UnlinkArgs {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let path = RootArg::default().repos()?.unlink(&self.path)?;
        out.result(
            &json!({ "path": path.to_string_lossy() }),
            text::printable(&format!("Unlinked {}", path.display())),
        )
    }
}
