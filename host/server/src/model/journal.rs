//! What has been said, done and printed in a worktree. Each entry also goes to the workspace's
//! events, which its sockets follow.

use paddock_common::{Error, Reason, Result};
use paddock_worker::Id;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{Entity, Failure, Workspace, Worktree, for_tenants, now, run::INPUT};
use crate::{Provider, providers::Progress, store::Append};

const PAGE: usize = 128;
const LONGEST_MESSAGE: usize = 128 << 10;
const EVENTS_KEPT: u32 = 2048;

/// A kind of entry.
pub(crate) trait Entry: Serialize + DeserializeOwned + JsonSchema {
    /// Its `type` on a socket.
    const TYPE: &str;
    /// How many of the newest a worktree keeps.
    const KEPT: u32;
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Message {
    action_id: Id,
    role: Role,
    provider: Provider,
    text: String,
    time: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Role {
    User,
    Assistant,
}

/// Something that a provider did during its turn.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Step {
    pub(super) action_id: Id,
    pub(super) provider: Provider,
    #[serde(flatten)]
    pub(super) progress: Progress,
    pub(super) time: String,
}

/// A piece of a command's or a provider's output.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Log {
    pub(super) action_id: Id,
    /// `stdout` or `stderr`.
    pub(super) stream: String,
    pub(super) text: String,
    pub(super) time: String,
}

/// A command and a provider each have one entry when they start and one when they end. A tool call
/// has only the second.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Action {
    pub(super) action_id: Id,
    kind: ActionKind,
    /// The command line, the provider or the tool.
    name: String,
    /// Whether it is a command with a terminal.
    #[serde(default)]
    pub(super) terminal: bool,
    pub(super) status: ActionStatus,
    exit_code: Option<i32>,
    error: Option<Failure>,
    started_at: String,
    ended_at: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ActionKind {
    Command,
    Provider,
    Tool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ActionStatus {
    Running,
    Succeeded,
    Failed,
    Stopped,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Numbered<T> {
    /// Pass the last one as `after` to get the next page.
    seq: u64,
    #[serde(flatten)]
    entry: T,
}

impl Entry for Message {
    const TYPE: &str = "message";
    const KEPT: u32 = 10_000;
}

impl Entry for Action {
    const TYPE: &str = "action";
    const KEPT: u32 = 10_000;
}

impl Entry for Log {
    const TYPE: &str = "log";
    const KEPT: u32 = 4096;
}

impl Entry for Step {
    const TYPE: &str = "step";
    const KEPT: u32 = 4096;
}

const TYPES: [&str; 4] = [Message::TYPE, Action::TYPE, Step::TYPE, Log::TYPE];

impl Message {
    pub(super) fn new(action: &Action, role: Role, provider: Provider, text: &str) -> Self {
        let kept = &text[..text.floor_char_boundary(LONGEST_MESSAGE)];
        let text = if kept.len() < text.len() {
            format!("{kept}\n[message cut at 128 KiB]")
        } else {
            text.to_owned()
        };
        Self {
            action_id: action.action_id.clone(),
            role,
            provider,
            text,
            time: now(),
        }
    }
}

impl Action {
    pub(super) fn start(kind: ActionKind, name: &str) -> Result<Self> {
        Ok(Self {
            action_id: Id::random('a')?,
            kind,
            name: name[..name.floor_char_boundary(1024)].to_owned(),
            terminal: false,
            status: ActionStatus::Running,
            exit_code: None,
            error: None,
            started_at: now(),
            ended_at: None,
        })
    }

    pub(super) fn ended(self, exit_code: Option<i32>, error: Option<&Error>) -> Self {
        let status = match error {
            Some(error) if *error.reason() == Reason::CANCELLED => ActionStatus::Stopped,
            None if exit_code.is_none_or(|code| code == 0) => ActionStatus::Succeeded,
            _ => ActionStatus::Failed,
        };
        Self {
            status,
            exit_code,
            error: error.map(for_tenants),
            ended_at: Some(now()),
            ..self
        }
    }
}

impl Worktree {
    /// The entries that follow the one numbered `after`.
    pub(crate) fn page<T: Entry>(&self, after: u64) -> Result<Vec<Numbered<T>>> {
        self.settle_abandoned_run()?;
        let entries = self.app().records.read(&self.name(T::TYPE), after, PAGE)?;
        Ok(entries
            .into_iter()
            .map(|(seq, entry)| Numbered { seq, entry })
            .collect())
    }

    pub(super) fn add<T: Entry>(&self, entry: &T) -> Result<()> {
        let workspace = &self.session.workspace;
        self.app().records.append(&[
            Append {
                stream: self.name(T::TYPE),
                value: json!(entry).to_string(),
                keep: T::KEPT,
            },
            Append {
                stream: workspace.name("events"),
                value: self.event(T::TYPE, json!(entry)).to_string(),
                keep: EVENTS_KEPT,
            },
        ])?;
        self.app().load.announce(&workspace.id);
        Ok(())
    }

    pub(super) fn export_journal(&self, write: &mut dyn FnMut(Value) -> Result<()>) -> Result<()> {
        for kind in TYPES {
            let mut after = 0;
            while let page = self.app().records.read(&self.name(kind), after, PAGE)?
                && let Some(&(last, _)) = page.last()
            {
                page.into_iter()
                    .try_for_each(|(_, entry)| write(self.event(kind, entry)))?;
                after = last;
            }
        }
        Ok(())
    }

    /// Removes all that is stored under it.
    pub(super) fn forget(&self) -> Result<()> {
        TYPES
            .iter()
            .chain(&["threads", INPUT])
            .try_for_each(|part| self.app().records.clear(&self.name(part)))
    }

    fn event(&self, kind: &str, mut entry: Value) -> Value {
        entry["type"] = json!(kind);
        entry["sessionId"] = json!(self.session.id);
        entry["worktreeId"] = json!(self.id);
        entry
    }
}

impl Workspace {
    pub(crate) fn last_event(&self) -> Result<u64> {
        self.app.records.last(&self.name("events"))
    }

    pub(crate) fn events_after(&self, after: u64) -> Result<Vec<(u64, Value)>> {
        self.app.records.read(&self.name("events"), after, PAGE)
    }
}
