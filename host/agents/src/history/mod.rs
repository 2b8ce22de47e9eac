//! The state of a workspace before a run, in `agents/SEGMENT/checkpoints/last`.
//!
//! That has a copy of the index, and its own copy of each object that the user's repository is not sure
//! to keep. So nothing that the run does can spoil it.
//!
//! git does not look into a submodule or a nested repository, so each of those is a *part* with a
//! checkpoint of its own, in `parts/NUMBER`.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow, store};
use paddock_git::{Changes, Head, Inspection, Subject, copy_index};
use paddock_sandbox::Access;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    Agent, Agents, Session,
    git::{Link, TreeStamp, copy_unfinished, lfs},
    records,
    workspace::Workspace,
};

const FILE: &str = "checkpoint.json";

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    /// The workspace itself comes first.
    parts: Vec<Part>,
    /// The patterns of what it leaves out.
    hidden: Vec<String>,
    /// While these two hold, the workspace is still as it was.
    activity: Option<Digest>,
    stamp: TreeStamp,
}

#[derive(Serialize, Deserialize)]
struct Part {
    /// Relative to the workspace.
    path: OsString,
    /// The files.
    tree: String,
    head: Option<Head>,
    commit: Option<String>,
    /// Relative to the part.
    ignored: Vec<OsString>,
}

impl Agents {
    /// Records the workspace, but for its ignored and hidden files, as what [`Self::undo`] returns to. If that
    /// fails, there is no checkpoint.
    pub fn checkpoint(&self, session: &Session) -> Result<()> {
        let agent = &session.agent;
        let directory = self.checkpoints(agent);
        let _lock = store::lock(&directory)?;
        if let Ok(Some(last)) = read(&directory.join("last"))
            && last.hidden == self.hidden_for(agent)?.lines()
            && last.activity == self.git_of(agent).map(|git| git.activity())
            && last.stamp.holds_for(&agent.path)
        {
            return Ok(());
        }
        // An older one would take back more than the run.
        store::remove_tree(&directory.join("last"))?;
        let workspace = self.open(agent)?;
        workspace.record(&directory.join("next"))?;
        promote(&directory)
    }

    /// Returns the agent's files, index and `HEAD` to its checkpoint. What they were until now becomes
    /// the checkpoint, so a second call takes this one back. Ignored files and other refs stay.
    pub fn undo(&self, name: &str) -> Result<()> {
        let (session, _alone) = self.enter_alone(name)?;
        let agent = &session.agent;
        let directory = self.checkpoints(agent);
        let last = directory.join("last");
        let Some(wanted) = read(&last)? else {
            let message =
                format!("the agent {name:?} has no checkpoint; each `paddock agent run` takes one");
            return Err(Reason::CHECKPOINT_MISSING.error(message));
        };
        self.log().append(
            "agent_undone",
            json!({ "agent": agent.name, "path": agent.path.to_string_lossy() }),
        )?;
        let mut workspace = self.open(agent)?;
        workspace.hidden = workspace.hidden.and(&wanted.hidden)?;
        workspace.record(&directory.join("next"))?;

        for (number, part) in wanted.parts.iter().enumerate() {
            workspace.restore(part, &place_of_part(&last, number))?;
        }
        if let Some((git, _)) = &workspace.git {
            git.sync()?.warn();
        }
        promote(&directory)
    }

    fn checkpoints(&self, agent: &Agent) -> PathBuf {
        self.records.private(&agent.segment).join("checkpoints")
    }
}

impl Workspace<'_> {
    /// Writes a checkpoint into the directory `place`.
    fn record(&self, place: &Path) -> Result<()> {
        let started = SystemTime::now();
        let activity = self.git.as_ref().map(|(git, _)| git.activity());
        store::remove_tree(place)?;

        let mut tops = vec![self.agent.path.clone()];
        let submodules = self.links().iter().skip(1);
        tops.extend(submodules.filter_map(|link| link.work_tree.clone()));
        tops.retain(|top| {
            !self
                .hidden
                .hides(top.strip_prefix(&self.agent.path).unwrap_or(top), true)
        });
        let mut parts = Vec::new();
        let mut ignored = Vec::new();
        while let Some(top) = tops.get(parts.len()).cloned() {
            let inspection = self.inspect_with(self.subject_at(&top), Access::Read)?;
            let changes = inspection.changes()?;
            let place = place_of_part(place, parts.len());
            let part = self.record_part(&top, &inspection, &changes, &place)?;
            ignored.extend(
                changes
                    .ignored
                    .iter()
                    .map(|path| Path::new(&part.path).join(path)),
            );
            parts.push(part);
            for nested in changes.repositories.iter().map(|path| top.join(path)) {
                if !tops.contains(&nested) {
                    tops.push(nested);
                }
            }
        }
        let checkpoint = Checkpoint {
            parts,
            hidden: self.hidden.lines().to_vec(),
            activity,
            stamp: TreeStamp::as_of(started, &self.agent.path, &ignored),
        };
        records::write_versioned(&place.join(FILE), &checkpoint)
    }

    fn record_part(
        &self,
        top: &Path,
        inspection: &Inspection,
        changes: &Changes,
        place: &Path,
    ) -> Result<Part> {
        let link = self.link_at(top);
        let commit = link.and_then(Link::head_commit);
        store::create_private_dir(place)?;
        if let Some(link) = link {
            copy_index(&link.inner, place)?;
            copy_unfinished(&link.inner, place)?;
        }
        // A submodule's objects are in its outer directory, which lasts as long as the agent.
        if let Some((git, _)) = self.git.as_ref().filter(|_| top == self.agent.path)
            && (commit != self.agent.base_commit || !changes.staged.is_empty())
        {
            let lasting = git
                .base()
                .into_iter()
                .chain(git.target().map(|target| target.commit));
            let known: Vec<_> = lasting
                .flat_map(|commit| [format!("{commit}^{{tree}}"), commit])
                .collect();
            inspection.keep_objects(commit.as_slice(), &known)?;
        }
        let tree = match &commit {
            Some(commit) if changes.paths().next().is_none() => commit.clone(),
            _ => inspection.snapshot(changes)?,
        };
        nofollow::remove_file(&inspection.scratch().join("objects/info/alternates"))?;
        for name in ["objects", "lfs"] {
            if nofollow::metadata(&inspection.scratch().join(name))
                .is_some_and(|found| found.is_dir())
            {
                nofollow::rename(&inspection.scratch().join(name), &place.join(name))?;
            }
        }
        Ok(Part {
            path: top.strip_prefix(&self.agent.path).unwrap_or(top).into(),
            tree,
            head: link.and_then(|link| link.inside().head()),
            commit,
            ignored: changes.ignored.iter().map(OsString::from).collect(),
        })
    }

    fn restore(&self, part: &Part, place: &Path) -> Result<()> {
        let top: PathBuf = self.agent.path.join(&part.path).components().collect();
        let link = self.link_at(&top);
        if link.is_none() && part.commit.is_some() {
            log::warn!(
                "{} is no longer a submodule, so it stays as it is",
                top.display()
            );
            return Ok(());
        }
        if self.hidden.hides(Path::new(&part.path), true) {
            return Ok(());
        }
        nofollow::create_dir(&top)?;
        let mut subject = self.subject_at(&top);
        subject.stores.push(place.join("objects"));
        let inspection = self.inspect_with(subject, Access::Write)?;
        inspection.snapshot(&inspection.changes()?)?;
        // The run may have made git stop ignoring a file, which the checkpoint then lacks.
        let ignored: Vec<_> = part.ignored.iter().map(PathBuf::from).collect();
        inspection.restore(&part.tree, &ignored)?;
        link.map_or(Ok(()), |link| restore_git(link, part, place))
    }

    fn links(&self) -> &[Link] {
        self.git.as_ref().map_or(&[], |(_, synced)| &synced.links)
    }

    fn link_at(&self, top: &Path) -> Option<&Link> {
        let is_there = |link: &&Link| link.work_tree.as_deref() == Some(top);
        self.links().iter().find(is_there)
    }

    /// A nested repository counts as a plain directory, since no command can change its `.git`.
    fn subject_at(&self, top: &Path) -> Subject {
        match self.link_at(top) {
            _ if top == self.agent.path => self.subject(),
            Some(link) => link.subject(),
            None => Subject {
                work_tree: Some(top.to_owned()),
                ..Subject::default()
            },
        }
    }
}

fn place_of_part(checkpoint: &Path, number: usize) -> PathBuf {
    checkpoint.join("parts").join(number.to_string())
}

fn read(place: &Path) -> Result<Option<Checkpoint>> {
    records::read_versioned(
        &place.join(FILE),
        "the next `paddock agent run` replaces it",
    )
}

fn promote(directory: &Path) -> Result<()> {
    let last = directory.join("last");
    records::discard(&last, &directory.join("old"))?;
    fs::rename(directory.join("next"), &last).cannot("write", last)
}

/// No command is running, so any lock is one that a killed git has left.
fn restore_git(link: &Link, wanted: &Part, place: &Path) -> Result<()> {
    let locked = ["HEAD", "index", "packed-refs"]
        .into_iter()
        .chain(wanted.head.as_ref().and_then(Head::branch));
    for name in locked {
        nofollow::remove_file(&link.inner.join(format!("{name}.lock")))?;
    }
    for entry in nofollow::entries(&place.join("objects/pack"))? {
        let path = Path::new("objects/pack").join(entry.name);
        nofollow::replace(
            &link.inner.join(&path),
            0o444,
            nofollow::open_file(&place.join(&path))?,
        )?;
    }
    lfs::copy_missing(&place.join(lfs::OBJECTS), &link.inner_lfs())?;
    copy_unfinished(place, &link.inner)?;
    if copy_index(place, &link.inner)?.is_none() {
        nofollow::remove_file(&link.inner.join("index"))?;
    }
    let Some(head) = &wanted.head else {
        return Ok(());
    };
    if let Head::Branch(branch) = head {
        let (refs, _) = link.inside().read()?;
        link.inside().update(
            &BTreeMap::from([(branch.clone(), wanted.commit.clone())]),
            &refs,
        )?;
    }
    link.inside().set_head(head)
}
