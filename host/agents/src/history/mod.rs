//! The states that a workspace has been in: `agents/SEGMENT/checkpoints/NUMBER`.
//!
//! Checkpoints are only added, and each is complete before it has its number. Undoing takes one too, so
//! no step back loses anything. What the user's repository is not sure to keep is in the agent's
//! [`Store`](crate::work::Store), where no command can spoil it.

mod record;
mod restore;
mod shelf;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use paddock_common::{Error, Reason, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Agents, Session, agents::Purpose, workspace::Workspace};
use shelf::{Shelf, Stored};

/// A state that [`Agents::undo_to`] can return to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The first is 1, and no number is given twice.
    pub number: u64,
    /// When it was taken.
    pub time: SystemTime,
    /// What took it.
    pub cause: Cause,
    /// The user's words, or the program that was about to run.
    pub message: Option<String>,
}

/// What takes a checkpoint. Each but [`Self::User`] takes it before it changes anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// A command.
    #[default]
    Run,
    /// An MCP session.
    Mcp,
    /// A merge, which then checks its result out in the agent.
    Merge,
    /// An undo.
    Undo,
    /// An undo that finishes an interrupted one.
    ResumedUndo,
    /// The user has asked for it.
    User,
}

impl Agents {
    /// Records the workspace, but for its ignored and hidden files, as what [`Self::undo`] returns to.
    pub fn checkpoint(&self, session: &Session) -> Result<()> {
        self.take_checkpoint(session, Cause::Run, None).map(drop)
    }

    /// Like [`Self::checkpoint`]. If the newest one has this very state, that is returned in place of a new
    /// one, unless it is the user who asks.
    pub fn take_checkpoint(
        &self,
        session: &Session,
        cause: Cause,
        message: Option<&str>,
    ) -> Result<Checkpoint> {
        let agent = &session.agent;
        let shelf = Shelf::open(&self.records.private(&agent.segment))?;
        let activity = self.git_of(agent).map(|git| git.activity());
        if cause != Cause::User
            && let Some(newest) =
                shelf.newest_if_unchanged(agent, activity, self.hidden_for(agent)?.lines())
        {
            return Ok(newest.summary());
        }
        let taken = self
            .open(agent)
            .and_then(|workspace| workspace.add_checkpoint(&shelf, cause, message));
        match &taken {
            Ok(_) => shelf.set_undoing(None)?,
            // An older one would take back more than what follows.
            Err(_) if cause != Cause::User => shelf.note_gap(),
            Err(_) => {}
        }
        taken.map(|stored| stored.summary())
    }

    /// The agent's checkpoints, oldest first.
    pub fn history(&self, name: &str) -> Result<Vec<Checkpoint>> {
        let shelf = Shelf::open(&self.records.private(&self.get(name)?.segment))?;
        Ok(shelf.all()?.iter().map(Stored::summary).collect())
    }

    /// Returns the agent's files, index and `HEAD` to the newest checkpoint that differs from them. What they
    /// were until now becomes a checkpoint, so a second call takes this one back. Ignored files and other
    /// refs stay.
    pub fn undo(&self, name: &str) -> Result<()> {
        self.undo_to(name, None).map(drop)
    }

    /// Like [`Self::undo`], to the checkpoint with `number` if there is one. Returns where it has gone.
    pub fn undo_to(&self, name: &str, number: Option<u64>) -> Result<Checkpoint> {
        let (session, _alone) = self.enter_alone(name, Purpose::ItsWork)?;
        let agent = &session.agent;
        let shelf = Shelf::open(&self.records.private(&agent.segment))?;
        let interrupted = shelf.undoing().filter(|_| number.is_none());
        let mut workspace = self.open(agent)?;
        let wanted = match number.or(interrupted) {
            Some(number) => shelf
                .read(number)?
                .ok_or_else(|| missing(name, &format!("has no checkpoint {number}")))?,
            None => self.state_before(&mut workspace, &shelf)?,
        };
        workspace.hidden = self.hidden_for(agent)?.and(&wanted.hidden)?;

        let event = json!({ "agent": agent.name, "path": agent.path.to_string_lossy(), "checkpoint": wanted.number });
        self.log().append("agent_undone", event)?;
        let cause = if interrupted.is_some() {
            Cause::ResumedUndo
        } else {
            Cause::Undo
        };
        let shelf = shelf.sparing(wanted.number);
        workspace.add_checkpoint(&shelf, cause, None)?;
        shelf.set_undoing(Some(wanted.number))?;
        workspace.return_to(&wanted, &shelf.place_of(wanted.number))?;
        shelf.set_undoing(None)?;
        Ok(wanted.summary())
    }

    /// The newest checkpoint that differs from the workspace as it is.
    fn state_before(&self, workspace: &mut Workspace, shelf: &Shelf) -> Result<Stored> {
        let agent = workspace.agent;
        if shelf.has_gap() {
            return Err(missing(
                &agent.name,
                "has no checkpoint from just before its last run, so name an older one with --to",
            ));
        }
        let all = shelf.all()?;
        if all.is_empty() {
            return Err(Reason::CHECKPOINT_MISSING.error(format!(
                "the agent {:?} has no checkpoint; each `paddock agent run` takes one",
                agent.name
            )));
        }
        let mut now: Option<Stored> = None;
        for earlier in all
            .into_iter()
            .rev()
            .filter(|earlier| earlier.cause != Cause::ResumedUndo)
        {
            // What was hidden then is in neither state.
            if now.as_ref().is_none_or(|now| now.hidden != earlier.hidden) {
                workspace.hidden = self.hidden_for(agent)?.and(&earlier.hidden)?;
                now = Some(workspace.look()?);
            }
            if now.as_ref().is_some_and(|now| !now.has_state_of(&earlier)) {
                return Ok(earlier);
            }
        }
        Err(missing(
            &agent.name,
            "has nothing to undo, since it is as it was at each checkpoint",
        ))
    }
}

impl Stored {
    fn summary(&self) -> Checkpoint {
        Checkpoint {
            number: self.number,
            time: UNIX_EPOCH + Duration::from_secs(self.time),
            cause: self.cause,
            message: self.message.clone(),
        }
    }
}

fn missing(name: &str, what: &str) -> Error {
    Reason::CHECKPOINT_MISSING.error(format!(
        "the agent {name:?} {what}; `paddock agent history` lists them"
    ))
}
