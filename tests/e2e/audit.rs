use std::{fs, thread};

use paddock_fs::{AuditLog, json_digest};
use serde_json::json;

use crate::support::Home;

const LOG: &str = ".local/state/paddock/audit.jsonl";

fn write(home: &Home, path: &str) {
    home.call(
        "write_file",
        json!({ "path": path, "content": "private words" }),
        &[],
    )
    .ok();
}

fn home_with_events(count: usize) -> Home {
    let home = Home::with_project();
    let log = AuditLog::new(home.runtime().config().dirs());
    (0..count).for_each(|index| log.append("test", json!({ "index": index })).unwrap());
    home
}

#[test]
fn each_change_and_installation_is_recorded_without_content() {
    let home = Home::with_unruly_tool("");
    write(&home, "x");
    home.call("create_directory", json!({ "path": "d" }), &[])
        .ok();
    home.call(
        "move_file",
        json!({ "source": "x", "destination": "d/x" }),
        &[],
    )
    .ok();
    home.call(
        "delete_path",
        json!({ "path": "d", "recursive": true }),
        &[],
    )
    .ok();
    let events = home.run(&["audit", "show", "--json"]).rows();
    let types: Vec<_> = events.iter().map(|event| &event["event_type"]).collect();
    assert_eq!(
        types,
        [
            "plugin_installed",
            "file_written",
            "directory_created",
            "path_moved",
            "path_removed"
        ]
    );
    let request =
        json!({ "arguments": { "content": "private words", "path": "x" }, "tool": "write_file" });
    assert_eq!(events[1]["request_hash"], json!(json_digest(request)));
    assert!(!home.read(LOG).contains("private"));

    let count = |filter: &[&str]| {
        home.run(&[&["audit", "show"], filter].concat())
            .ok()
            .lines()
            .count()
    };
    assert_eq!(
        [
            count(&["--tool", "move_file"]),
            count(&["--path", "app/d"]),
            count(&["-n", "3"]),
            count(&["--since", "1h"]),
            count(&["--since", "2999-01-01"])
        ],
        [1, 2, 3, 5, 0]
    );
}

#[test]
fn many_processes_keep_one_chain() {
    let home = Home::with_project();
    thread::scope(|threads| {
        for writer in 0..8 {
            let home = &home;
            threads.spawn(move || (0..4).for_each(|turn| write(home, &format!("{writer}-{turn}"))));
        }
    });
    assert_eq!(
        home.run(&["audit", "verify", "--json"]).json()["entries"],
        32
    );
}

#[test]
fn verify_names_the_first_bad_line() {
    let home = home_with_events(4);
    let text = home.read(LOG);
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    for (damaged, line) in [
        (text.replace(r#""index":1"#, r#""index":7"#), 2),
        (text.replace(r#""index":3"#, r#""index":7"#), 4),
        (lines[1..].concat(), 1),
        ([lines[0], lines[1], lines[3]].concat(), 3),
        ([lines[0], "\n", lines[1]].concat(), 2),
    ] {
        home.write(LOG, damaged);
        assert_has!(
            home.run(&["audit", "verify", "--json"])
                .fails(3, "audit_broken"),
            format!("line {line} of")
        );
    }
}

#[test]
fn a_log_cut_at_any_byte_verifies_and_goes_on() {
    let home = home_with_events(2);
    let text = home.read(LOG);
    let log = AuditLog::new(home.runtime().config().dirs());
    for length in 0..text.len() {
        home.write(LOG, &text[..length]);
        let whole = text[..=length].matches('\n').count();
        let before = log.verify().unwrap();
        log.append("next", json!({})).unwrap();
        assert_eq!(
            (before.entries, log.verify().unwrap().entries),
            (whole, whole + 1 + usize::from(before.torn_tail)),
            "{length}"
        );
    }
}

#[test]
fn without_a_log_nothing_changes_and_reading_still_works() {
    let home = Home::with_project();
    home.mkdir(LOG);
    home.call("write_file", json!({ "path": "new/x", "content": "" }), &[])
        .fails(3, "audit_unavailable");
    home.call("delete_path", json!({ "path": "a.txt" }), &[])
        .fails(3, "audit_unavailable");
    assert_eq!(home.names("app"), ["a.txt"]);
    home.call("read_text_file", json!({ "path": "a.txt" }), &[])
        .ok();
    fs::remove_dir(home.path(LOG)).unwrap();
    write(&home, "x");
}
