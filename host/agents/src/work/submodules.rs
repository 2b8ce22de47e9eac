//! What submodules add to an agent's work.

use std::path::{Path, PathBuf};

use paddock_common::{Result, text::list_paths};
use paddock_git::{CommitId, WorkTree};

use super::Work;
use crate::{sync::READ, workspace::Workspace};

const NAMES_SHOWN: usize = 20;

impl Workspace<'_> {
    /// Whether the submodule at `path` is away from `recorded` only because nobody has updated it. git
    /// leaves a submodule where it is when a rebase or a merge brings in the user's newer commit for it.
    /// Taking that for a change would undo the user's.
    pub(super) fn is_stale(&self, path: &Path, recorded: &CommitId) -> Result<bool> {
        let (Some((git, _)), Some(link)) = (&self.git, self.link_at(&self.agent.path.join(path)))
        else {
            return Ok(false);
        };
        let (Some(first), Some(head), Some(checked_out)) =
            (git.first_commit(), git.top.head_id(), link.head_id())
        else {
            return Ok(false);
        };
        let history = git.history();
        let changes = history.commits_of_submodule(path, &first, &head)?;
        // If no commit has changed it since the agent started, it is the agent that has moved it.
        Ok(!changes.is_empty()
            && (changes.contains(&checked_out)
                || !link.outside().is_ancestor(recorded, &checked_out)))
    }

    /// Warns of what a merge would leave behind in submodules.
    pub(crate) fn warn_of_submodules(&self, work: &Work) -> Result<()> {
        if !work.stale_submodules.is_empty() {
            log::warn!(
                "the submodule {} is not at its recorded commit, and a merge leaves that as recorded; if the agent means to change it, `git add` it there",
                list_paths(&work.stale_submodules, NAMES_SHOWN)
            );
        }
        let mut uncommitted: Vec<PathBuf> = Vec::new();
        for link in self.links().iter().skip(1) {
            if let Some(top) = &link.work_tree {
                let changes = self.inspect_with(link.subject(), READ)?.changes()?;
                uncommitted.extend(changes.paths().map(|path| self.relative(top).join(path)));
            }
        }
        uncommitted.sort();
        uncommitted.dedup();
        if !uncommitted.is_empty() {
            log::warn!(
                "the changes to {} stay with the agent until they are committed in their submodule",
                list_paths(&uncommitted, NAMES_SHOWN)
            );
        }
        Ok(())
    }
}
