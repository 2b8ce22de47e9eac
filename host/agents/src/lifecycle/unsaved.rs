//! What would be lost with an agent.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Reason, Result, nofollow, text::list_paths};
use paddock_git::{BRANCHES, Changes, Head, Refs, Settings, Source, Subject, WorkTree, branch_ref};
use paddock_sandbox::Spec;

use crate::{
    Agent, Agents, Mode,
    hidden::{is_hidden, take_hidden},
    sync::{AgentGit, Landing, Link, Role, Synced},
    workspace::Workspace,
};

/// Refs that are no place to look for work: agents' further refs, and those by which jj and git-branchless
/// keep every commit that they have ever seen.
const NOT_KEEPING: [&str; 3] = ["refs/paddock/", "refs/jj/", "refs/branchless/"];

const NAMES_SHOWN: usize = 5;

/// The work of one agent that exists nowhere else.
#[derive(Default)]
pub(crate) struct Unsaved {
    /// Relative to the workspace.
    pub(crate) files: Vec<PathBuf>,
    /// Hidden files that would be among those. They hold no agent back, but are not deleted either.
    pub(crate) hidden: Vec<PathBuf>,
    /// The real paths of the worktrees that the agent has added, and that have changes.
    pub(crate) worktrees: Vec<PathBuf>,
    /// The one that is checked out comes first.
    pub(crate) tips: Vec<Tip>,
    pub(crate) submodules: Vec<(Link, Vec<Tip>)>,
    /// Why some work may be only in the agent's own git directory.
    pub(crate) stuck: Vec<Error>,
    /// Why the files could not be looked at. What cannot be inspected may be work.
    pub(crate) unseen: Option<Error>,
    /// The repository's, if they could be read.
    pub(super) settings: Option<Settings>,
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
                list_paths(&self.files, NAMES_SHOWN)
            ));
        }
        if !self.worktrees.is_empty() {
            parts.push(format!(
                "changes in its further worktree {}",
                list_paths(&self.worktrees, NAMES_SHOWN)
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
        let git = self.git_of(agent);
        let landed = git.as_ref().map(AgentGit::landed).transpose();
        let landed = landed
            .map_err(|error| unsaved.stuck.push(error))
            .ok()
            .flatten()
            .unwrap_or_default();
        if let Some(workspace) = &workspace {
            if let Err(error) = self.find_unsaved_files(workspace, landed.last(), &mut unsaved) {
                unsaved.unseen = Some(error);
            }
            unsaved.hidden = take_hidden(&workspace.hidden, &agent.path, &mut unsaved.files);
            unsaved.settings = Some(workspace.settings().clone());
        }
        let Some(git) = git else {
            return Ok(unsaved);
        };
        if git.origin.git_dir.is_dir() {
            unsaved.tips = unsaved_tips(&git, workspace.as_ref(), &landed)?;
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

    /// The files that `landing` has brought to the user are saved.
    fn find_unsaved_files(
        &self,
        workspace: &Workspace,
        landing: Option<&Landing>,
        unsaved: &mut Unsaved,
    ) -> Result<()> {
        let agent = workspace.agent;
        if !agent.path.is_dir() {
            // What was staged is still in the index.
            unsaved.files = workspace.inspect()?.changes()?.staged;
            return Ok(());
        }
        let mut files = Vec::new();
        if workspace.git.is_none() {
            files = nofollow::files_below(&agent.path)?;
        }
        let places = [
            (PathBuf::from("/tmp"), self.playground(agent)),
            (Spec::HOME.into(), self.home_of(agent)),
            (agent.path.clone(), agent.path.clone()),
        ];
        for link in workspace.links() {
            if link.role != Role::Submodule {
                files.extend(workspace.changed_files(&workspace.subject(), landing, unsaved)?);
            } else if let Some(top) = &link.work_tree {
                let changed = workspace.changed_files(&link.subject(), None, unsaved)?;
                files.extend(
                    changed
                        .iter()
                        .map(|path| workspace.relative(top).join(path)),
                );
            }
            for subject in link.added_worktrees(&places)? {
                if !workspace.changed_files(&subject, None, unsaved)?.is_empty() {
                    unsaved.worktrees.extend(subject.work_tree);
                }
            }
        }
        files.retain(|path| !agent.is_unchanged_copy(path));
        files.extend(agent.changed_copies());
        files.sort();
        files.dedup();
        unsaved.files = files;
        Ok(())
    }
}

impl Workspace<'_> {
    /// What git reports as changed in the work tree of `subject`, and what it has no way to report. If
    /// it cannot read something, that is noted in `unsaved`.
    fn changed_files(
        &self,
        subject: &Subject,
        landing: Option<&Landing>,
        unsaved: &mut Unsaved,
    ) -> Result<Vec<PathBuf>> {
        let inspection = self.inspect_hidden_too(subject)?;
        let changes = inspection.changes()?;
        if let Some(why) = changes.unreadable.first() {
            unsaved.unseen = Some(Reason::IO_FAILED.error(why));
        }
        let mut paths: Vec<PathBuf> = changes.paths().cloned().collect();
        if let Some(landing) = landing.filter(|_| !paths.is_empty()) {
            let merged = self.merged_among(&changes, landing)?;
            paths.retain(|path| !merged.contains(path));
        }
        let mut overlooked = inspection.overlooked()?;
        overlooked
            .submodules
            .retain(|path| self.link_at(&inspection.top().join(path)).is_none());
        Ok([paths, overlooked.files, overlooked.submodules].concat())
    }

    /// The paths of `changes` that are still as `landing` took them.
    fn merged_among(&self, changes: &Changes, landing: &Landing) -> Result<BTreeSet<PathBuf>> {
        let work = self.work(None)?;
        let mut merged: BTreeSet<PathBuf> = work
            .changes
            .paths()
            .chain(&work.stale_submodules)
            .cloned()
            .collect();
        for path in work
            .inspection
            .differing_paths(&landing.snapshot, &work.tree)?
            .iter()
            .chain(&changes.repositories)
        {
            merged.remove(path);
        }
        merged.retain(|path| !is_hidden(&self.hidden, &self.agent.path, path));
        Ok(merged)
    }

    /// Whether the user can have `commit` of the submodule at `path` once the agent has gone. A merge
    /// brings it if the user has that submodule too.
    pub(crate) fn can_hand_over(&self, path: &Path, commit: &str) -> Result<bool> {
        let (Some((git, synced)), Some(link)) =
            (&self.git, self.link_at(&self.agent.path.join(path)))
        else {
            // It was never checked out, so its commit is no work of the agent's.
            return Ok(true);
        };
        if git.origin.git_dir.join(&link.key).join("HEAD").exists() {
            return Ok(true);
        }
        Ok(link
            .outside()
            .is_reached_from(commit, &keepers_of_submodule(git, synced, link)?))
    }
}

/// The agent's refs whose commits no ref of the user's repository would keep.
fn unsaved_tips(
    git: &AgentGit,
    workspace: Option<&Workspace>,
    landed: &[Landing],
) -> Result<Vec<Tip>> {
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
    // The user will pop a stash.
    of_user.retain(|name, _| {
        name != "refs/stash" && !NOT_KEEPING.iter().any(|kind| name.starts_with(kind))
    });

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
    tips.retain(|tip| tip.name != agent.snapshot_ref());
    // A tag that has come with a fetch is still on its remote.
    keepers.extend(
        tips.iter()
            .map(|tip| tip.id.clone())
            .filter(|id| known.fetched_tags.contains(id)),
    );
    // What was merged has landed, if only as copies. But no merge brings the commit that the agent started from.
    let is_start_kept = || {
        agent.base_commit().is_none_or(|base| {
            keepers.iter().any(|kept| kept == base) || reader.is_reached_from(base, &keepers)
        })
    };
    if !landed.is_empty() && tips.iter().any(|tip| !keepers.contains(&tip.id)) && is_start_kept() {
        keepers.extend(
            reader.present(
                &landed
                    .iter()
                    .map(|landing| landing.snapshot.to_string())
                    .collect::<Vec<_>>(),
            )?,
        );
    }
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
    branches.extend(target.as_ref().map(|target| target.commit.to_string()));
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
    let mut keepers = keepers_of_submodule(git, synced, link)?;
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

/// What a submodule is known to have got from its remote.
fn keepers_of_submodule(git: &AgentGit, synced: &Synced, link: &Link) -> Result<Vec<String>> {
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
            .flat_map(|known| known.fetched_tags.clone()),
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
    Ok(keepers)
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
