//! Saving an agent's work before it is removed.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow, store};
use paddock_exec::set_aside;
use paddock_git::{branch_ref, git_dirs_in, set_in_file};
use serde::Serialize;
use serde_json::json;

use super::{
    moving::{copy_tree, move_tree},
    unsaved::Unsaved,
};
use crate::{
    Agent, Agents, Mode,
    agent::now,
    sync::{AgentGit, inner_of},
};

/// Among an agent's saved files, `LABEL.EXTRA` has its own git directory, those of its submodules, and the
/// worktrees that it has added.
pub(super) const EXTRAS: [&str; 3] = ["git", "modules", "worktrees"];

/// Where a removed agent's work went. All of it is empty if it had none.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Saved {
    /// The workspace's files, ignored ones too. For a clone, it is still the whole repository.
    pub directory: Option<PathBuf>,
    /// Branches of the repository that hold a worktree's commits and stashes, and what it had staged.
    pub branches: Vec<String>,
    /// Tags of the repository that hold a worktree's annotated tags.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// Git directories among the saved files: those of submodules, and the agent's own if some of its
    /// work could not be taken out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub git_directories: Vec<PathBuf>,
}

impl Saved {
    /// Says where the work is, one place a line.
    pub fn describe(&self) -> Vec<String> {
        let mut lines = Vec::from_iter(
            self.directory
                .iter()
                .map(|path| format!("Its files are saved in {}", path.display())),
        );
        lines.extend(
            self.branches
                .iter()
                .map(|branch| format!("Its work is saved on the branch {branch}")),
        );
        lines.extend(
            self.tags
                .iter()
                .map(|tag| format!("A tag of its is saved as {tag}")),
        );
        lines.extend(self.git_directories.iter().map(|path| {
            format!(
                "Further commits are saved in the git directory {}",
                path.display()
            )
        }));
        lines
    }

    pub(super) fn warn(&self) {
        for line in self.describe() {
            log::warn!("an earlier workspace of this name held work. {line}");
        }
    }
}

impl Agents {
    /// The files are moved, not read, so that saving them depends on nothing that the agent could break.
    pub(super) fn save_and_tear_down(
        &self,
        agent: &Agent,
        unsaved: &Unsaved,
        label: &str,
        lock: &File,
    ) -> Result<Saved> {
        let directory = place_to_save(agent, label);
        let git = self.git_of(agent);
        let worktree = git
            .as_ref()
            .filter(|git| agent.mode == Mode::GitWorktree && git.origin.git_dir.is_dir());
        let mut saved = Saved {
            directory: agent.path.is_dir().then(|| directory.clone()),
            ..Saved::default()
        };
        if let Some(git) = worktree {
            save_refs(git, unsaved, label, &mut saved)?;
        }
        let inner = inner_of(&self.records.private(&agent.segment));
        let modules = worktree
            .map(|git| git.top.outer.join("modules"))
            .filter(|_| !unsaved.submodules.is_empty() || !unsaved.stuck.is_empty());
        let [saved_inner, saved_modules, saved_worktrees] =
            EXTRAS.map(|extra| directory.join(format!("{label}.{extra}")));
        let saves_inner = inner.is_dir() && (git.is_none() || !unsaved.stuck.is_empty());
        let names = modules.iter().flat_map(|modules| git_dirs_in(modules));
        saved.git_directories = names
            .map(|name| saved_modules.join(name))
            .chain(saves_inner.then(|| saved_inner.clone()))
            .collect();
        self.log().append(
            "agent_removed",
            json!({ "agent": agent.name, "path": agent.path.to_string_lossy(), "saved": saved }),
        )?;

        if saved.directory.is_some() {
            move_tree(&agent.path, &directory)?;
            if agent.mode == Mode::GitWorktree {
                // It would point to a git directory that is about to go.
                let _ = fs::remove_file(directory.join(".git"));
            }
        }
        // An agent that goes to the trash needs these there too.
        let is_trashed = self.trash_entry_for(&agent.segment).is_some();
        let save_tree = |from: &Path, to: &Path| {
            if is_trashed && copy_tree(from, to).is_ok() {
                return Ok(());
            }
            store::remove_tree(to)?;
            move_tree(from, to)
        };
        for (worktree, number) in unsaved
            .worktrees
            .iter()
            .filter(|worktree| worktree.is_dir())
            .zip(1..)
        {
            let place = saved_worktrees.join(format!("{number}"));
            save_tree(worktree, &place)?;
            nofollow::remove_file(&place.join(".git"))
                .or_else(|_| set_aside(&place.join(".git")).map(drop))?;
        }
        if let Some(modules) = modules.filter(|modules| modules.is_dir()) {
            save_tree(&modules, &saved_modules)?;
            for name in git_dirs_in(&saved_modules) {
                set_in_file(
                    &saved_modules.join(name).join("config"),
                    "core.worktree",
                    &[],
                )?;
            }
        }
        if saves_inner {
            save_tree(&inner, &saved_inner)?;
            disarm(&saved_inner)?;
            if agent.mode == Mode::Clone {
                nofollow::replace(
                    &saved_inner.join("objects/info/alternates"),
                    0o666,
                    &b"../../.git/objects\n"[..],
                )?;
            }
        }
        self.tear_down(agent, &unsaved.tips, lock).map(|()| saved)
    }
}

/// Moves the hidden `files` out of a workspace that is about to be deleted.
pub(super) fn keep_hidden_files(agent: &Agent, files: &[PathBuf], label: &str) -> Result<()> {
    let directory = place_to_save(agent, label);
    for file in files {
        if nofollow::metadata(&agent.path.join(file)).is_some() {
            store::create_private_dir(&directory)?;
            nofollow::rename(&agent.path.join(file), &directory.join(file))?;
        }
    }
    if directory.exists() {
        log::warn!(
            "hidden files that exist nowhere else are kept in {}",
            directory.display()
        );
    }
    Ok(())
}

/// A name for one removal of `agent`.
pub(super) fn new_label(agent: &Agent) -> Result<String> {
    Ok(format!(
        "{}-{}-{}",
        agent.segment,
        now(),
        store::random_hex(2)?
    ))
}

pub(super) fn place_to_save(agent: &Agent, label: &str) -> PathBuf {
    agent.path.with_file_name(".saved").join(label)
}

fn save_refs(git: &AgentGit, unsaved: &Unsaved, label: &str, saved: &mut Saved) -> Result<()> {
    let source = git.source();
    let mut branches = Vec::new();
    for (tip, number) in unsaved.tips.iter().zip(1..) {
        if source.commit(&tip.id)?.as_ref() == Some(&tip.id) {
            let kind = if tip.is_stash() { "stash" } else { "commits" };
            branches.push((format!("{kind}-{number}"), tip.id.clone()));
        } else {
            let tag = format!("paddock-saved/{label}/tag-{number}");
            source.create_ref(&format!("refs/tags/{tag}"), &tip.id)?;
            saved.tags.push(tag);
        }
    }
    if git.top.outer.join("index").exists() {
        match git
            .top
            .outside()
            .commit_staged("What was staged when the agent was removed")
        {
            Ok(commit) => branches.extend(commit.map(|commit| ("staged".to_owned(), commit))),
            Err(error) => log::warn!("its index is not saved: {error}"),
        }
    }
    for (part, commit) in branches {
        let branch = format!("paddock-saved/{label}/{part}");
        source.create_ref(&branch_ref(&branch), &commit)?;
        saved.branches.push(branch);
    }
    Ok(())
}

/// Renames what git would run or obey in an agent's own git directory, and in its submodules'.
fn disarm(inner: &Path) -> Result<()> {
    let mut git_dirs = vec![inner.to_owned()];
    while let Some(git_dir) = git_dirs.pop() {
        for path in [
            "commondir",
            "config",
            "config.worktree",
            "hooks",
            "worktrees",
        ]
        .map(|name| git_dir.join(name))
        {
            if nofollow::metadata(&path).is_some() {
                set_aside(&path)?;
            }
        }
        let modules = git_dir.join("modules");
        git_dirs.extend(git_dirs_in(&modules).iter().map(|name| modules.join(name)));
    }
    Ok(())
}
