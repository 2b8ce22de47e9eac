//! Removed agents, for a while: `trash/LABEL` in Paddock's data directory.
//!
//! An entry is made before the removal begins, and the agent's private directory then has its label. So
//! a removal that is repeated after a crash fills the same entry. The private directory moves in last,
//! which makes the entry complete.

use std::{
    fs::{self, File},
    io::{self, Seek},
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use paddock_common::{IoContext, Reason, Result, nofollow, store, versioned};
use paddock_git::Refs;
use paddock_grant::plan::Ceiling;
use serde::{Deserialize, Serialize};

use super::moving::move_tree;
use crate::{
    Agent, Agents, Mode,
    agent::now,
    records::Records,
    sync::{AgentGit, Confinement},
};

/// In the private directory of an agent that is on its way in or out: the label of its entry.
const MARK: &str = "in-trash";
const FILE: &str = "removal.json";

/// The names of what an entry holds.
pub(super) const PRIVATE: &str = "agent";
pub(super) const GIT_DIR: &str = "git";
pub(super) const OBJECTS: &str = "objects.pack";
pub(super) const PLAYGROUND: &str = "playground";
pub(super) const PLUGIN_STATE: &str = "plugin-state";
const WORKSPACE: &str = "workspace";

/// An agent that [`Agents::restore`] can bring back.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Removed {
    /// The agent, as it was.
    pub agent: Agent,
    /// When it was removed.
    pub time: SystemTime,
    /// When it will be deleted.
    pub expires: SystemTime,
}

/// One removal of one agent.
pub(super) struct TrashEntry {
    pub(super) label: String,
    pub(super) path: PathBuf,
    pub(super) removal: Removal,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Removal {
    /// Seconds since 1970.
    time: u64,
    /// Where the workspace goes if it is on another file system than the trash.
    beside_workspace: PathBuf,
    /// What a worktree had in the user's repository.
    pub(super) refs: Refs,
    /// The entry's pack has what `tips` reach and `known` do not.
    pub(super) tips: Vec<String>,
    pub(super) known: Vec<String>,
}

impl Agents {
    /// The agents in the trash. The one that was removed last comes last.
    pub fn removed(&self) -> Result<Vec<Removed>> {
        let kept_for = Ceiling::keep_removed(self.config())?;
        self.empty_expired_trash();
        let describe = |entry: TrashEntry| {
            let time = UNIX_EPOCH + Duration::from_secs(entry.removal.time);
            Some(Removed {
                agent: entry.agent()?,
                time,
                expires: time + kept_for,
            })
        };
        Ok(self
            .trash_entries()
            .into_iter()
            .filter_map(describe)
            .collect())
    }

    /// Deletes every removed agent called `name`, and says whether there was one.
    pub(super) fn discard_removed(&self, name: &str) -> Result<bool> {
        let entries = self.trash_entries_of(name);
        entries.iter().try_for_each(TrashEntry::delete)?;
        Ok(!entries.is_empty())
    }

    /// Deletes what has been in the trash for longer than `agents.keep_removed`.
    pub(super) fn empty_expired_trash(&self) {
        let entries = self.trash_entries();
        // If the settings are wrong, nothing is deleted.
        let Some(Ok(kept_for)) = entries
            .first()
            .map(|_| Ceiling::keep_removed(self.config()))
        else {
            return;
        };
        let is_expired =
            |entry: &&TrashEntry| now() >= entry.removal.time.saturating_add(kept_for.as_secs());
        for entry in entries.iter().filter(is_expired) {
            // Whoever holds this may be filling the entry, or restoring it.
            if let Some(_lock) = self.records.try_lock(entry.segment())
                && let Err(error) = entry.delete()
            {
                log::warn!("{error}");
            }
        }
    }

    /// Has the removal of `agent` that is about to begin go to the trash, unless that is turned off.
    pub(super) fn open_trash_entry(&self, agent: &Agent, label: &str) -> Result<()> {
        let is_worth_keeping =
            agent.is_complete && agent.path.is_dir() && !self.records.is_ephemeral(&agent.segment);
        if self.confinement == Confinement::Already
            || !is_worth_keeping
            || Ceiling::keep_removed(self.config())?.is_zero()
        {
            return Ok(());
        }
        let path = self.trash().join(label);
        let mut removal = Removal {
            time: now(),
            beside_workspace: agent.path.with_file_name(".removed").join(label),
            ..Removal::default()
        };
        store::create_private_dir(&path)?;
        let fill = |removal: &mut Removal| {
            if let Some(git) = self
                .git_of(agent)
                .filter(|_| agent.mode == Mode::GitWorktree && !agent.is_broken())
            {
                keep_refs(&git, removal, &path.join(OBJECTS))?;
            }
            versioned::write(&path.join(FILE), removal)?;
            store::write(
                &self.records.private(&agent.segment).join(MARK),
                label.as_bytes(),
            )
        };
        fill(&mut removal).map_err(|error| {
            let _ = store::remove_tree(&path);
            error.context("cannot move the agent to the trash, and `paddock agent remove --discard` does without")
        })
    }

    /// The entry that the agent at `segment` is on its way into, or out of.
    pub(super) fn trash_entry_for(&self, segment: &str) -> Option<TrashEntry> {
        let label = fs::read_to_string(self.records.private(segment).join(MARK)).ok()?;
        TrashEntry::read(self.trash().join(label))
    }

    /// Ends the agent's tie to an entry, and deletes that.
    pub(super) fn forget_trash_entry(&self, segment: &str) -> Result<()> {
        let entry = self.trash_entry_for(segment);
        store::remove(&self.records.private(segment).join(MARK))?;
        entry.map_or(Ok(()), |entry| entry.delete())
    }

    /// The complete entries of agents called `name`, oldest first.
    pub(super) fn trash_entries_of(&self, name: &str) -> Vec<TrashEntry> {
        let mut entries = self.trash_entries();
        entries.retain(|entry| entry.agent().is_some_and(|agent| agent.name == name));
        entries
    }

    /// The private directories of all removed agents.
    pub(crate) fn removed_private_dirs(&self) -> Vec<PathBuf> {
        self.trash_entries()
            .iter()
            .map(|entry| entry.path.join(PRIVATE))
            .collect()
    }

    fn trash_entries(&self) -> Vec<TrashEntry> {
        let names = nofollow::entries(&self.trash()).unwrap_or_default();
        let mut entries: Vec<_> = names
            .iter()
            .filter_map(|entry| TrashEntry::read(self.trash().join(&entry.name)))
            .collect();
        entries.sort_by_cached_key(|entry| {
            entry
                .path
                .join(FILE)
                .metadata()
                .and_then(|file| file.modified())
                .ok()
        });
        entries
    }

    fn trash(&self) -> PathBuf {
        store::real_path(&self.config().dirs().data.join("trash"))
    }
}

impl TrashEntry {
    fn read(path: PathBuf) -> Option<Self> {
        let removal = versioned::read(&path.join(FILE), "delete its directory");
        Some(Self {
            label: path.file_name()?.to_str()?.to_owned(),
            removal: removal.inspect_err(|error| log::warn!("{error}")).ok()??,
            path,
        })
    }

    /// `None` until the entry is complete.
    pub(super) fn agent(&self) -> Option<Agent> {
        Records::read_in(&self.path.join(PRIVATE)).ok()?
    }

    /// A label ends with a time and a random number.
    fn segment(&self) -> &str {
        self.label.rsplitn(3, '-').last().unwrap_or_default()
    }

    /// Moves what is at `path`, if anything is, into the entry as `name`.
    pub(super) fn take(&self, path: &Path, name: impl AsRef<Path>) -> Result<()> {
        if path.symlink_metadata().is_err() {
            return Ok(());
        }
        move_tree(path, &self.path.join(name))
    }

    /// A workspace is never copied, since its ignored files may be many.
    pub(super) fn take_workspace(&self, path: &Path) -> Result<()> {
        match fs::rename(path, self.path.join(WORKSPACE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
                move_tree(path, &self.removal.beside_workspace)
            }
            moved => moved.cannot("move", path),
        }
    }

    /// Moves what the entry has as `name`, if anything, back to `path`.
    pub(super) fn give_back(&self, name: impl AsRef<Path>, path: &Path) -> Result<()> {
        let kept = self.path.join(name);
        if !kept.exists() {
            return Ok(());
        }
        move_tree(&kept, path)
    }

    /// Where the entry has the workspace, if it has it.
    pub(super) fn workspace(&self) -> Option<PathBuf> {
        [
            self.path.join(WORKSPACE),
            self.removal.beside_workspace.clone(),
        ]
        .into_iter()
        .find(|place| place.is_dir())
    }

    /// Its record goes first, so that no part of an agent is ever restored. Its own file goes last, so
    /// that a later call finishes the job.
    fn delete(&self) -> Result<()> {
        store::remove(&Records::file_in(&self.path.join(PRIVATE)))?;
        let beside = &self.removal.beside_workspace;
        if beside.ends_with(&self.label) {
            store::remove_tree(beside)?;
            let _ = fs::remove_dir(beside.with_file_name(""));
        }
        for inside in nofollow::entries(&self.path)?
            .iter()
            .filter(|inside| inside.is_dir)
        {
            store::remove_tree(&self.path.join(&inside.name))?;
        }
        store::remove_tree(&self.path)
    }
}

/// The refs are deleted with the agent, and git may then clear their commits away.
fn keep_refs(git: &AgentGit, removal: &mut Removal, file: &Path) -> Result<()> {
    let agent = &git.agent;
    let known = git.last_state().unwrap_or_default().top();
    removal.refs = git
        .source()
        .list_under(&[&agent.branch_directory(), &agent.ref_directory()])?
        .refs;
    removal.refs.retain(|name, _| known.is_own(agent, name));
    let detached = git.top.outside().head()?.commit(&Refs::new()).cloned();
    let taken_in = git.base_record().unwrap_or_default().taken_in;
    removal.known = taken_in
        .into_iter()
        .chain(git.first_commit())
        .map(|commit| commit.to_string())
        .collect();
    let is_fetched = |name: &str| name.starts_with(&format!("{}remotes/", agent.ref_directory()));
    let own = removal
        .refs
        .iter()
        .filter(|(name, _)| !is_fetched(name))
        .map(|(_, id)| id.clone());
    removal.tips = own
        .chain(detached)
        .filter(|tip| !removal.known.contains(tip))
        .collect();
    if removal.tips.is_empty() {
        return Ok(());
    }
    let mut pack = git.source().pack(&removal.tips, &removal.known)?;
    let copied = pack
        .rewind()
        .and_then(|()| io::copy(&mut pack, &mut File::create(file)?));
    copied.map(drop).cannot("write", file)
}

/// The error for a name that the trash does not have.
pub(super) fn not_in_trash(name: &str) -> paddock_common::Error {
    Reason::AGENT_NOT_FOUND.error(format!(
        "the trash has no agent named {name:?}; `paddock agent list --removed` shows what is there"
    ))
}
