use std::fs::File;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::support::{Home, Mcp, RunExt, repository, wait_until};

#[test]
fn the_official_client_works_in_both_revisions_and_its_roots_only_narrow() {
    for revision in ["2025-11-25", "2026-07-28"] {
        let home = Home::with_project();
        home.write("app/sub/inner", "inner");
        // A result holds its text twice.
        home.write("app/large.log", "x".repeat(6_000_000));
        home.write("app/fitting.log", "x".repeat(5_000_000));
        let script = repository().join("tests/node/mcp-client.js");
        let report = home
            .program(
                "node",
                &[
                    script.to_str().unwrap(),
                    env!("CARGO_BIN_EXE_paddock"),
                    revision,
                ],
            )
            .run()
            .json();
        let expected = json!({
            "revision": revision,
            "tools": 17,
            "schemaKeyword": false,
            "read": { "content": "one\ntwo" },
            "large": ["answer_too_large", 5_000_000],
            "narrowed": [format!("Allowed directories:\n{}", home.abs("app/sub")), "inner", "workspace_path_traversal", "workspace_path_escape"],
            "widened": [format!("Allowed directories:\n{}", home.abs("app")), "workspace_path_escape"],
        });
        assert_eq!(report, expected);
    }
}

#[test]
fn calls_run_side_by_side_and_a_cancelled_one_stops() {
    let home = Home::with_unruly_tool("'read', 'write'");
    home.configure("[limits]\ntool_ms = 86400000");
    let mut mcp = Mcp::start(&home, &["app"]);
    // Twice as many as can run at once: the second round starts only if the first really stopped.
    for round in 0..2 {
        let sleepers: Vec<_> = (0..15)
            .map(|index| {
                mcp.begin(
                    "misbehave",
                    json!({ "how": "sleep", "path": format!("{round}/{index}") }),
                )
            })
            .collect();
        wait_until(|| {
            home.names(format!("app/{round}"))
                .iter()
                .filter(|name| !name.starts_with('.'))
                .count()
                == 15
        });
        assert_eq!(
            mcp.call("read_text_file", json!({ "path": "a.txt", "head": 1 })),
            "one"
        );
        for id in sleepers {
            mcp.send(json!({ "method": "notifications/cancelled", "params": { "requestId": id } }));
        }
    }
    assert_eq!(mcp.finish(), Some(0));
}

#[test]
fn edits_of_one_file_from_two_servers_all_survive() {
    let home = Home::with_project();
    let lines = |word: &str| {
        (0..40)
            .map(|index| format!("{word} {index}.\n"))
            .collect::<String>()
    };
    home.write("app/f", lines("old"));
    let mut servers = [Mcp::start(&home, &["app"]), Mcp::start(&home, &["app"])];
    for index in 0..40 {
        servers[index % 2].begin("edit_file", json!({ "path": "f", "edits": [{ "oldText": format!("old {index}."), "newText": format!("new {index}.") }] }));
    }
    for index in 0..40 {
        assert_has!(
            servers[index % 2].receive()["result"]["content"][0]["text"]
                .as_str()
                .unwrap(),
            "```diff"
        );
    }
    assert_eq!(home.read("app/f"), lines("new"));
}

#[test]
fn each_call_has_a_fresh_instance_and_no_guest_can_upset_the_stream() {
    let home = Home::with_unruly_tool("'read', 'write'");
    let mut mcp = Mcp::start(&home, &["app"]);
    for (how, expected) in [
        ("count", "0"),
        ("print", "done"),
        ("panic", "plugin_trapped: "),
        ("count", "0"),
    ] {
        assert!(
            mcp.call("misbehave", json!({ "how": how, "path": "x" }))
                .starts_with(expected)
        );
    }
    mcp.begin("no_such_tool", json!({}));
    assert_eq!(mcp.receive()["error"]["code"], -32602);
    mcp.begin(
        "write_file",
        json!({ "path": "x", "content": "x".repeat(18 << 20) }),
    );
    assert!(mcp.receive()["error"].is_object());
    assert_eq!(mcp.call("misbehave", json!({ "how": "count" })), "0");
}

#[test]
fn further_directories_are_writable_and_the_playground_lasts_for_the_process() {
    let home = Home::with_project();
    let umbrellas = || home.names(".cache/paddock/tmp");
    let mut mcp = Mcp::start(&home, &["app", "outside", "--alias-tmp"]);
    assert_has!(
        mcp.call(
            "write_file",
            json!({ "path": "../outside/new", "content": "" })
        ),
        "Successfully"
    );
    assert!(umbrellas().is_empty());
    mcp.call(
        "write_file",
        json!({ "path": "/tmp/note", "content": "kept" }),
    );
    assert_eq!(
        mcp.call("read_text_file", json!({ "path": "/tmp/note" })),
        "kept"
    );
    assert!(
        File::open(home.path(".cache/paddock/tmp").join(&umbrellas()[0]))
            .unwrap()
            .try_lock()
            .is_err()
    );

    kill_process(Pid::from_child(&mcp.child), Signal::TERM).unwrap();
    wait_until(|| mcp.child.try_wait().unwrap().is_some());
    assert!(umbrellas().is_empty());
}

#[test]
fn a_request_that_cannot_be_read_is_answered_under_its_id() {
    let home = Home::with_project();
    home.configure("[limits]\nmessage_mib = 1");
    let mut mcp = Mcp::start(&home, &["app"]);
    let mut write = |content: &[u8]| {
        // The official client puts the id last.
        let start = br#"{"method":"tools/call","params":{"name":"write_file","arguments":{"path":"f","content":""#;
        mcp.send_line(&[start, content, br#""}},"jsonrpc":"2.0","id":"mine"}"#].concat());
        let answer = mcp.receive();
        assert_eq!(answer["id"], "mine");
        answer["error"]["code"].as_i64()
    };
    assert_eq!(write(br"half \ud83d"), Some(-32700));
    assert_eq!(write(b"caf\xe9"), Some(-32700));
    assert_eq!(write(&vec![b'x'; 3 << 20]), Some(-32600));
    assert!(!home.path("app/f").exists());
    assert_eq!(write(br"\ud83d\ude00"), None);
    assert_eq!(home.read("app/f"), "😀");

    mcp.send_line(br#"{"jsonrpc":"2.0","method":"notifications/x","params":{"a":"\ud83d"}}"#);
    mcp.send_line(b"no JSON");
    assert_eq!(mcp.receive()["error"]["code"], -32700);
    assert_has!(
        mcp.call("read_text_file", json!({ "path": "a.txt" })),
        "one"
    );
}

#[test]
fn an_error_that_quotes_a_long_request_is_cut() {
    let home = Home::with_project();
    let mut mcp = Mcp::start(&home, &["app"]);
    let long = "x".repeat(1 << 20);
    for (method, params) in [
        (&*long, json!({})),
        ("tools/call", json!({ "name": long })),
        (
            "tools/call",
            json!({ "name": "read_text_file", "arguments": { "path": long } }),
        ),
    ] {
        let id = mcp.request(method, params);
        let answer = mcp.receive();
        assert_eq!(answer["id"], id);
        assert!(answer.to_string().len() < long.len());
    }
}

#[test]
fn a_command_sends_its_last_line_as_progress_until_it_ends() {
    let home = Home::with_project();
    let mut mcp = Mcp::start(&home, &["app", "--allow-exec"]);
    let command = "echo first; echo compiling; until [ -e go ]; do sleep 0.05; done";
    let call = json!({
        "name": "run_command",
        "arguments": { "command": command, "timeout_seconds": "0" },
        "_meta": { "progressToken": "t" },
    });
    mcp.request("tools/call", call);
    let mut last = 0.0;
    loop {
        let message = mcp.receive();
        let Some(progress) = message["params"]["progress"].as_f64() else {
            assert_eq!(message["result"]["structuredContent"]["exit_code"], 0);
            break;
        };
        assert!(progress > last && message["params"]["progressToken"] == "t");
        last = progress;
        if message["params"]["message"] == "compiling" {
            home.write("app/go", "");
        }
    }
}
