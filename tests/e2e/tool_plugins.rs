//! What the host holds any tool plugin to.

use serde_json::json;

use crate::support::{Home, Run, RunExt};

const READ_WRITE: &str = "'read', 'write'";

fn misbehave(home: &Home, how: &str, path: &str, amount: usize) -> Run {
    home.call(
        "misbehave",
        json!({ "how": how, "path": path, "amount": amount }),
        &[],
    )
}

#[test]
fn the_host_enforces_both_schemas() {
    let home = Home::with_unruly_tool("");
    for (arguments, says) in [
        (json!({}), "how"),
        (json!({ "how": "count", "amount": -1 }), "`amount`"),
        (json!({ "how": "count", "typo": 1 }), "typo"),
        (json!([]), "object"),
    ] {
        assert_has!(
            home.call("misbehave", arguments, &[])
                .fails(1, "tool_arguments_invalid"),
            "wrong arguments for misbehave",
            says
        );
    }
    let expected = json!({ "content": [{ "type": "text", "text": r#"{"size":3}"# }], "structuredContent": { "size": 3 } });
    assert_eq!(
        home.call("measure", json!({ "size": 3 }), &[]).json(),
        expected
    );
    home.call("measure", json!({ "size": "big" }), &[])
        .fails(1, "plugin_answer_invalid");
    assert_has!(
        home.call("mesure", json!({}), &[])
            .fails(1, "tool_not_found"),
        "did you mean `measure`"
    );
    home.call("measure", json!({ "size": "x".repeat(16 << 20) }), &[])
        .fails(3, "plugin_request_too_large");
}

#[test]
fn the_scope_is_cut_down_to_what_the_plugin_and_the_tool_asked_for() {
    misbehave(&Home::with_unruly_tool(""), "read", "a.txt", 0).fails(3, "plugin_access_denied");
    let home = Home::with_unruly_tool("'read'");
    misbehave(&home, "read", "a.txt", 0).ok();
    misbehave(&home, "write", "a.txt", 0).fails(3, "workspace_read_only");
    misbehave(&home, "std-read", "a.txt", 0).fails(1, "io_failed");
    Home::with_unruly_tool(READ_WRITE)
        .call("innocent", json!({}), &[])
        .fails(3, "workspace_read_only");
}

#[test]
fn a_plugin_cannot_hide_a_denial() {
    let home = Home::with_unruly_tool("'read'");
    assert_eq!(
        misbehave(&home, "hide", "../outside/secret", 0).text(),
        "done"
    );
    let event = &home.events("workspace_violation")[0];
    assert_eq!(
        [&event["tool"], &event["reason"], &event["path"]],
        ["misbehave", "workspace_path_traversal", "../outside/secret"]
    );
}

#[test]
fn handles_and_written_bytes_are_limited() {
    let home = Home::with_unruly_tool(READ_WRITE);
    misbehave(&home, "hoard", "a.txt", 250).ok();
    misbehave(&home, "hoard", "a.txt", 257).fails(1, "plugin_handle_limit");
    misbehave(&home, "walks", "", 8).ok();
    misbehave(&home, "walks", "", 9).fails(1, "plugin_handle_limit");
    home.configure("[limits]\nwrite_mib = 4");
    misbehave(&home, "fill", "within", 4).ok();
    misbehave(&home, "fill", "over", 5).fails(3, "workspace_write_limit");
    assert_eq!(home.names("app"), ["a.txt", "within"]);
}

#[test]
fn a_crash_in_the_middle_of_a_write_changes_nothing() {
    let home = Home::with_unruly_tool(READ_WRITE);
    assert_has!(
        misbehave(&home, "panic", "a.txt", 0).fails(1, "plugin_trapped"),
        "plugin unruly",
        "the tool gave up"
    );
    assert_eq!(
        (home.names("app").len(), &*home.read("app/a.txt")),
        (1, "one\ntwo\nthree\n")
    );
}

#[test]
fn a_tool_whose_name_is_taken_is_offered_under_its_plugins_name() {
    let home = Home::with_unruly_tool("'read'");
    home.install("unruly-tool", "twin", "kind = 'tool'");
    let read = |tool| home.call(tool, json!({ "how": "read", "path": "a.txt" }), &[]);
    read("misbehave").ok();
    read("twin_misbehave").fails(3, "plugin_access_denied");

    // The other has had the name meanwhile, and so keeps it.
    home.run(&["plugin", "disable", "unruly"]).ok();
    home.run(&["plugin", "enable", "unruly"]).ok();
    read("misbehave").fails(3, "plugin_access_denied");
    read("unruly_misbehave").ok();
}

#[test]
fn wasi_filesystem_reaches_the_roots_and_nothing_more() {
    let home = Home::with_unruly_tool("'write', 'wasi-filesystem'");
    home.link("app/out", "../outside/secret");
    home.program("mkfifo", &["app/fifo"]).run().ok();
    for path in ["a.txt", &home.abs("app/a.txt")] {
        assert_eq!(
            misbehave(&home, "std-read", path, 0).text(),
            "one\ntwo\nthree\n"
        );
    }
    for (how, path) in [
        ("std-read", "../outside/secret"),
        ("std-read", "out"),
        ("std-read", "fifo"),
        ("std-write", "out"),
    ] {
        misbehave(&home, how, path, 0).fails(1, "io_failed");
    }
    assert_eq!(home.read("outside/secret"), "secret");
    assert_eq!(home.events("workspace_violation").len(), 3);

    for (scope, written) in [
        (&[][..], "app/new"),
        (&["--allow-all"], "app/new"),
        (
            &["--runtime", ".", "--run-id", "r"],
            "app/workspace/runs/r/new",
        ),
    ] {
        home.call(
            "misbehave",
            json!({ "how": "std-write", "path": "new" }),
            scope,
        )
        .ok();
        assert_eq!(home.read(written), "written");
        std::fs::remove_file(home.path(written)).unwrap();
    }
}
