//! An agent's own work, as one change.

use std::{collections::BTreeSet, io::Write};

use paddock_common::Result;
use paddock_git::{Changes, Inspection};

use crate::{
    Agents,
    workspace::{Target, Workspace, list_some},
};

const NAMES_SHOWN: usize = 20;

/// Two trees, between which lies all that an agent has done.
pub(super) struct Work {
    /// The newest commit that the agent did not make. Without one, the empty tree.
    pub(super) from: String,
    /// The workspace as it is.
    pub(super) to: String,
}

impl Agents {
    /// Writes the agent's own work as one patch: committed, staged, unstaged and untracked. It starts
    /// at the merge base with the branch that the agent started from. Whatever else a merge would bring
    /// is named in a warning.
    pub fn diff(&self, name: &str, output: &mut dyn Write) -> Result<()> {
        self.show(name, |inspection, work| {
            inspection.patch(&work.from, &work.to, output)
        })
    }

    /// Like [`Self::diff`], with a line for each file in place of the patch.
    pub fn diff_stat(&self, name: &str, output: &mut dyn Write) -> Result<()> {
        self.show(name, |inspection, work| {
            inspection.stat(&work.from, &work.to, output)
        })
    }

    fn show(&self, name: &str, write: impl FnOnce(&Inspection, &Work) -> Result<()>) -> Result<()> {
        let session = self.enter(name)?;
        let workspace = self.open(&session.agent)?;
        let inspection = workspace.inspect()?;
        let target = workspace.git.as_ref().and_then(|(git, _)| git.target());
        // In a plain directory every file is work, whatever a `.gitignore` there says.
        let changes = if workspace.git.is_some() {
            inspection.changes()?
        } else {
            inspection.all_files()?
        };
        let changes = workspace.own(changes);
        let work = workspace.work(&inspection, &changes, target.as_ref())?;
        write(&inspection, &work)?;

        if !changes.repositories.is_empty() {
            log::warn!(
                "the patch leaves out the repositories in {}",
                list_some(&changes.repositories, NAMES_SHOWN)
            );
        }
        let Some(head) = workspace.head() else {
            return Ok(());
        };
        let known = target.as_ref().map_or(&work.from, |target| &target.commit);
        let shown: BTreeSet<_> = inspection
            .differing_paths(&work.from, &work.to)?
            .into_iter()
            .collect();
        let mut others = inspection.paths_in_history(known, &head)?;
        others.retain(|path| !shown.contains(path));
        if !others.is_empty() {
            log::warn!(
                "a merge would also bring commits that change {}, which the patch does not show",
                list_some(&others, NAMES_SHOWN)
            );
        }
        Ok(())
    }
}

impl Workspace<'_> {
    pub(super) fn work(
        &self,
        inspection: &Inspection,
        changes: &Changes,
        target: Option<&Target>,
    ) -> Result<Work> {
        let from = match self.fork_point(inspection, target)? {
            Some(commit) => commit,
            None => inspection.empty_tree()?,
        };
        let to = match self.head() {
            Some(head) if changes.paths().next().is_none() => head,
            _ => inspection.snapshot(changes)?,
        };
        Ok(Work { from, to })
    }

    fn fork_point(
        &self,
        inspection: &Inspection,
        target: Option<&Target>,
    ) -> Result<Option<String>> {
        let Some((git, _)) = &self.git else {
            return Ok(None);
        };
        let head = self.head();
        if head == self.agent.base_commit {
            return Ok(head);
        }
        let base = git.base();
        let mut of_others = Vec::from_iter(base.clone());
        if let Some(target) = target {
            of_others.push(target.commit.clone());
            // The agent may have pulled what the user has not.
            let (refs, _) = git.top.inside().read().unwrap_or_default();
            let is_upstream = |name: &str| {
                name.starts_with("refs/remotes/")
                    && name.splitn(4, '/').nth(3) == Some(&target.branch)
            };
            of_others.extend(
                refs.into_iter()
                    .filter(|(name, _)| is_upstream(name))
                    .map(|(_, id)| id),
            );
        }
        match head {
            Some(head) if !of_others.is_empty() => {
                Ok(inspection.merge_base(&head, &of_others)?.or(base))
            }
            _ => Ok(base),
        }
    }
}
