//! What is hidden in an agent's workspace.

use std::path::{Path, PathBuf};

use paddock_common::{Result, nofollow};
use paddock_fs::HidePatterns;

use crate::{Agent, Agents};

impl Agents {
    /// These agents, with `patterns` hidden as by [`ScopeBuilder::hide`](paddock_fs::ScopeBuilder::hide).
    /// What they match is also left out of copies, checkpoints and diffs. Nothing of it is recorded.
    #[must_use]
    pub fn hiding(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.hidden.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// The patterns that are hidden for an agent, beside the user's `scope.hide`. Its scopes, copies,
    /// inspections and checkpoints all ask here.
    pub(crate) fn hidden_patterns(&self, _agent: &Agent) -> Vec<String> {
        self.hidden.clone()
    }

    /// [`Self::hidden_patterns`] and `scope.hide`, compiled.
    pub(crate) fn hidden_for(&self, agent: &Agent) -> Result<HidePatterns> {
        HidePatterns::new(self.config(), &self.hidden_patterns(agent))
    }
}

/// Whether `path`, which is relative to the tree at `top`, is hidden there.
pub(crate) fn is_hidden(patterns: &HidePatterns, top: &Path, path: &Path) -> bool {
    let is_dir = || nofollow::metadata(&top.join(path)).is_some_and(|found| found.is_dir());
    !patterns.is_empty() && patterns.hides(path, is_dir())
}

/// Takes the hidden ones out of `paths`, and returns them.
pub(crate) fn take_hidden(
    patterns: &HidePatterns,
    top: &Path,
    paths: &mut Vec<PathBuf>,
) -> Vec<PathBuf> {
    paths
        .extract_if(.., |path| is_hidden(patterns, top, path))
        .collect()
}
