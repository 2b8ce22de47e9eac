use std::os::unix::ffi::OsStrExt;

use paddock_common::text;
use paddock_repos::Filter;

use super::RootArg;
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only paths that contain this, or the path of this URL; letter case counts only if it has a capital
    query: Option<String>,
    /// Only repositories with this label, such as rust; may be repeated
    #[arg(long, value_name = "L")]
    label: Vec<String>,
    /// Only repositories linked to this profile
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    #[command(flatten)]
    pub(super) root: RootArg,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        for found in repos.list(&self.filter(), out.is_json())? {
            match found.path.to_string_lossy() {
                _ if out.is_json() => out.json(&found)?,
                path if path.contains(text::is_control) => out.line(text::printable(&path))?,
                // As bytes, so that a name which is not UTF-8 still leads to its directory.
                _ => [found.path.as_os_str().as_bytes(), b"\n"]
                    .into_iter()
                    .try_for_each(|part| out.bytes(part))?,
            }
        }
        Ok(())
    }

    pub(super) fn filter(&self) -> Filter {
        let mut filter = Filter::default();
        filter.query = self.query.clone();
        filter.labels = self.label.clone();
        filter.profile = self.profile.clone();
        filter
    }
}
