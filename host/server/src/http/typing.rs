//! What a client sends over its socket: input for a terminal, and its new size.

use std::num::NonZeroU16;

use paddock_common::{Reason, Result};
use paddock_worker::{TerminalInput, TerminalSize};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::model::{Workspace, for_tenants};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Addressed {
    session_id: String,
    worktree_id: String,
    #[serde(flatten)]
    content: Content,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Content {
    Input {
        text: String,
    },
    Resize {
        columns: NonZeroU16,
        rows: NonZeroU16,
    },
}

/// Acts on a client's message, and returns the event that says why if it cannot.
///
/// One that is plainly not for a terminal is passed over, since clients send pings of their own.
pub(super) fn act_on(workspace: &Workspace, text: &str) -> Option<Value> {
    let message: Value = serde_json::from_str(text).ok()?;
    let is_for_terminal = message.get("worktreeId").is_some()
        || matches!(message["type"].as_str(), Some("input" | "resize"));
    if !is_for_terminal {
        return None;
    }
    let error = deliver(workspace, &message).err()?;
    Some(json!({
        "type": "error",
        "sessionId": message["sessionId"],
        "worktreeId": message["worktreeId"],
        "error": for_tenants(&error),
    }))
}

fn deliver(workspace: &Workspace, message: &Value) -> Result<()> {
    let addressed = Addressed::deserialize(message)
        .map_err(|error| Reason::REQUEST_INVALID.error(format!("the message is wrong: {error}")))?;
    let input = match addressed.content {
        Content::Input { text } => TerminalInput::Text(text),
        Content::Resize { columns, rows } => TerminalInput::Resize(TerminalSize { columns, rows }),
    };
    workspace
        .find_session(addressed.session_id.try_into()?)?
        .find_worktree(addressed.worktree_id.try_into()?)?
        .send_to_terminal(&input)
}
