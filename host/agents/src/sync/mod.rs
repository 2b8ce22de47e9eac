//! An agent's two git directories, and what keeps them in step.
//!
//! The *outer* one is what the workspace's `.git` leads to on this machine: a linked worktree's directory
//! in the user's repository, or a clone's own. No agent can write it, so git may run on it unconfined.
//!
//! A command sees the *inner* one in its place. That is a whole repository of the agent's own, which
//! borrows the outer one's objects. All in it is hostile: its refs are read as plain files, and its
//! objects and index only by a confined git that ignores its settings. Work leaves it as a checked pack.
//!
//! A sync compares both sides with what they last agreed on, and carries each change across. If both
//! have moved, the agent's version keeps the name and the other gets a branch of its own.

mod base;
mod defaults;
mod first_release;
mod follow;
mod hooks;
mod index;
mod inspector;
pub(crate) mod lfs;
mod link;
mod mounts;
mod naming;
mod pushes;
mod refs;
mod scratch;
mod stamp;
mod state;
mod submodules;
mod trial;
mod unfinished;
mod worktrees;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use paddock_common::{Digest, Error, Result, store};
use paddock_git::{Inspection, RefFiles, Settings, Source};

use crate::{Agent, Mode, agent::Origin, records::Records};
pub(crate) use base::Landing;
pub(crate) use follow::Follower;
pub(crate) use hooks::pin_programs;
pub(crate) use inspector::{Confinement, Inspector, READ, WRITE};
pub(crate) use link::{Link, Role};
pub(crate) use naming::free_name;
pub(crate) use pushes::PushRecord;
pub(crate) use scratch::Scratch;
pub(crate) use stamp::{CLOCK_TICK, Stamp, TreeStamp};
pub(crate) use state::State;
pub(crate) use trial::TrialGit;
pub(crate) use unfinished::copy_unfinished;

/// Submodules that are nested deeper than this are not followed.
const DEEPEST_SUBMODULE: usize = 16;

/// The git directories of an agent in one of the git modes.
#[derive(Clone)]
pub(crate) struct AgentGit {
    pub(crate) agent: Arc<Agent>,
    pub(crate) origin: Origin,
    pub(crate) top: Link,
    pub(crate) inspector: Inspector,
}

/// How things stand after a sync.
pub(crate) struct Synced {
    /// The repository's settings, as the user has them.
    pub(crate) settings: Settings,
    pub(crate) state: State,
    /// The workspace's own link, and then those of its submodules.
    pub(crate) links: Vec<Link>,
    /// Why some of the agent's work is still only inside.
    pub(crate) problems: Vec<Error>,
    /// Whether all that the workspace's index names has come out.
    pub(crate) is_index_out: bool,
    /// What was there when the sync began, to tell whether another is needed.
    inner_digest: Digest,
    watched: Vec<(PathBuf, Option<Stamp>)>,
}

/// One sync of one link.
#[derive(Clone, Copy)]
struct Pass<'a> {
    git: &'a AgentGit,
    link: &'a Link,
    settings: &'a Settings,
}

impl AgentGit {
    /// `None` for a plain directory, and for a workspace that was never made.
    pub(crate) fn of(agent: &Agent, inspector: Inspector) -> Option<Self> {
        let origin = agent.origin.clone()?;
        let outer = agent.git_dir.clone()?;
        let (role, common) = match agent.mode {
            Mode::GitWorktree => (Role::Worktree, origin.git_dir.clone()),
            Mode::Clone => (Role::Clone, outer.clone()),
            _ => return None,
        };
        let top = Link {
            role,
            key: String::new(),
            inner: inner_of(&inspector.private),
            outer,
            common,
            work_tree: Some(agent.path.clone()).filter(|path| path.is_dir()),
        };
        Some(Self {
            agent: Arc::new(agent.clone()),
            origin,
            top,
            inspector,
        })
    }

    /// Whether the inner directory of the agent at `segment` has changed since its last sync. This is
    /// quick, and reads no record.
    pub(crate) fn is_behind(records: &Records, segment: &str) -> bool {
        let private = records.private(segment);
        let inner = inner_of(&private);
        inner.is_dir()
            && fs::read_to_string(private.join(state::SEEN))
                .ok()
                .as_deref()
                != Some(stamp::inner_digest(&inner).hex())
    }

    /// Carries the changes of each side to the other, and makes the inner directory if need be.
    ///
    /// It fails only for what is wrong outside. What the agent has broken is among the problems, so
    /// that a command can still mend it.
    pub(crate) fn sync(&self) -> Result<Synced> {
        if !self.top.outer.join("HEAD").exists() {
            return Err(self.agent.broken());
        }
        let _lock = store::lock(&self.inspector.private.join(state::DIRECTORY))?;
        let before = self.last_state()?;
        if before.repositories.is_empty() && self.agent.start.is_none() {
            first_release::carry_over(&self.top)?;
        }
        let mut synced = Synced {
            settings: self.origin.settings()?,
            state: before.clone(),
            links: Vec::new(),
            problems: Vec::new(),
            is_index_out: false,
            inner_digest: stamp::inner_digest(&self.top.inner),
            watched: stamp::of_refs(&self.origin.git_dir),
        };
        hooks::keep_pinned(self, &synced.settings, &mut synced.state)?;
        self.sync_link(self.top.clone(), &mut synced, 0);
        // If the agent's commits have not come out, that is among the problems already.
        if let Err(error) = self.advance_base(&before)
            && synced.problems.is_empty()
        {
            synced.problems.push(error);
        }
        if synced.state != before {
            synced.state.write(&self.inspector.private)?;
        }
        // If this is lost or empty, the next command syncs once more.
        let is_held_up = !synced.is_index_out && self.top.outer_index_lock().exists();
        let seen = if is_held_up {
            ""
        } else {
            synced.inner_digest.hex()
        };
        let _ = fs::write(self.inspector.private.join(state::SEEN), seen);
        Ok(synced)
    }

    /// Deletes the lock files that a killed git has left inside. The caller knows that no command is running.
    pub(crate) fn remove_stale_locks(&self) -> Result<()> {
        let keys = self.last_state()?.repositories.into_keys();
        keys.map(|key| self.top.inner.join(key))
            .try_for_each(|git_dir| RefFiles(&git_dir).remove_locks())
    }

    pub(crate) fn last_state(&self) -> Result<State> {
        State::read(&self.inspector.private)
    }

    /// The user's repository.
    pub(crate) fn source(&self) -> Source<'_> {
        Source::new(&self.origin.git_dir)
    }

    /// For questions about the agent's commits and the user's together.
    pub(crate) fn history(&self) -> Source<'_> {
        match self.top.role {
            Role::Clone => self
                .top
                .outside()
                .also_reading(self.origin.git_dir.join("objects")),
            _ => self.top.outside(),
        }
    }

    /// A digest that changes whenever git is used in the workspace, from inside or outside.
    pub(crate) fn activity(&self) -> Digest {
        let outer = self.top.files_changed_by_git().map(|path| Stamp::of(&path));
        let base = Stamp::of(&self.inspector.private.join(base::FILE));
        Digest::of(format!(
            "{} {outer:?} {base:?}",
            stamp::inner_digest(&self.top.inner)
        ))
    }

    fn sync_link(&self, link: Link, synced: &mut Synced, depth: usize) {
        let Synced {
            settings,
            state,
            problems,
            watched,
            is_index_out,
            ..
        } = synced;
        let pass = Pass {
            git: self,
            link: &link,
            settings,
        };
        let known = state.repositories.entry(link.key.clone()).or_default();
        let mut found = Vec::new();
        watched.extend(
            link.files_changed_by_git()
                .map(|path| (path.clone(), Stamp::of(&path))),
        );

        // Each step is tried, so that a broken index does not keep commits inside.
        found.extend(defaults::install_defaults(pass, known).err());
        found.extend(lfs::copy_missing(&link.inner_lfs(), &link.outer_lfs(settings)).err());
        let indexed = index::sync(pass, known);
        *is_index_out |= depth == 0 && indexed.is_ok();
        found.extend(indexed.err());
        found.extend(refs::sync(pass, known).unwrap_or_else(|error| vec![error]));
        found.extend(unfinished::sync(pass, known).err());

        let gitlinks = known.gitlinks();
        let dot_gits = link
            .work_tree
            .iter()
            .flat_map(|top| gitlinks.iter().map(|path| top.join(path).join(".git")));
        watched.extend(dot_gits.map(|path| (path.clone(), Stamp::of(&path))));
        let children = submodules::find(&link, &gitlinks, &mut found);

        problems.extend(found.into_iter().map(|error| link.describe(error)));
        synced.links.push(link);
        for child in children.into_iter().filter(|_| depth < DEEPEST_SUBMODULE) {
            self.sync_link(child, synced, depth + 1);
        }
    }
}

impl Synced {
    pub(crate) fn is_out_of_date(&self) -> bool {
        self.watched
            .iter()
            .any(|(path, stamp)| Stamp::of(path) != *stamp)
            || self
                .links
                .first()
                .is_some_and(|top| stamp::inner_digest(&top.inner) != self.inner_digest)
    }

    pub(crate) fn warn(&self) {
        for problem in &self.problems {
            log::warn!("some of the agent's work stays in its own git directory: {problem}");
        }
    }
}

impl Pass<'_> {
    /// The inner directory's objects and index, without any files.
    fn inspect(self) -> Result<Inspection> {
        let mut subject = self.link.subject();
        subject.work_tree = None;
        self.git
            .inspector
            .inspect(&subject, self.settings, READ, &[])
    }

    /// Brings out the objects that `tips` reach beyond `known`, which the outer side has.
    fn take_objects(self, tips: &[String], known: &[String]) -> Result<()> {
        let tips: Vec<String> = tips
            .iter()
            .filter(|tip| !known.contains(tip))
            .cloned()
            .collect();
        if tips.is_empty() {
            return Ok(());
        }
        let pack = self.inspect()?.pack(&tips, known)?;
        let imported =
            self.link
                .outside()
                .import(&self.link.common.join("objects"), pack, &tips, known);
        imported.map_err(|error| {
            if !self.link.is_shallower_inside() {
                return error;
            }
            error.context("a shallow fetch has left out history that your repository would need; run `git fetch --unshallow` in the agent")
        })
    }

    fn home(&self) -> &Path {
        &self.git.inspector.config.dirs().home
    }
}

/// The inner git directory of the agent whose private directory is `private`.
pub(crate) fn inner_of(private: &Path) -> PathBuf {
    private.join("git")
}
