//! An agent's checkpoints.

use paddock_agents::{Agents, Cause, Checkpoint};
use paddock_common::text;
use serde_json::{Value, json};

use super::show::{age, timestamp};
use crate::output::{Outcome, Output};

pub(super) fn list(agents: &Agents, name: &str, out: &mut Output) -> Outcome {
    let checkpoints = agents.history(name)?;
    if out.is_json() {
        return checkpoints
            .iter()
            .try_for_each(|checkpoint| out.json(&row(name, checkpoint)));
    }
    let cells = |checkpoint: &Checkpoint| {
        [
            checkpoint.number.to_string(),
            age(checkpoint.time),
            taken_by(checkpoint.cause).to_owned(),
            checkpoint.message.clone().unwrap_or_default(),
        ]
    };
    out.table(
        ["NUMBER", "AGE", "TAKEN", "MESSAGE"],
        checkpoints.iter().map(cells),
    )
}

pub(super) fn take(
    agents: &Agents,
    name: &str,
    message: Option<&str>,
    out: &mut Output,
) -> Outcome {
    let checkpoint = agents.take_checkpoint(&agents.enter(name)?, Cause::User, message)?;
    let number = checkpoint.number;
    let said = format!(
        "Took checkpoint {number}; `paddock agent undo {} --to {number}` returns to it",
        text::shell_word(name)
    );
    out.result(&row(name, &checkpoint), text::printable(&said))
}

pub(super) fn undo(agents: &Agents, name: &str, number: Option<u64>, out: &mut Output) -> Outcome {
    let number = agents.undo_to(name, number)?.number;
    let said = format!(
        "Undone, to checkpoint {number}; `paddock agent undo {}` takes that back",
        text::shell_word(name)
    );
    out.result(
        &json!({ "name": name, "undone": true, "checkpoint": number }),
        text::printable(&said),
    )
}

fn row(name: &str, checkpoint: &Checkpoint) -> Value {
    json!({
        "name": name, "number": checkpoint.number, "time": timestamp(checkpoint.time),
        "taken_by": checkpoint.cause, "message": checkpoint.message,
    })
}

fn taken_by(cause: Cause) -> &'static str {
    match cause {
        Cause::Run => "before a run",
        Cause::Mcp => "before an MCP session's changes",
        Cause::Merge => "before a merge",
        Cause::User => "by you",
        _ => "before an undo",
    }
}
