//! Claude Code in its print mode: the message on stdin, and a JSON object a line on stdout.

use serde_json::Value;

use super::{Effect, FirstInput, Progress, Start, Turn, text};

pub(super) fn start(turn: &Turn) -> Start {
    // Nobody is there to be asked, and the sandbox is what holds it.
    let fixed = "--print --output-format stream-json --verbose --permission-mode acceptEdits --allowedTools Bash";
    let directories = turn
        .directories
        .iter()
        .flat_map(|directory| ["--add-dir", directory]);
    let resume = turn.thread.iter().flat_map(|thread| ["--resume", thread]);
    let model = turn.model.iter().flat_map(|model| ["--model", model]);
    Start {
        arguments: fixed
            .split(' ')
            .chain(directories)
            .chain(resume)
            .chain(model)
            .map(str::to_owned)
            .collect(),
        input: FirstInput::Text(turn.text.clone()),
    }
}

pub(super) fn parse_line(line: &Value) -> Vec<Effect> {
    match (line["type"].as_str(), line["subtype"].as_str()) {
        (Some("system"), Some("init")) => {
            Vec::from_iter(text(&line["session_id"]).map(Effect::Thread))
        }
        (Some("system"), Some("api_retry")) => {
            let what = line["error"].as_str().unwrap_or("a request failed");
            let status = line["error_status"].as_u64();
            let message =
                status.map_or(what.to_owned(), |status| format!("{what} (HTTP {status})"));
            Progress::setback(&message, status)
        }
        // It puts its own errors into the model's mouth, and repeats them in the result.
        (Some("assistant"), _) if !line["error"].is_null() => Vec::new(),
        (Some(role @ ("assistant" | "user")), _) => {
            let blocks = line["message"]["content"].as_array().into_iter().flatten();
            blocks
                .filter_map(|block| parse_block(role, block))
                .collect()
        }
        (Some("result"), _) => parse_result(line),
        _ => Vec::new(),
    }
}

fn parse_block(role: &str, block: &Value) -> Option<Effect> {
    match block["type"].as_str()? {
        "text" if role == "assistant" => text(&block["text"]).map(Effect::Say),
        "tool_use" => Some(Progress::tool_call(
            &block["id"],
            &block["name"],
            &block["input"],
        )),
        "tool_result" => {
            let content = &block["content"];
            let parts = content
                .as_array()
                .into_iter()
                .flatten()
                .map(|part| &part["text"]);
            let texts: Vec<&str> = parts.chain([content]).filter_map(Value::as_str).collect();
            let is_error = block["is_error"] == true;
            Some(Progress::tool_result(
                &block["tool_use_id"],
                is_error,
                &texts.join("\n"),
            ))
        }
        _ => None,
    }
}

fn parse_result(line: &Value) -> Vec<Effect> {
    let count = |name: &str| line["usage"][name].as_u64().unwrap_or(0);
    let cached = count("cache_read_input_tokens");
    let mut effects = vec![Effect::Report(Progress::Usage {
        input_tokens: count("input_tokens")
            .saturating_add(count("cache_creation_input_tokens"))
            .saturating_add(cached),
        cached_input_tokens: cached,
        output_tokens: count("output_tokens"),
    })];
    if line["is_error"] == true {
        let why = [&line["result"], &line["errors"][0], &line["subtype"]];
        let why = why.into_iter().find_map(Value::as_str).unwrap_or_default();
        effects.extend(Progress::failure(why, line["api_error_status"].as_u64()));
    }
    effects
}
