//! The coding agents that a workspace can run. Each module has all that is particular to one.

mod claude;
mod codex;
mod installed;
mod progress;

use std::{
    collections::BTreeMap,
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use paddock_common::{Reason, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub(crate) use installed::{Installed, Prepared};
pub(crate) use progress::Progress;

/// A coding agent.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Provider {
    /// Claude Code.
    Claude,
    /// Codex.
    Codex,
}

pub(crate) const PROVIDERS: [Provider; 2] = [Provider::Claude, Provider::Codex];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(crate) struct Settings(BTreeMap<Provider, Setting>);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Setting {
    enabled: bool,
    /// Needed if it is enabled.
    auth: Option<Auth>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
enum Auth {
    ApiKey { value: String },
}

/// One message to a provider.
pub(crate) struct Turn {
    pub(crate) text: String,
    /// The provider's own name for the conversation so far.
    pub(crate) thread: Option<String>,
    /// The session's repository, the worktree and the attachments.
    pub(crate) directories: [String; 3],
    /// The model to use instead of the provider's usual one.
    pub(crate) model: Option<String>,
    /// What the provider takes for its key.
    pub(crate) placeholder: String,
    /// The provider's own name for this turn, once it has begun.
    pub(crate) id: Option<String>,
}

/// How a provider is started.
pub(crate) struct Start {
    pub(crate) arguments: Vec<String>,
    pub(crate) input: FirstInput,
}

pub(crate) enum FirstInput {
    /// All that it reads.
    Text(String),
    /// The first line of a conversation.
    Request(Value),
}

/// What a line of a provider's output calls for.
pub(crate) enum Effect {
    Send(Value),
    Thread(String),
    Say(String),
    Report(Progress),
    Fail(String),
    /// The turn is over, though the program would go on.
    End,
}

impl Settings {
    /// The key of each provider that is enabled.
    pub(crate) fn keys(&self) -> Result<BTreeMap<Provider, &str>> {
        let enabled = self.0.iter().filter(|(_, setting)| setting.enabled);
        enabled
            .map(|(provider, setting)| match &setting.auth {
                Some(Auth::ApiKey { value }) if is_key(value.trim()) => Ok((*provider, value.trim())),
                _ => Err(Reason::REQUEST_INVALID.error(format!(
                    "providers.{provider}.auth needs a value of up to 4096 printable characters, without spaces"
                ))),
            })
            .collect()
    }
}

fn is_key(text: &str) -> bool {
    (1..=4096).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic())
}

impl Provider {
    /// Its own directory in a home.
    pub(crate) fn directory(self) -> &'static str {
        match self {
            Self::Claude => ".claude",
            Self::Codex => ".codex",
        }
    }

    /// The variable that tells it of that directory.
    pub(crate) fn variable(self) -> &'static str {
        match self {
            Self::Claude => "CLAUDE_CONFIG_DIR",
            Self::Codex => "CODEX_HOME",
        }
    }

    /// The variables that give it its base URL and its key.
    fn service_variables(self) -> (&'static str, &'static str) {
        match self {
            Self::Claude => ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_KEY"),
            Self::Codex => ("OPENAI_BASE_URL", "CODEX_API_KEY"),
        }
    }

    /// Where in a home release 0.1.0 kept its key.
    pub(crate) fn plain_key_file(self) -> PathBuf {
        Path::new(self.directory()).join(match self {
            Self::Claude => "settings.json",
            Self::Codex => "auth.json",
        })
    }

    /// The key in the `content` of that file.
    pub(crate) fn plain_key_in(self, content: &str) -> Option<String> {
        let pointer = match self {
            Self::Claude => "/env/ANTHROPIC_API_KEY",
            Self::Codex => "/OPENAI_API_KEY",
        };
        let content: Value = serde_json::from_str(content).ok()?;
        text(content.pointer(pointer)?).filter(|key| is_key(key))
    }

    /// Whether its program waits for more after a turn, so that an exit means that it broke off.
    pub(crate) fn outlasts_its_turn(self) -> bool {
        self == Self::Codex
    }

    pub(crate) fn start(self, turn: &Turn) -> Start {
        match self {
            Self::Claude => claude::start(turn),
            Self::Codex => codex::start(),
        }
    }

    pub(crate) fn parse_line(self, turn: &mut Turn, line: &Value) -> Vec<Effect> {
        match self {
            Self::Claude => claude::parse_line(line),
            Self::Codex => codex::parse_line(turn, line),
        }
    }
}

/// It is also the name of its program.
impl fmt::Display for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.directory()[1..])
    }
}

impl FromStr for Provider {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        PROVIDERS
            .into_iter()
            .find(|provider| provider.to_string() == text)
            .ok_or("expected claude or codex")
    }
}

fn text(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned)
}
