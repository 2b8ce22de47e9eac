//! Taking a checkpoint.

use std::{
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use paddock_common::{Result, store};
use paddock_git::{Changes, Inspection, Subject, WorkTree, copy_index};

use super::{
    Cause,
    shelf::{Freshness, Part, Shelf, Stored, place_of_part},
};
use crate::{
    agent::now,
    sync::{Link, READ, TreeStamp, copy_unfinished},
    work::Store,
    workspace::Workspace,
};

/// In a part's directory: the objects that its commit and its index need, one a line.
pub(super) const GIT_OBJECTS: &str = "objects.list";

/// One part of the workspace, as it has just been found.
struct Found {
    part: Part,
    inspection: Inspection,
    /// What its commit and its index need, beyond what is sure to last.
    git_objects: Vec<String>,
    /// The commits and trees that are sure to last.
    lasting: Vec<String>,
}

impl Workspace<'_> {
    /// How the workspace is now. Nothing of it is kept.
    pub(super) fn look(&self) -> Result<Stored> {
        let (found, _) = self.find_parts(&self.store()?)?;
        Ok(self.stored(found.into_iter().map(|found| found.part).collect()))
    }

    /// If the newest checkpoint has this state, that is returned, unless it is the user who asks.
    pub(super) fn add_checkpoint(
        &self,
        shelf: &Shelf,
        cause: Cause,
        message: Option<&str>,
    ) -> Result<Stored> {
        let started = SystemTime::now();
        let activity = self.git.as_ref().map(|(git, _)| git.activity());
        let store = self.store()?;
        let (found, ignored) = self.find_parts(&store)?;
        let (parts, rest): (Vec<_>, Vec<_>) = found
            .into_iter()
            .map(|found| {
                (
                    found.part,
                    (found.inspection, found.git_objects, found.lasting),
                )
            })
            .unzip();
        let mut stored = Stored {
            time: now(),
            cause,
            message: message.map(str::to_owned),
            ..self.stored(parts)
        };

        match shelf.newest() {
            Some(newest)
                if cause != Cause::User
                    && newest.hidden == stored.hidden
                    && newest.has_state_of(&stored) =>
            {
                stored = newest
            }
            newest => {
                let place = shelf.begin()?;
                let mut objects = Vec::new();
                for (position, (part, (inspection, git_objects, lasting))) in
                    stored.parts.iter().zip(rest).enumerate()
                {
                    let has_same_index = |earlier: &&Stored| {
                        earlier
                            .parts
                            .get(position)
                            .is_some_and(|earlier| earlier.index == part.index)
                    };
                    let twin = newest
                        .as_ref()
                        .filter(has_same_index)
                        .map(|earlier| place_of_part(&shelf.place_of(earlier.number), position));
                    self.copy_git_state(
                        part,
                        &git_objects,
                        &place_of_part(&place, position),
                        twin,
                    )?;
                    let mut needed = git_objects;
                    if part.commit.as_ref() != Some(&part.tree) {
                        needed.extend(
                            inspection
                                .objects_beyond(std::slice::from_ref(&part.tree), &lasting)?,
                        );
                    }
                    needed.sort();
                    needed.dedup();
                    store.keep(&inspection, &needed)?;
                    objects.extend(needed);
                }
                shelf.add(&mut stored, &objects, &store)?;
            }
        }
        let stamp = TreeStamp::as_of(started, &self.agent.path, &ignored);
        shelf.note_fresh(&Freshness {
            number: stored.number,
            activity,
            stamp,
        })?;
        Ok(stored)
    }

    fn stored(&self, parts: Vec<Part>) -> Stored {
        Stored {
            parts,
            hidden: self.hidden.lines().to_vec(),
            ..Stored::default()
        }
    }

    /// Also returns what is ignored in them, relative to the workspace.
    fn find_parts(&self, store: &Store) -> Result<(Vec<Found>, Vec<PathBuf>)> {
        let mut tops = vec![self.agent.path.clone()];
        let submodules = self.links().iter().skip(1);
        tops.extend(submodules.filter_map(|link| link.work_tree.clone()));
        tops.retain(|top| !self.hidden.hides(self.relative(top), true));
        let mut parts = Vec::new();
        let mut ignored = Vec::new();
        while let Some(top) = tops.get(parts.len()).cloned() {
            let inspection = self.inspect_with(self.subject_at(&top, store), READ)?;
            let changes = inspection.changes()?;
            ignored.extend(
                changes
                    .ignored
                    .iter()
                    .map(|path| self.relative(&top).join(path)),
            );
            for nested in changes.repositories.iter().map(|path| top.join(path)) {
                if !tops.contains(&nested) {
                    tops.push(nested);
                }
            }
            parts.push(self.find_part(inspection, &changes, store)?);
        }
        Ok((parts, ignored))
    }

    fn find_part(&self, inspection: Inspection, changes: &Changes, store: &Store) -> Result<Found> {
        let top = inspection.top();
        let link = self.link_at(top);
        let commit = link.and_then(Link::head_commit);
        let lasting = self.lasting_for(top, commit.as_ref());
        let is_all_lasting = commit
            .as_ref()
            .is_none_or(|commit| lasting.contains(commit))
            && changes.staged.is_empty();
        // This goes by the index, which the snapshot then changes.
        let git_objects = if is_all_lasting {
            Vec::new()
        } else {
            inspection.objects_beyond(commit.as_slice(), &lasting)?
        };
        let tree = match &commit {
            Some(commit) if changes.paths().next().is_none() => commit.clone(),
            _ => store.snapshot(&inspection, changes)?.to_string(),
        };
        let state = self.git.as_ref().map(|(_, synced)| &synced.state);
        let part = Part {
            path: self.relative(top).into(),
            tree,
            head: link.and_then(|link| link.inside().head()),
            commit,
            index: link
                .zip(state)
                .and_then(|(link, state)| state.index_digest(link)),
            operation: link.and_then(Link::operation),
            ignored: changes.ignored.iter().map(OsString::from).collect(),
        };
        Ok(Found {
            part,
            inspection,
            git_objects,
            lasting,
        })
    }

    /// A submodule's commits are in its outer directory, which lasts as long as the agent. Of the
    /// workspace's own, the user's repository keeps only the user's.
    fn lasting_for(&self, top: &Path, commit: Option<&String>) -> Vec<String> {
        let commits: Vec<String> = match &self.git {
            Some((git, _)) if top == self.agent.path => git
                .base()
                .into_iter()
                .chain(git.target().map(|target| target.commit.to_string()))
                .collect(),
            _ => commit.into_iter().cloned().collect(),
        };
        commits
            .into_iter()
            .flat_map(|commit| [format!("{commit}^{{tree}}"), commit])
            .collect()
    }

    /// `twin` is the directory of an earlier part whose index has the same entries, and can be shared.
    fn copy_git_state(
        &self,
        part: &Part,
        git_objects: &[String],
        place: &Path,
        twin: Option<PathBuf>,
    ) -> Result<()> {
        let Some(link) = self.link_at(&self.top_of(part)) else {
            return Ok(());
        };
        store::create_private_dir(place)?;
        let is_whole = |twin: &PathBuf| part.index.is_some() && !has_split_index(twin);
        let is_shared = twin
            .filter(is_whole)
            .is_some_and(|twin| fs::hard_link(twin.join("index"), place.join("index")).is_ok());
        if !is_shared {
            copy_index(&link.inner, place)?;
        }
        copy_unfinished(&link.inner, place)?;
        if git_objects.is_empty() {
            return Ok(());
        }
        store::write(&place.join(GIT_OBJECTS), git_objects.join("\n").as_bytes())
    }

    pub(super) fn top_of(&self, part: &Part) -> PathBuf {
        self.agent.path.join(&part.path).components().collect()
    }

    /// A nested repository counts as a plain directory, since no command can change its `.git`.
    pub(super) fn subject_at(&self, top: &Path, store: &Store) -> Subject {
        let mut subject = match self.link_at(top) {
            _ if top == self.agent.path => self.subject(),
            Some(link) => link.subject(),
            None => Subject {
                work_tree: Some(top.to_owned()),
                format: self.subject().format,
                ..Subject::default()
            },
        };
        subject.stores.push(store.objects());
        subject
    }
}

fn has_split_index(git_dir: &Path) -> bool {
    let mut names = fs::read_dir(git_dir)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name());
    names.any(|name| name.as_encoded_bytes().starts_with(b"sharedindex."))
}
