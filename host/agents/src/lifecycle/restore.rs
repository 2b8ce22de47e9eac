//! Bringing an agent back from the trash.
//!
//! Its record comes back first, and says that it is incomplete until all else has. So after a crash, it
//! can be restored again, or removed again.

use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result, nofollow, store};
use paddock_git::{RefUpdate, Source};
use paddock_grant::plan::Ceiling;
use serde_json::json;

use super::{
    moving::{copy_tree, move_tree},
    save::{EXTRAS, place_to_save},
    trash::{GIT_DIR, OBJECTS, PLAYGROUND, PLUGIN_STATE, PRIVATE, TrashEntry, not_in_trash},
};
use crate::{Agent, Agents, name::Name};

impl Agents {
    /// Brings back the agent called `name` that was removed last, with its branches, its ignored files, its
    /// home and its checkpoints. What `--force` has saved of it stays saved too.
    pub fn restore(&self, name: &str) -> Result<Agent> {
        self.empty_expired_trash();
        let name = Name::new(name)?;
        let _lock = self.records.lock(&name.segment)?;
        let (mut agent, entry) = match self.records.read(&name.segment)? {
            None => self.begin_restoring(&name)?,
            Some(agent) => match self
                .trash_entry_for(&name.segment)
                .filter(|_| !agent.is_complete)
            {
                Some(entry) => (agent, entry),
                None => {
                    let message = format!(
                        "an agent named {:?} exists, so no other can come back under that name",
                        agent.name
                    );
                    return Err(Reason::AGENT_CONFLICT.error(message));
                }
            },
        };
        entry.give_back(PLAYGROUND, &self.playground(&agent))?;
        for plugin in nofollow::entries(&entry.path.join(PLUGIN_STATE))? {
            let place = self
                .config()
                .dirs()
                .plugin_state_for(&plugin.name, &agent.path);
            entry.give_back(Path::new(PLUGIN_STATE).join(&plugin.name), &place)?;
        }
        restore_files(&agent, &entry)?;
        self.restore_worktree(&mut agent, &entry)?;
        if let Some(git) = self.git_of(&agent) {
            git.unsettle_landings()?;
        }
        agent.is_complete = true;
        self.records.write(&agent)?;
        self.forget_trash_entry(&agent.segment)?;
        Ok(agent)
    }

    /// Checks that the way is clear, and puts the agent's private directory back.
    fn begin_restoring(&self, name: &Name) -> Result<(Agent, TrashEntry)> {
        let entry = self
            .trash_entries_of(&name.text)
            .pop()
            .ok_or_else(|| not_in_trash(&name.text))?;
        let agent = entry.agent().ok_or_else(|| not_in_trash(&name.text))?;
        if agent.path.symlink_metadata().is_ok() {
            return Err(Reason::PATH_OCCUPIED.error(format!(
                "{} is in the way; move it elsewhere",
                agent.path.display()
            )));
        }
        let saved = place_to_save(&agent, &entry.label);
        let Some(files) = entry.workspace().or(saved.is_dir().then(|| saved.clone())) else {
            return Err(Reason::AGENT_NOT_FOUND.error(format!(
                "the agent's files were saved in {}, which has gone",
                saved.display()
            )));
        };
        if let Some(shared) = agent.shared_git_dir().filter(|shared| !shared.is_dir()) {
            return Err(Reason::AGENT_BROKEN.error(format!(
                "the repository {} has gone; the agent's files are in {}",
                shared.display(),
                files.display()
            )));
        }
        let _all = self.records.lock_all()?;
        Ceiling::of(self.config())?.check_room(self.records.segments().len())?;
        self.log().append(
            "agent_restored",
            json!({ "agent": agent.name, "path": agent.path.to_string_lossy() }),
        )?;
        let private = self.records.private(&agent.segment);
        store::remove_tree(&private)?;
        entry.give_back(PRIVATE, &private)?;
        Ok((agent, entry))
    }

    /// Registers a worktree with its repository again, and gives it its refs.
    fn restore_worktree(&self, agent: &mut Agent, entry: &TrashEntry) -> Result<()> {
        let (Some(shared), Some(mut git_dir)) = (
            agent.shared_git_dir().map(Path::to_owned),
            agent.git_dir.clone(),
        ) else {
            return Ok(());
        };
        let _repository = store::lock(&shared)?;
        restore_refs(&shared, entry)?;
        if entry.path.join(GIT_DIR).exists() {
            git_dir = free_registration(&shared, &agent.segment, git_dir);
            agent.git_dir = Some(git_dir.clone());
            self.records.write(agent)?;
            entry.give_back(GIT_DIR, &git_dir)?;
        }
        agent.write_git_pointer(&git_dir)
    }
}

fn restore_files(agent: &Agent, entry: &TrashEntry) -> Result<()> {
    if let Some(workspace) = entry.workspace() {
        move_tree(&workspace, &agent.path)?;
    }
    // That has the whole workspace after `--force`, and otherwise its changed hidden files.
    let saved = place_to_save(agent, &entry.label);
    if !saved.is_dir() {
        return Ok(());
    }
    if let Err(error) = copy_tree(&saved, &agent.path) {
        log::warn!(
            "some of its files are still only in {}: {error}",
            saved.display()
        );
    }
    EXTRAS.iter().try_for_each(|extra| {
        store::remove_tree(&agent.path.join(format!("{}.{extra}", entry.label)))
    })
}

/// A ref that exists was never deleted, or is the user's by now.
fn restore_refs(shared: &Path, entry: &TrashEntry) -> Result<()> {
    let source = Source::new(shared);
    let removal = &entry.removal;
    if let Some(pack) = nofollow::open_if_there(&entry.path.join(OBJECTS))? {
        source.import(
            &shared.join("objects"),
            pack,
            &removal.tips,
            &source.present(&removal.known)?,
        )?;
    }
    let existing = source.list()?.refs;
    let present = source.present(&removal.refs.values().cloned().collect::<Vec<_>>())?;
    let missing = removal
        .refs
        .iter()
        .filter(|(name, id)| !existing.contains_key(*name) && present.contains(id));
    let creation = |(name, id): (&String, &String)| RefUpdate {
        name: name.clone(),
        old: None,
        new: Some(id.clone()),
    };
    source.update_refs(&missing.map(creation).collect::<Vec<_>>())
}

/// `old`, unless another worktree has been given that name. Then it gets a number, as from git.
fn free_registration(shared: &Path, segment: &str, old: PathBuf) -> PathBuf {
    let mut place = old;
    let mut number = 0;
    while place.exists() {
        number += 1;
        place = shared.join("worktrees").join(format!("{segment}{number}"));
    }
    place
}
