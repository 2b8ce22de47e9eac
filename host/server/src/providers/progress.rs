//! What a provider does during its turn, in one form for all of them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Effect;

/// The most that is kept of a tool's input, of its output, and of an error.
const LONGEST: usize = 32 << 10;
const UNAUTHORIZED: u64 = 401;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(
    tag = "kind",
    rename_all = "snake_case",
    rename_all_fields = "camelCase"
)]
pub(crate) enum Progress {
    ToolCall {
        call_id: String,
        /// The provider's own name for the tool.
        tool: String,
        /// In the provider's own form. One of over 32 KiB is the start of its JSON, as a string.
        input: Value,
    },
    ToolResult {
        call_id: String,
        is_error: bool,
        output: String,
    },
    /// The entries of one action add up.
    Usage {
        /// With those that were cached.
        input_tokens: u64,
        cached_input_tokens: u64,
        output_tokens: u64,
    },
    Error {
        /// In the provider's words.
        message: String,
        /// What the model's server answered, if it did.
        http_status: Option<u64>,
        will_retry: bool,
    },
}

impl Progress {
    pub(super) fn tool_call(id: &Value, tool: &Value, input: &Value) -> Effect {
        let json = input.to_string();
        Effect::Report(Self::ToolCall {
            call_id: cut(id.as_str().unwrap_or_default()),
            tool: cut(tool.as_str().unwrap_or_default()),
            input: if json.len() > LONGEST {
                cut(&json).into()
            } else {
                input.clone()
            },
        })
    }

    pub(super) fn tool_result(id: &Value, is_error: bool, output: &str) -> Effect {
        Effect::Report(Self::ToolResult {
            call_id: cut(id.as_str().unwrap_or_default()),
            is_error,
            output: cut(output),
        })
    }

    /// An error that the provider means to try again after.
    ///
    /// It would do so for minutes with a key that is refused, and that key will not change. So the turn ends.
    pub(super) fn setback(message: &str, http_status: Option<u64>) -> Vec<Effect> {
        if http_status == Some(UNAUTHORIZED) {
            let mut effects = Self::failure(message, http_status);
            effects.push(Effect::End);
            return effects;
        }
        vec![Effect::Report(Self::Error {
            message: cut(message),
            http_status,
            will_retry: true,
        })]
    }

    /// An error that fails the turn.
    pub(super) fn failure(message: &str, http_status: Option<u64>) -> Vec<Effect> {
        let report = Self::Error {
            message: cut(message),
            http_status,
            will_retry: false,
        };
        vec![Effect::Report(report), Effect::Fail(cut(message))]
    }
}

fn cut(text: &str) -> String {
    if text.len() <= LONGEST {
        return text.to_owned();
    }
    let kept = &text[..text.floor_char_boundary(LONGEST)];
    format!("{kept}\n[cut at {} KiB]", LONGEST >> 10)
}
