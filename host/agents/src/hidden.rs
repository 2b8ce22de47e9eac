//! What is hidden in an agent's workspace.

use std::path::{Path, PathBuf};

use paddock_common::{Result, nofollow};
use paddock_fs::HidePatterns;

use crate::{Agent, Agents, key_files};

impl Agents {
    /// These agents, with `patterns` hidden as by [`ScopeBuilder::hide`](paddock_fs::ScopeBuilder::hide).
    /// What they match is also left out of copies, checkpoints and diffs. Nothing of it is recorded.
    #[must_use]
    pub fn hiding(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.hidden.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// These agents, with the files of `keys` hidden like those of the keys in the settings. So no
    /// workspace gets a copy. Each is as [`CommandOptions::keys`](crate::CommandOptions::keys) has it.
    #[must_use]
    pub fn hiding_keys(mut self, keys: &[String]) -> Self {
        self.keys.extend_from_slice(keys);
        self
    }

    /// The patterns that are hidden for an agent, beside the user's `scope.hide`. Its scopes, copies,
    /// inspections and checkpoints all ask here.
    pub(crate) fn hidden_patterns(&self, agent: &Agent) -> Vec<String> {
        // If the settings cannot be read, no agent is made and no command is run.
        let files = key_files(self.config(), &self.keys).unwrap_or_default();
        let tops = [agent.repository(), Some(&agent.path)];
        let in_tree = |file: &PathBuf| {
            tops.iter()
                .flatten()
                .find_map(|top| file.strip_prefix(top).ok())
                .map(pattern_for)
        };
        let asked = agent.plan.hide.iter().chain(&self.hidden).cloned();
        asked.chain(files.iter().filter_map(in_tree)).collect()
    }

    /// [`Self::hidden_patterns`] and `scope.hide`, compiled.
    pub(crate) fn hidden_for(&self, agent: &Agent) -> Result<HidePatterns> {
        HidePatterns::new(self.config(), &self.hidden_patterns(agent))
    }
}

/// The pattern that matches only the relative `path`.
fn pattern_for(path: &Path) -> String {
    let mut pattern = String::from("/");
    for c in path.to_string_lossy().chars() {
        if "\\*?[]{} ".contains(c) {
            pattern.push('\\');
        }
        pattern.push(c);
    }
    pattern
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
