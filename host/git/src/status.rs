use paddock_common::Result;

use crate::Checkout;

/// The state of a working tree.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// `None` on a detached HEAD.
    pub branch: Option<String>,
    /// Whether anything is changed, staged or untracked.
    pub is_dirty: bool,
    /// Commits ahead of and behind the upstream, as of the last fetch. `None` without an upstream.
    pub ahead_behind: Option<(u64, u64)>,
}

impl Checkout {
    /// Takes no lock, starts no file monitor, and runs no git inside submodules, whose settings
    /// may not be the user's.
    pub fn status(&self) -> Result<Status> {
        let git = self
            .git()
            .config("core.fsmonitor", "false")
            .arg("--no-optional-locks");
        let report = git
            .args([
                "status",
                "--porcelain=v2",
                "--branch",
                "--untracked-files=normal",
                "--ignore-submodules=dirty",
            ])
            .run()?;
        let header = |name| report.lines().find_map(|line| line.strip_prefix(name));
        let counts = header("# branch.ab +").and_then(|counts| counts.split_once(" -"));
        Ok(Status {
            branch: header("# branch.head ")
                .filter(|&head| head != "(detached)")
                .map(str::to_owned),
            is_dirty: report.lines().any(|line| !line.starts_with('#')),
            ahead_behind: counts
                .and_then(|(ahead, behind)| Some((ahead.parse().ok()?, behind.parse().ok()?))),
        })
    }
}
