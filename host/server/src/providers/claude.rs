//! Claude Code in its print mode: the message on stdin, and a JSON object a line on stdout.

use serde_json::{Value, json};

use super::{FirstInput, Start, Step, Turn, text};

pub(super) const CREDENTIALS: &str = "settings.json";

pub(super) fn credentials(key: &str) -> Value {
    json!({ "env": { "ANTHROPIC_API_KEY": key } })
}

pub(super) fn start(turn: &Turn) -> Start {
    // Nobody is there to be asked, and the sandbox is what holds it.
    let fixed = "--print --output-format stream-json --verbose --permission-mode acceptEdits --allowedTools Bash";
    let directories = turn
        .directories
        .iter()
        .flat_map(|directory| ["--add-dir", directory]);
    let resume = turn.thread.iter().flat_map(|thread| ["--resume", thread]);
    Start {
        arguments: fixed
            .split(' ')
            .chain(directories)
            .chain(resume)
            .map(str::to_owned)
            .collect(),
        input: FirstInput::Text(turn.text.clone()),
    }
}

pub(super) fn parse_line(line: &Value) -> Vec<Step> {
    match line["type"].as_str() {
        Some("system") if line["subtype"] == "init" => text(&line["session_id"])
            .map(Step::Thread)
            .into_iter()
            .collect(),
        Some("assistant") => {
            let blocks = line["message"]["content"].as_array().into_iter().flatten();
            blocks
                .filter(|block| block["type"] == "text")
                .filter_map(|block| text(&block["text"]))
                .map(Step::Say)
                .collect()
        }
        Some("result") if line["is_error"] == true => {
            vec![Step::Fail(
                text(&line["result"])
                    .or_else(|| text(&line["subtype"]))
                    .unwrap_or_default(),
            )]
        }
        _ => Vec::new(),
    }
}
