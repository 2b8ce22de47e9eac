//! An agent's own work, as one change.

use std::{
    collections::BTreeSet,
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{Result, text::list_paths};
use paddock_git::{Comparison, MovedLink, Subject};

use super::Work;
use crate::{Agents, agents::Purpose, sync::READ, workspace::Workspace};

/// All of them are part of the review, so only an absurd number is cut short.
const NAMES_SHOWN: usize = 1000;

/// What [`Agents::diff_with`] is asked to show.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DiffRequest {
    /// The agent.
    pub name: String,
    /// A line for each file, in place of the patch.
    pub stat: bool,
    /// Only these paths, from the top of the workspace. They may be git's patterns.
    pub paths: Vec<PathBuf>,
}

impl DiffRequest {
    /// A request for the whole patch.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }
}

impl Agents {
    /// Writes the agent's own work as one patch: committed, staged, unstaged and untracked. It starts
    /// at what the agent has last taken in of its branch. Whatever else a merge would bring, or would
    /// leave behind, is named in a warning.
    pub fn diff(&self, name: &str, output: &mut dyn Write) -> Result<()> {
        self.diff_with(&DiffRequest::new(name), output)
    }

    /// Like [`Self::diff`], with a line for each file in place of the patch.
    pub fn diff_stat(&self, name: &str, output: &mut dyn Write) -> Result<()> {
        self.diff_with(
            &DiffRequest {
                stat: true,
                ..DiffRequest::new(name)
            },
            output,
        )
    }

    /// Like [`Self::diff`], for the part and in the form that `request` asks for.
    pub fn diff_with(&self, request: &DiffRequest, output: &mut dyn Write) -> Result<()> {
        let session = self.enter_for(&request.name, Purpose::ItsWork)?;
        let workspace = self.open(&session.agent)?;
        let target = workspace.git.as_ref().and_then(|(git, _)| git.target());
        let work = workspace.work(target.as_ref())?;
        let start = work.start()?;
        let patterns: Vec<PathBuf> = request
            .paths
            .iter()
            .map(|path| Path::new(".").join(workspace.relative(path)))
            .collect();
        let comparison = Comparison {
            from: &start,
            to: &work.tree,
            patterns: &patterns,
            prefix: Path::new(""),
        };
        if request.stat {
            work.inspection.stat(comparison, output)?;
        } else {
            work.inspection.patch(comparison, output)?;
        }
        if workspace.links().len() > 1 {
            for moved in work.inspection.moved_links(&start, &work.tree)? {
                if let Err(error) = workspace.show_submodule(Path::new(""), &moved, request, output)
                {
                    log::warn!(
                        "the changes in the submodule {} cannot be shown: {error}",
                        moved.path.display()
                    );
                }
            }
        }
        if request.paths.is_empty() {
            workspace.warn_of_the_rest(&work, &start)?;
        }
        Ok(())
    }
}

impl Workspace<'_> {
    /// Shows what the commits change that a submodule of the repository at `parent` has gained.
    fn show_submodule(
        &self,
        parent: &Path,
        moved: &MovedLink,
        request: &DiffRequest,
        output: &mut dyn Write,
    ) -> Result<()> {
        let path = parent.join(&moved.path);
        let (Some(old), Some(link)) = (&moved.old, self.link_at(&self.agent.path.join(&path)))
        else {
            return Ok(());
        };
        let wanted = request.paths.iter().map(|wanted| self.relative(wanted));
        let wanted = wanted.map(|wanted| wanted.strip_prefix(".").unwrap_or(wanted));
        let inside = |wanted: &Path| match wanted.strip_prefix(&path) {
            Ok(rest) => Some(Path::new(".").join(rest)),
            Err(_) => path.starts_with(wanted).then(|| ".".into()),
        };
        let patterns: Vec<PathBuf> = wanted.filter_map(inside).collect();
        if patterns.is_empty() && !request.paths.is_empty() {
            return Ok(());
        }
        let inspection = self.inspect_with(
            Subject {
                work_tree: None,
                ..link.checked_subject()
            },
            READ,
        )?;
        if request.stat {
            let changed = inspection.differing_paths(old, &moved.new)?;
            let changed: Vec<PathBuf> = changed.iter().map(|file| path.join(file)).collect();
            log::warn!(
                "the commits in the submodule change {}",
                list_paths(&changed, NAMES_SHOWN)
            );
        } else {
            inspection.patch(
                Comparison {
                    from: old,
                    to: &moved.new,
                    patterns: &patterns,
                    prefix: &path,
                },
                output,
            )?;
        }
        let nested = inspection.moved_links(old, &moved.new)?;
        nested
            .iter()
            .try_for_each(|moved| self.show_submodule(&path, moved, request, output))
    }

    fn warn_of_the_rest(&self, work: &Work, start: &str) -> Result<()> {
        let changes = &work.changes;
        if !changes.repositories.is_empty() {
            log::warn!(
                "the patch leaves out the repositories in {}",
                list_paths(&changes.repositories, NAMES_SHOWN)
            );
        }
        if let Some(why) = changes.unreadable.first() {
            log::warn!("the patch leaves out what git cannot read: {why}");
        }
        if let Some((operation, _)) = self.operation() {
            log::warn!(
                "`git {operation}` is under way in the agent, so this may not be all of its work"
            );
        }
        self.warn_of_submodules(work)?;
        let Some(head) = &work.head else {
            return Ok(());
        };
        let mut others = BTreeSet::from_iter(
            work.inspection
                .paths_in_history(&work.base.known, &head.id)?,
        );
        if work.base.upstream.is_some() {
            others.extend(
                work.inspection
                    .differing_paths(&work.one_for_all(&work.base.forks)?, start)?,
            );
        }
        let shown = BTreeSet::from_iter(work.inspection.differing_paths(start, &work.tree)?);
        let others = Vec::from_iter(&others - &shown);
        if !others.is_empty() {
            log::warn!(
                "a merge would also bring commits that change {}, which the patch does not show",
                list_paths(&others, NAMES_SHOWN)
            );
        }
        Ok(())
    }
}
