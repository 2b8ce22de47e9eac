//! Codex's app-server: requests and notifications, a JSON object a line, for one turn.

use serde_json::{Value, json};

use super::{Effect, FirstInput, Progress, Start, Turn, text};

const INITIALIZE: u64 = 1;
const THREAD: u64 = 2;
const TURN: u64 = 3;
const LOGIN: u64 = 4;

/// The kinds of item that are tool calls, each with the fields of its input and that of its output.
const TOOLS: [(&str, &[&str], &str); 5] = [
    ("commandExecution", &["command", "cwd"], "aggregatedOutput"),
    ("fileChange", &["changes"], "status"),
    ("mcpToolCall", &["server", "tool", "arguments"], "result"),
    ("webSearch", &["query"], "action"),
    ("imageView", &["path"], "path"),
];

pub(super) fn start() -> Start {
    let client = json!({ "name": "paddock", "version": env!("CARGO_PKG_VERSION") });
    Start {
        arguments: [
            "--config",
            "cli_auth_credentials_store=ephemeral",
            "app-server",
        ]
        .map(str::to_owned)
        .into(),
        input: FirstInput::Request(
            json!({ "id": INITIALIZE, "method": "initialize", "params": { "clientInfo": client } }),
        ),
    }
}

pub(super) fn parse_line(turn: &mut Turn, line: &Value) -> Vec<Effect> {
    match (line["method"].as_str(), line["id"].as_u64()) {
        // With approvals off it should ask nothing, but it would wait for ever if it did.
        (Some(_), _) if !line["id"].is_null() => {
            vec![Effect::Send(
                json!({ "id": line["id"], "error": { "code": -32601, "message": "nobody is here to answer" } }),
            )]
        }
        (Some(method), _) => parse_notification(turn, method, &line["params"]),
        (None, Some(_)) if !line["error"].is_null() => fail(&line["error"]),
        (None, Some(INITIALIZE)) => {
            vec![
                Effect::Send(json!({ "method": "initialized" })),
                Effect::Send(open_thread(turn)),
            ]
        }
        (None, Some(THREAD)) => {
            let thread = text(&line["result"]["thread"]["id"]).unwrap_or_default();
            turn.thread = Some(thread.clone());
            // A thread keeps the model provider that it began with. Release 0.1.0 began them with Codex's
            // own, which takes no key from a variable.
            let next = if line["result"]["modelProvider"] == "openai" {
                let params = json!({ "type": "apiKey", "apiKey": turn.placeholder });
                json!({ "id": LOGIN, "method": "account/login/start", "params": params })
            } else {
                start_turn(turn)
            };
            vec![Effect::Thread(thread), Effect::Send(next)]
        }
        (None, Some(LOGIN)) => vec![Effect::Send(start_turn(turn))],
        _ => Vec::new(),
    }
}

fn start_turn(turn: &Turn) -> Value {
    let input = json!([{ "type": "text", "text": turn.text }]);
    let params = json!({ "threadId": turn.thread, "input": input, "model": turn.model });
    json!({ "id": TURN, "method": "turn/start", "params": params })
}

fn parse_notification(turn: &mut Turn, method: &str, params: &Value) -> Vec<Effect> {
    let item = &params["item"];
    let tool = TOOLS.iter().find(|(kind, ..)| item["type"] == *kind);
    match (method, tool) {
        ("turn/started", _) => {
            turn.id = text(&params["turn"]["id"]);
            Vec::new()
        }
        ("item/started", Some((_, fields, _))) => {
            let input = fields.iter().map(|field| (*field, item[field].clone()));
            vec![Progress::tool_call(
                &item["id"],
                &item["type"],
                &input.collect(),
            )]
        }
        ("item/completed", Some((_, _, field))) => {
            let is_error = matches!(item["status"].as_str(), Some("failed" | "declined"));
            let output = match &item[field] {
                Value::Null => text(&item["error"]["message"]).unwrap_or_default(),
                output => text(output).unwrap_or_else(|| output.to_string()),
            };
            vec![Progress::tool_result(&item["id"], is_error, &output)]
        }
        ("item/completed", None) if item["type"] == "agentMessage" => {
            Vec::from_iter(text(&item["text"]).map(Effect::Say))
        }
        // When it resumes a thread, it repeats the figures of the last turn.
        ("thread/tokenUsage/updated", _)
            if turn.id.is_some() && text(&params["turnId"]) == turn.id =>
        {
            let count = |name: &str| params["tokenUsage"]["last"][name].as_u64().unwrap_or(0);
            vec![Effect::Report(Progress::Usage {
                input_tokens: count("inputTokens"),
                cached_input_tokens: count("cachedInputTokens"),
                output_tokens: count("outputTokens"),
            })]
        }
        // The last error comes again with the end of the turn.
        ("error", _) if params["willRetry"] == true => {
            let (message, status) = read_error(&params["error"]);
            Progress::setback(message, status)
        }
        ("turn/completed", _) if params["turn"]["status"] == "completed" => vec![Effect::End],
        ("turn/completed", _) => fail(&params["turn"]["error"]),
        _ => Vec::new(),
    }
}

fn fail(error: &Value) -> Vec<Effect> {
    let (message, status) = read_error(error);
    let mut effects = Progress::failure(message, status);
    effects.push(Effect::End);
    effects
}

/// The message and the HTTP status. While Codex tries again, its message says only that.
fn read_error(error: &Value) -> (&str, Option<u64>) {
    let message = error["additionalDetails"]
        .as_str()
        .or(error["message"].as_str());
    let mut details = error["codexErrorInfo"].as_object().into_iter().flatten();
    let status = details.find_map(|(_, detail)| detail["httpStatusCode"].as_u64());
    (message.unwrap_or("its turn did not complete"), status)
}

fn open_thread(turn: &Turn) -> Value {
    let [_, worktree, _] = &turn.directories;
    // Its own sandbox would keep it from committing, and Paddock's is what holds it.
    let mut params =
        json!({ "cwd": worktree, "approvalPolicy": "never", "sandbox": "danger-full-access" });
    if let Some(thread) = &turn.thread {
        params["threadId"] = json!(thread);
    }
    json!({ "id": THREAD, "method": if turn.thread.is_some() { "thread/resume" } else { "thread/start" }, "params": params })
}
