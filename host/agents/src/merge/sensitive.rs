//! The changes that a merge brings only with the user's consent.

use std::path::{Path, PathBuf};

use paddock_common::{Result, links::trace};
use paddock_fs::Scope;
use paddock_git::Settings;

use crate::{Agents, Session, git::AgentGit};

/// The files that Paddock, git-lfs and the usual managers of hooks obey, wherever they are in a tree.
const OBEYED: [&str; 5] = [
    ".lefthook.yml",
    ".lfsconfig",
    ".pre-commit-config.yaml",
    ".sesame.toml",
    "lefthook.yml",
];

impl Agents {
    /// Those of `changed` that git would run or obey in the user's checkout, or that the agent was not to
    /// write. A commit can hold a path that was never in the workspace.
    pub(super) fn sensitive_paths(
        &self,
        session: &Session,
        git: &AgentGit,
        settings: &Settings,
        changed: Vec<PathBuf>,
    ) -> Result<Vec<PathBuf>> {
        let top = &git.origin.path;
        let mut trusted = Vec::new();
        for path in settings.trusted_paths(top, &git.origin.git_dir, &self.config().dirs().home) {
            let way = trace(&path);
            trusted.extend(way.links.into_iter().map(|(link, _)| link).chain([way.end]));
        }
        trusted.retain(|path| path.starts_with(top) && path != top);
        let of_agent = session.scope.clone().open_ambient(self.config())?;
        // The user's settings may protect a path of the checkout by its full name.
        let of_user = Scope::builder(top).open_ambient(self.config()).ok();

        let is_sensitive = |path: &Path| {
            let real = top.join(path);
            OBEYED.iter().any(|name| path.ends_with(name))
                || trusted
                    .iter()
                    .any(|place| real.starts_with(place) || place.starts_with(&real))
                || !of_agent.allows_writing_to(&session.agent.path.join(path))
                || of_user
                    .as_ref()
                    .is_some_and(|scope| !scope.allows_writing_to(&real))
        };
        Ok(changed
            .into_iter()
            .filter(|path| is_sensitive(path))
            .collect())
    }
}
