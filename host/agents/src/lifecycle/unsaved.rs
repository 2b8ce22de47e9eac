//! What would be lost with an agent.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Result, nofollow};
use paddock_git::{BRANCHES, Head, Inspection, Refs, Source, branch_ref};

use crate::{
    Agent, Agents, Mode,
    git::{AgentGit, Link, Role, Synced},
    hidden::take_hidden,
    workspace::{Workspace, list_some},
};

const NAMES_SHOWN: usize = 5;

/// The work of one agent that exists nowhere else.
#[derive(Default)]
pub(crate) struct Unsaved {
    /// Relative to the workspace.
    pub(crate) files: Vec<PathBuf>,
    /// Hidden files that would be among those. They hold no agent back, but are not deleted either.
    pub(crate) hidden: Vec<PathBuf>,
    /// The one that is checked out comes first.
    pub(crate) tips: Vec<Tip>,
    pub(crate) submodules: Vec<(Link, Vec<Tip>)>,
    /// Why some work may be only in the agent's own git directory.
    pub(crate) stuck: Vec<Error>,
    /// Why the files could not be looked at. What cannot be inspected may be work.
    pub(crate) unseen: Option<Error>,
}

/// A ref outside, or `HEAD`, and its object.
#[derive(Clone)]
pub(crate) struct Tip {
    pub(crate) name: String,
    pub(crate) id: String,
}

impl Tip {
    pub(crate) fn is_stash(&self) -> bool {
        self.name == "refs/stash"
            || (self.name.starts_with("refs/paddock/")
                && self.name.split('/').nth(3) == Some("stash"))
    }

    /// The name as a person would type it.
    pub(crate) fn short_name(&self) -> &str {
        [BRANCHES, "refs/"]
            .iter()
            .find_map(|kind| self.name.strip_prefix(kind))
            .unwrap_or(&self.name)
    }

    fn describe(&self) -> String {
        let id = &self.id[..12];
        match self.name.as_str() {
            _ if self.is_stash() => format!("the stash {id}"),
            "HEAD" => format!("commits up to {id}"),
            _ => format!("commits up to {id} on {}", self.short_name()),
        }
    }
}

impl Unsaved {
    /// `None` if there is nothing.
    pub(crate) fn describe(&self) -> Option<String> {
        let mut parts = Vec::new();
        if !self.files.is_empty() {
            parts.push(format!(
                "changes to {}",
                list_some(&self.files, NAMES_SHOWN)
            ));
        }
        parts.extend(self.tips.iter().take(NAMES_SHOWN).map(Tip::describe));
        for (link, tips) in &self.submodules {
            parts.extend(
                tips.first()
                    .map(|tip| format!("{} in the submodule {}", tip.describe(), link.name())),
            );
        }
        let unknown = self.stuck.first().or(self.unseen.as_ref());
        parts.extend(unknown.map(|error| format!("what cannot be inspected ({error})")));
        (!parts.is_empty()).then(|| parts.join(", and "))
    }
}

impl Agents {
    /// In words, the changes and commits of `agent` that exist nowhere else.
    pub fn unsaved_work(&self, agent: &Agent) -> Result<Option<String>> {
        Ok(self.find_unsaved(agent)?.describe())
    }

    /// It fails only if the refs in the user's repository cannot be read.
    pub(crate) fn find_unsaved(&self, agent: &Agent) -> Result<Unsaved> {
        let mut unsaved = Unsaved::default();
        // Nobody has been given an incomplete workspace, and all of a clone was in its directory.
        if !agent.is_complete || (agent.mode != Mode::GitWorktree && !agent.path.is_dir()) {
            return Ok(unsaved);
        }
        let workspace = self
            .open(agent)
            .map_err(|error| unsaved.stuck.push(error))
            .ok();
        if let Some(workspace) = &workspace {
            unsaved.files = workspace
                .unsaved_files()
                .map_err(|error| unsaved.unseen = Some(error))
                .unwrap_or_default();
            unsaved.hidden = take_hidden(&workspace.hidden, &agent.path, &mut unsaved.files);
        }
        let Some(git) = self.git_of(agent) else {
            return Ok(unsaved);
        };
        if git.origin.git_dir.is_dir() {
            unsaved.tips = unsaved_tips(&git, workspace.as_ref())?;
        } else {
            unsaved.stuck.push(agent.broken());
        }
        if let Some((_, synced)) = workspace
            .as_ref()
            .and_then(|workspace| workspace.git.as_ref())
        {
            unsaved.stuck.extend(synced.problems.iter().cloned());
            for link in &synced.links[1..] {
                match unsaved_in_submodule(&git, synced, link) {
                    Ok(tips) if tips.is_empty() => {}
                    Ok(tips) => unsaved.submodules.push((link.clone(), tips)),
                    Err(error) => unsaved.stuck.push(error),
                }
            }
        }
        Ok(unsaved)
    }
}

impl Workspace<'_> {
    fn unsaved_files(&self) -> Result<Vec<PathBuf>> {
        let top = &self.agent.path;
        if !top.is_dir() {
            // What was staged is still in the index.
            return Ok(self.inspect()?.changes()?.staged);
        }
        let mut paths = match &self.git {
            None => nofollow::files_below(top)?,
            Some((_, synced)) => {
                let mut paths =
                    changed_files(&self.inspect_hidden_too(&self.subject())?, top, top, synced)?;
                for link in &synced.links[1..] {
                    if let Some(work_tree) = &link.work_tree {
                        let inspection = self.inspect_hidden_too(&link.subject())?;
                        paths.extend(changed_files(&inspection, work_tree, top, synced)?);
                    }
                }
                paths
            }
        };
        paths.retain(|path| !self.agent.is_unchanged_copy(path));
        paths.extend(self.agent.changed_copies());
        paths.sort();
        paths.dedup();
        Ok(paths)
    }
}

/// What git reports as changed in `work_tree`, and what it has no way to report. Relative to `top`.
fn changed_files(
    inspection: &Inspection,
    work_tree: &Path,
    top: &Path,
    synced: &Synced,
) -> Result<Vec<PathBuf>> {
    let mut paths: Vec<PathBuf> = inspection
        .changes()?
        .paths()
        .map(|path| work_tree.join(path))
        .collect();
    for entry in inspection.index()? {
        let path = work_tree.join(&entry.path);
        let is_unseen = if entry.is_submodule() {
            let is_known = synced
                .links
                .iter()
                .any(|link| link.work_tree.as_ref() == Some(&path));
            !is_known && nofollow::entries(&path).is_ok_and(|inside| !inside.is_empty())
        } else {
            (entry.is_skipped || entry.is_assumed_unchanged) && nofollow::metadata(&path).is_some()
        };
        paths.extend(is_unseen.then_some(path));
    }
    Ok(paths
        .iter()
        .filter_map(|path| path.strip_prefix(top).ok())
        .map(Path::to_owned)
        .collect())
}

/// The agent's refs whose commits no ref of the user's repository would keep.
fn unsaved_tips(git: &AgentGit, workspace: Option<&Workspace>) -> Result<Vec<Tip>> {
    let agent = &git.agent;
    let link = &git.top;
    let source = git.source();
    let synced = workspace
        .and_then(|workspace| workspace.git.as_ref())
        .map(|(_, synced)| synced);
    let known = git.last_state().unwrap_or_default().top();
    let (own, mut of_user): (Refs, Refs) = source
        .list()?
        .refs
        .into_iter()
        .partition(|(name, _)| link.role == Role::Worktree && known.is_own(agent, name));
    // The user will pop a stash, and other agents' further refs are no place to look for work.
    of_user.retain(|name, _| name != "refs/stash" && !name.starts_with("refs/paddock/"));

    let mut keepers: Vec<String> = of_user.values().cloned().collect();
    keepers.extend(source.commit("HEAD")?);
    let target = git.target();
    // A start that the user has since amended or rebased is the user's own decision.
    if let (Some(target), Some(base)) = (&target, &agent.base_commit)
        && !target.branch.starts_with("paddock/")
        && source.log_of(&branch_ref(&target.branch))?.contains(base)
    {
        keepers.push(base.clone());
    }

    let (mut tips, reader) = if link.role == Role::Worktree {
        let remotes = format!("{}remotes/", agent.ref_directory());
        let (fetched, own): (Refs, Refs) = own
            .into_iter()
            .partition(|(name, _)| name.starts_with(&remotes));
        // What the agent has fetched from one of the user's remotes, or pushed there, exists there.
        let is_real = |name: &str| {
            let remote = name[remotes.len()..].split('/').next().unwrap_or_default();
            synced.is_some_and(|synced| {
                synced
                    .settings
                    .get(&format!("remote.{remote}.url"))
                    .is_some()
            })
        };
        keepers.extend(
            fetched
                .into_iter()
                .filter(|(name, _)| is_real(name))
                .map(|(_, id)| id),
        );
        (tips_of(link, own)?, source.clone())
    } else {
        (
            all_tips(link)?,
            link.outside()
                .also_reading(git.origin.git_dir.join("objects")),
        )
    };
    drop_kept(&mut tips, &reader, &keepers);

    let Some(workspace) = workspace.filter(|_| !tips.is_empty()) else {
        return Ok(tips);
    };
    // A forge squashes on its own copy of the branch.
    let is_upstream = |name: &str| {
        target.as_ref().is_some_and(|target| {
            name.starts_with("refs/remotes/") && name.ends_with(&format!("/{}", target.branch))
        })
    };
    let mut branches: BTreeSet<String> = of_user
        .into_iter()
        .filter(|(name, _)| is_upstream(name))
        .map(|(_, id)| id)
        .collect();
    branches.extend(target.as_ref().map(|target| target.commit.clone()));
    branches.extend(source.commit("HEAD")?);
    if let Ok(inspection) = workspace.inspect() {
        let is_taken_in = |tip: &Tip| {
            branches
                .iter()
                .any(|branch| inspection.holds_change_of(branch, &tip.id).unwrap_or(false))
        };
        tips.retain(|tip| {
            !(tip.name == "HEAD" || tip.name.starts_with(BRANCHES)) || !is_taken_in(tip)
        });
    }
    Ok(tips)
}

/// The refs of a submodule whose commits neither its remote nor the user's own copy of it has.
fn unsaved_in_submodule(git: &AgentGit, synced: &Synced, link: &Link) -> Result<Vec<Tip>> {
    let mut keepers: Vec<String> = link
        .outside()
        .list_under(&["refs/remotes/"])?
        .refs
        .into_values()
        .collect();
    keepers.extend(
        synced
            .state
            .repositories
            .get(&link.key)
            .into_iter()
            .flat_map(|known| known.first_tags.clone()),
    );
    // It may have been fetched by its name alone.
    let path = link
        .work_tree
        .as_ref()
        .and_then(|path| path.strip_prefix(&git.agent.path).ok());
    if let (Some(path), Some(base)) = (path, git.base())
        && let Some(recorded) = git.top.outside().object_at(&base, path)?
    {
        keepers.extend(link.outside().commit(&recorded)?);
    }
    let of_user = git.origin.git_dir.join(&link.key);
    let mut reader = link.outside();
    if of_user.join("HEAD").exists() {
        keepers.extend(Source::new(&of_user).list()?.refs.into_values());
        reader = reader.also_reading(of_user.join("objects"));
    }
    let mut tips = all_tips(link)?;
    drop_kept(&mut tips, &reader, &keepers);
    Ok(tips)
}

/// All that a repository of the agent's own refers to, but for what it has only fetched.
fn all_tips(link: &Link) -> Result<Vec<Tip>> {
    let mut refs = link.outside().list()?.refs;
    refs.retain(|name, _| !name.starts_with("refs/remotes/"));
    let mut tips = tips_of(link, refs)?;
    let stashes = link.outside().log_of("refs/stash")?;
    tips.extend(stashes.into_iter().map(|id| Tip {
        name: "refs/stash".to_owned(),
        id,
    }));
    Ok(tips)
}

/// `refs`, after whatever is checked out.
fn tips_of(link: &Link, refs: Refs) -> Result<Vec<Tip>> {
    let head = link
        .outer
        .join("HEAD")
        .exists()
        .then(|| link.outside().head())
        .transpose()?;
    let mut tips: Vec<Tip> = refs
        .into_iter()
        .map(|(name, id)| Tip { name, id })
        .collect();
    match head {
        Some(Head::Detached(id)) => tips.insert(
            0,
            Tip {
                name: "HEAD".to_owned(),
                id,
            },
        ),
        Some(Head::Branch(branch)) => tips.sort_by_key(|tip| tip.name != branch),
        None => {}
    }
    Ok(tips)
}

/// Drops the tips that `keepers` reach, and all but the first for each object.
fn drop_kept(tips: &mut Vec<Tip>, reader: &Source, keepers: &[String]) {
    let mut seen: BTreeSet<String> = keepers.iter().cloned().collect();
    tips.retain(|tip| seen.insert(tip.id.clone()) && !reader.is_reached_from(&tip.id, keepers));
}
