//! Codex's app-server: requests and notifications, a JSON object a line, for one turn.

use serde_json::{Value, json};

use super::{FirstInput, Start, Step, Turn, text};

pub(super) const CREDENTIALS: &str = "auth.json";

const INITIALIZE: u64 = 1;
const THREAD: u64 = 2;
const TURN: u64 = 3;

pub(super) fn credentials(key: &str) -> Value {
    json!({ "auth_mode": "apikey", "OPENAI_API_KEY": key })
}

pub(super) fn start(turn: &Turn) -> Start {
    // The values are TOML, in which a JSON list of plain paths means the same.
    let roots = format!(
        "sandbox_workspace_write.writable_roots={}",
        json!(turn.directories)
    );
    let network = format!(
        "sandbox_workspace_write.network_access={}",
        turn.has_network
    );
    let client = json!({ "name": "paddock", "version": env!("CARGO_PKG_VERSION") });
    Start {
        arguments: ["app-server", "-c", &roots, "-c", &network]
            .map(str::to_owned)
            .into(),
        input: FirstInput::Request(
            json!({ "id": INITIALIZE, "method": "initialize", "params": { "clientInfo": client } }),
        ),
    }
}

pub(super) fn parse_line(turn: &Turn, line: &Value) -> Vec<Step> {
    let fail = |why: &Value| vec![Step::Fail(text(why).unwrap_or_default()), Step::End];
    let params = &line["params"];
    match (line["method"].as_str(), line["id"].as_u64()) {
        // With approvals off it should ask nothing, but it would wait for ever if it did.
        (Some(_), _) if !line["id"].is_null() => {
            vec![Step::Send(
                json!({ "id": line["id"], "error": { "code": -32601, "message": "nobody is here to answer" } }),
            )]
        }
        (None, Some(_)) if !line["error"].is_null() => fail(&line["error"]["message"]),
        (None, Some(INITIALIZE)) => {
            vec![
                Step::Send(json!({ "method": "initialized" })),
                Step::Send(open_thread(turn)),
            ]
        }
        (None, Some(THREAD)) => {
            let thread = text(&line["result"]["thread"]["id"]).unwrap_or_default();
            let params =
                json!({ "threadId": thread, "input": [{ "type": "text", "text": turn.text }] });
            vec![
                Step::Thread(thread),
                Step::Send(json!({ "id": TURN, "method": "turn/start", "params": params })),
            ]
        }
        (Some("item/completed"), _) if params["item"]["type"] == "agentMessage" => {
            text(&params["item"]["text"])
                .map(Step::Say)
                .into_iter()
                .collect()
        }
        (Some("turn/completed"), _) if params["turn"]["status"] == "completed" => vec![Step::End],
        (Some("turn/completed"), _) => fail(&params["turn"]["error"]["message"]),
        _ => Vec::new(),
    }
}

fn open_thread(turn: &Turn) -> Value {
    let [_, worktree, _] = &turn.directories;
    let mut params =
        json!({ "cwd": worktree, "approvalPolicy": "never", "sandbox": "workspace-write" });
    if let Some(thread) = &turn.thread {
        params["threadId"] = json!(thread);
    }
    json!({ "id": THREAD, "method": if turn.thread.is_some() { "thread/resume" } else { "thread/start" }, "params": params })
}
