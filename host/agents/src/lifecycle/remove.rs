//! Removing an agent.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result, nofollow, store};
use paddock_exec::LAYERS;
use paddock_git::{Checkout, RefUpdate, Source};
use serde_json::json;

use super::{
    Saved, Tip,
    heal::registration_of,
    save::{keep_hidden_files, new_label},
    trash::{GIT_DIR, PLAYGROUND, PLUGIN_STATE, PRIVATE},
    unsaved::Unsaved,
};
use crate::{
    Agent, Agents, Mode, State,
    name::Name,
    records::discard,
    sync::{self, Confinement, Scratch},
};

/// What a removal does about work that exists nowhere else.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnWork {
    Refuse,
    Save,
    /// Nothing goes to the trash either.
    Discard,
}

impl Agents {
    /// Removes an agent, unless it is in use or holds work that exists nowhere else. For a while,
    /// [`Self::restore`] can bring it back.
    pub fn remove(&self, name: &str) -> Result<()> {
        let lock = self.records.lock(&self.get(name)?.segment)?;
        self.remove_locked(&self.get(name)?, OnWork::Refuse, &lock)
            .map(drop)
    }

    /// Removes an agent that is not in use, after saving any work that exists nowhere else.
    pub fn remove_saving_work(&self, name: &str) -> Result<Saved> {
        let lock = self.records.lock(&self.get(name)?.segment)?;
        self.remove_locked(&self.get(name)?, OnWork::Save, &lock)
    }

    /// Deletes an agent that is not in use at once, with all its work. If there is none called `name`,
    /// it deletes those of that name in the trash.
    pub fn discard(&self, name: &str) -> Result<()> {
        let name = Name::new(name)?;
        let lock = self.records.lock(&name.segment)?;
        match self.get(&name.text) {
            Ok(agent) => self.remove_locked(&agent, OnWork::Discard, &lock).map(drop),
            Err(error)
                if *error.reason() == Reason::AGENT_NOT_FOUND
                    && self.discard_removed(&name.text)? =>
            {
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// The agents that `gc` is for: expired ones, and what crashes and deletions have left.
    pub fn collectable(&self) -> Vec<Agent> {
        let is_due = |(agent, state): &(Agent, State)| {
            agent.is_expired() || matches!(state, State::Incomplete | State::Missing)
        };
        self.list()
            .into_iter()
            .flatten()
            .filter(is_due)
            .map(|(agent, _)| agent)
            .collect()
    }

    /// Removes one of [`Self::collectable`], if it still is that. `None` if it is not.
    pub fn collect(&self, name: &str, saves_work: bool) -> Result<Option<Saved>> {
        // An incomplete agent may be one that is being made, and then this waits for it.
        let lock = self.records.lock(&self.get(name)?.segment)?;
        let agent = self.get(name)?;
        let is_due = agent.is_expired() || !agent.is_complete || !agent.path.is_dir();
        let on_work = if saves_work {
            OnWork::Save
        } else {
            OnWork::Refuse
        };
        is_due
            .then(|| self.remove_locked(&agent, on_work, &lock))
            .transpose()
    }

    pub(super) fn remove_locked(
        &self,
        agent: &Agent,
        on_work: OnWork,
        lock: &File,
    ) -> Result<Saved> {
        self.require_idle(agent)?;
        let _removals = self.records.lock_removals()?;
        let record = || {
            self.log().append(
                "agent_removed",
                json!({ "agent": agent.name, "path": agent.path.to_string_lossy() }),
            )
        };
        if on_work == OnWork::Discard {
            record()?;
            self.forget_trash_entry(&agent.segment)?;
            return self.tear_down(agent, &[], lock).map(|()| Saved::default());
        }
        if self.confinement == Confinement::Already && agent.is_complete {
            // A file that is still marked as hidden would pass for changed. Any failure shows again below.
            let _ = self.open_idle(agent);
        }
        let unsaved = self.find_unsaved(agent)?;
        let work = unsaved.describe();
        if let Some(work) = work.as_ref().filter(|_| on_work == OnWork::Refuse) {
            return Err(Reason::AGENT_HAS_WORK.error(format!(
                "the agent {:?} holds work that exists nowhere else: {work}; {}, or have it saved with `paddock agent remove --force`",
                agent.name,
                way_to_keep(agent, &unsaved)
            )));
        }
        let label = new_label(agent)?;
        self.open_trash_entry(agent, &label)?;
        if work.is_some() {
            return self.save_and_tear_down(agent, &unsaved, &label, lock);
        }
        if let Some((git, settings)) = self.git_of(agent).zip(unsaved.settings.as_ref()) {
            // The user may have fetched the commits by hand, which brings only the pointers.
            git.hand_over_lfs(settings)?;
        }
        keep_hidden_files(agent, &unsaved.hidden, &label)?;
        record()?;
        self.tear_down(agent, &[], lock).map(|()| Saved::default())
    }

    /// Takes away everything of the agent's, asking nothing. It goes to the trash if an entry is open for it.
    /// Each step can be repeated. `unsaved` are the tips that the caller has just had to save.
    pub(super) fn tear_down(&self, agent: &Agent, unsaved: &[Tip], lock: &File) -> Result<()> {
        // If this is cut short, nobody is to take what is left for work.
        if agent.is_complete {
            self.records.write(&Agent {
                is_complete: false,
                ..agent.clone()
            })?;
        }
        let trash = self.trash_entry_for(&agent.segment);
        match &trash {
            Some(trash) => trash.take_workspace(&agent.path)?,
            None => discard(
                &agent.path,
                &agent
                    .path
                    .with_file_name(format!(".removing-{}", agent.segment)),
            )?,
        }

        let private = self.records.private(&agent.segment);
        let known = sync::State::read(&private).unwrap_or_default().top();
        if let Some(shared) = agent.shared_git_dir().filter(|shared| shared.is_dir()) {
            let _repository = store::lock(shared)?;
            // The recorded name may have been pruned since, and given to another worktree.
            let is_still_ours = |git_dir: &PathBuf| {
                Checkout::of_registration(git_dir).is_none_or(|path| path == agent.path)
            };
            if let Some(git_dir) = agent
                .git_dir
                .clone()
                .filter(is_still_ours)
                .or_else(|| registration_of(agent))
            {
                match &trash {
                    Some(trash) => trash.take(&git_dir, GIT_DIR)?,
                    None => discard(
                        &git_dir,
                        &shared.join(format!("paddock-removing-{}", agent.segment)),
                    )?,
                }
            }
            let holds_users_commits = |name: &str| {
                let was_moved = known
                    .pairs
                    .values()
                    .any(|pair| pair.outer == name && pair.was_moved_outside);
                was_moved && unsaved.iter().any(|tip| tip.name == name)
            };
            delete_refs(agent, shared, lock, |name| {
                known.is_own(agent, name) && !holds_users_commits(name)
            })?;
        }
        let dispose = |path: &Path, name: &Path| match &trash {
            Some(trash) => trash.take(path, name),
            None => store::remove_tree(path),
        };
        dispose(&self.playground(agent), Path::new(PLAYGROUND))?;
        // Another agent may come to have the same path.
        for plugin in self.plugins_with_state() {
            let state = self.config().dirs().plugin_state_for(&plugin, &agent.path);
            dispose(&state, &Path::new(PLUGIN_STATE).join(plugin))?;
        }
        let Some(trash) = trash else {
            return self.records.delete(&agent.segment);
        };
        store::remove_tree(&private.join(LAYERS))?;
        Scratch::clear_left(&private)?;
        trash.take(&private, PRIVATE)
    }
}

/// Deletes the chosen refs in the agent's directories, unless the user has them checked out.
fn delete_refs(
    agent: &Agent,
    git_dir: &Path,
    lock: &File,
    is_chosen: impl Fn(&str) -> bool,
) -> Result<()> {
    let source = Source::new(git_dir).holding(lock);
    let directories = [agent.branch_directory(), agent.ref_directory()];
    for directory in directories.iter().map(|directory| git_dir.join(directory)) {
        // A killed git leaves its lock. Release 0.1.0 also let the agent itself write here.
        for file in nofollow::files_below(&directory)
            .unwrap_or_default()
            .iter()
            .map(|name| directory.join(name))
        {
            if file
                .extension()
                .is_some_and(|extension| extension == "lock")
                || fs::read(&file).is_ok_and(|text| text.starts_with(b"ref:"))
            {
                nofollow::remove_file(&file)?;
            }
        }
    }
    let checked_out = source.checked_out_besides(&agent.path)?;
    let refs = source.list_under(&[&directories[0], &directories[1]])?.refs;
    let chosen = refs
        .into_iter()
        .filter(|(name, _)| is_chosen(name) && !checked_out.contains_key(name));
    source.update_refs(
        &chosen
            .map(|(name, id)| RefUpdate {
                name,
                old: Some(id),
                new: None,
            })
            .collect::<Vec<_>>(),
    )
}

fn way_to_keep(agent: &Agent, unsaved: &Unsaved) -> &'static str {
    match agent.mode {
        Mode::Directory => "move the files away",
        _ if !unsaved.worktrees.is_empty() => {
            "commit those changes in the agent, and merge their branch"
        }
        _ if !unsaved.submodules.is_empty() => {
            "commit any changes, and push the submodule or run `paddock agent fetch`"
        }
        _ if unsaved.files.is_empty()
            && !unsaved.tips.is_empty()
            && unsaved.tips.iter().all(Tip::is_stash) =>
        {
            "run `git stash pop` or `git stash drop` in the agent"
        }
        Mode::GitWorktree => "run `paddock agent merge`, or `git merge` for a side branch",
        _ => "run `paddock agent merge`, or commit any changes and run `paddock agent fetch`",
    }
}
