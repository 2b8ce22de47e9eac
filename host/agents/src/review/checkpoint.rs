//! The state of a workspace before a run, in `agents/SEGMENT/checkpoints/last`.
//!
//! That has a copy of the index, and its own copy of each object that the user's repository is not sure
//! to keep. So nothing that the run does can spoil it.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow, store};
use paddock_git::{Head, Inspection, copy_index};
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
    /// The files.
    tree: String,
    head: Option<Head>,
    commit: Option<String>,
    /// While these two hold, the workspace is still as it was.
    activity: Option<Digest>,
    stamp: TreeStamp,
}

impl Agents {
    /// Records the workspace, but for its ignored files, as what [`Self::undo`] returns to. If that
    /// fails, there is no checkpoint.
    pub fn checkpoint(&self, session: &Session) -> Result<()> {
        let agent = &session.agent;
        let directory = self.checkpoints(agent);
        let _lock = store::lock(&directory)?;
        if let Ok(Some(last)) = read(&directory.join("last"))
            && last.activity == self.git_of(agent).map(|git| git.activity())
            && last.stamp.holds_for(&agent.path)
        {
            return Ok(());
        }
        // An older one would take back more than the run.
        store::remove_tree(&directory.join("last"))?;
        let workspace = self.open(agent)?;
        workspace.record(&workspace.inspect()?, &directory.join("next"))?;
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
        let workspace = self.open(agent)?;
        workspace.record(&workspace.inspect()?, &directory.join("next"))?;

        let mut subject = workspace.subject();
        subject.stores.push(last.join("objects"));
        let inspection = workspace.inspect_with(subject, Access::Write)?;
        inspection.snapshot(&inspection.changes()?)?;
        // The run may have made git stop ignoring a file, which the checkpoint then lacks.
        inspection.restore(&wanted.tree, &wanted.stamp.ignored())?;
        if let Some((git, _)) = &workspace.git {
            restore_git(&git.top, &wanted, &last)?;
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
    fn record(&self, inspection: &Inspection, place: &Path) -> Result<()> {
        let started = SystemTime::now();
        let git = self.git.as_ref().map(|(git, _)| git);
        let activity = git.map(|git| git.activity());
        let commit = self.head();
        store::remove_tree(place)?;
        store::create_private_dir(place)?;
        let changes = inspection.changes()?;
        if let Some(git) = git {
            copy_index(&git.top.inner, place)?;
            copy_unfinished(&git.top.inner, place)?;
            if commit != self.agent.base_commit || !changes.staged.is_empty() {
                let lasting = git
                    .base()
                    .into_iter()
                    .chain(git.target().map(|target| target.commit));
                let known: Vec<_> = lasting
                    .flat_map(|commit| [format!("{commit}^{{tree}}"), commit])
                    .collect();
                inspection.keep_objects(commit.as_slice(), &known)?;
            }
        }
        let tree = match &commit {
            Some(commit) if changes.paths().next().is_none() => commit.clone(),
            _ => inspection.snapshot(&changes)?,
        };
        nofollow::remove_file(&inspection.scratch().join("objects/info/alternates"))?;
        for name in ["objects", "lfs"] {
            if nofollow::metadata(&inspection.scratch().join(name))
                .is_some_and(|found| found.is_dir())
            {
                nofollow::rename(&inspection.scratch().join(name), &place.join(name))?;
            }
        }
        let checkpoint = Checkpoint {
            tree,
            head: git.and_then(|git| git.top.inside().head()),
            commit,
            activity,
            stamp: TreeStamp::as_of(started, &self.agent.path, &changes.ignored),
        };
        records::write_versioned(&place.join(FILE), &checkpoint)
    }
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
fn restore_git(link: &Link, wanted: &Checkpoint, place: &Path) -> Result<()> {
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
