//! `--runtime DIR --run-id ID`.

use std::fs;

use paddock_common::Digest;
use paddock_fs::Scope;
use serde_json::{Value, json};

use crate::support::{Home, Run};

const POLICY: &str = "app/workspace/policy.json";

fn policy(changes: Value) -> String {
    let mut policy = json!({
        "schema": "serverd.workspace_policy.v1", "enabled": true, "workspace_root": "workspace",
        "allow_repo_root": false, "per_run_dir": true,
    });
    policy
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    policy.to_string()
}

fn write(home: &Home, run_id: &str, path: &str) -> Run {
    home.call(
        "write_file",
        json!({ "path": path, "content": "new" }),
        &["--runtime", ".", "--run-id", run_id],
    )
}

#[test]
fn with_no_file_each_run_has_its_directory_and_the_default_is_logged() {
    let home = Home::with_project();
    write(&home, "sha256:ab12", "out.txt").ok();
    assert_eq!(home.read("app/workspace/runs/ab12/out.txt"), "new");
    let canonical = r#"{"allow_repo_root":false,"enabled":true,"per_run_dir":true,"schema":"serverd.workspace_policy.v1","workspace_root":"workspace"}"#;
    assert_eq!(
        home.events("workspace_policy_loaded")[0]["policy_hash"],
        json!(Digest::of(canonical))
    );
}

#[test]
fn a_bad_policy_fails_closed_in_the_stated_order() {
    let home = Home::with_project();
    home.link("app/out", "../outside");
    home.link("app/self", ".");
    for (text, reason) in [
        ("{".to_owned(), "policy_invalid"),
        (
            r#"["serverd.workspace_policy.v1", true, "w", false, true]"#.to_owned(),
            "policy_invalid",
        ),
        (
            policy(json!({})).replace(r#""enabled":true,"#, ""),
            "policy_invalid",
        ),
        (
            policy(json!({})).replace('{', r#"{"enabled":false,"#),
            "policy_invalid",
        ),
        (
            policy(json!({ "extra": 1, "workspace_root": "" })),
            "policy_invalid",
        ),
        (policy(json!({ "schema": "v2" })), "policy_invalid"),
        (
            policy(json!({ "workspace_root": " ", "enabled": false })),
            "root_invalid",
        ),
        (
            policy(json!({ "workspace_root": "a/../b" })),
            "root_invalid",
        ),
        (
            policy(json!({ "workspace_root": home.abs("outside") })),
            "root_invalid",
        ),
        (policy(json!({ "workspace_root": "out" })), "root_invalid"),
        (
            policy(json!({ "workspace_root": "a.txt", "enabled": false })),
            "root_invalid",
        ),
        (
            policy(json!({ "workspace_root": ".", "enabled": false })),
            "repo_root_disallowed",
        ),
        (
            policy(json!({ "workspace_root": "self" })),
            "repo_root_disallowed",
        ),
        (policy(json!({ "enabled": false })), "disabled"),
    ] {
        home.write(POLICY, &text);
        write(&home, "r1", "/absolute").fails(3, &format!("workspace_{reason}"));
    }
    assert_eq!(home.events("workspace_violation").len(), 14);

    fs::remove_file(home.path(POLICY)).unwrap();
    home.link(POLICY, "nowhere");
    write(&home, "r1", "x").fails(3, "workspace_policy_read_failed");
    fs::remove_file(home.path(POLICY)).unwrap();
    home.mkdir(POLICY);
    write(&home, "r1", "x").fails(3, "workspace_policy_read_failed");
}

#[test]
fn paths_are_held_to_the_strict_rules() {
    let home = Home::with_project();
    home.mkdir("app/workspace/runs/r1/sub");
    home.link("app/workspace/runs/r1/loop", "loop");
    home.link("app/workspace/runs/r1/out", "..");
    for (path, status, reason) in [
        (
            &*home.abs("app/workspace/runs/r1/sub/../x"),
            3,
            "path_escape",
        ),
        ("sub/../x", 3, "path_traversal"),
        ("missing/x", 1, "path_nonexistent"),
        ("loop", 3, "canonicalize_failed"),
        ("out/x", 3, "symlink_escape"),
    ] {
        write(&home, "r1", path).fails(status, &format!("workspace_{reason}"));
    }
    assert_eq!(home.events("workspace_violation").len(), 5);
    write(&home, "r1", "sub/x").ok();
}

#[test]
fn an_unsafe_run_id_is_refused() {
    let home = Home::with_project();
    home.mkdir("app/workspace/runs/other");
    home.link("app/workspace/runs/linked", "other");
    for id in ["", "sha256:", "..", ".", "a/b", "../x", "a b", "linked"] {
        write(&home, id, "x").fails(3, "workspace_root_invalid");
    }
}

#[test]
fn the_policy_file_is_protected_inside_its_own_root() {
    let home = Home::with_project();
    home.write(
        POLICY,
        format!(
            "\u{feff}{}",
            policy(json!({ "workspace_root": ".", "allow_repo_root": true, "per_run_dir": false }))
        ),
    );
    write(&home, "r1", "a.txt").ok();
    write(&home, "r1", "workspace/policy.json").fails(3, "workspace_path_protected");
}

#[test]
fn every_event_of_a_run_carries_its_id() {
    let home = Home::with_project();
    write(&home, "r1", "made").ok();
    write(&home, "r2", "../x").fails(3, "workspace_path_traversal");
    home.write(POLICY, "{");
    write(&home, "r3", "x").fails(3, "workspace_policy_invalid");

    let runs = |event_type| -> Vec<Value> {
        let events = home.events(event_type);
        events.iter().map(|event| event["run_id"].clone()).collect()
    };
    assert_eq!(runs("workspace_policy_loaded"), ["r1", "r2"]);
    assert_eq!(runs("file_written"), ["r1"]);
    assert_eq!(runs("workspace_violation"), ["r2", "r3"]);
}

#[test]
fn a_disabled_policy_makes_no_directory() {
    let home = Home::with_project();
    home.write(
        POLICY,
        policy(json!({ "workspace_root": "a/b", "enabled": false })),
    );
    write(&home, "r1", "x").fails(3, "workspace_disabled");
    assert!(!home.path("app/a").exists());

    home.write(POLICY, policy(json!({ "workspace_root": "a/b" })));
    write(&home, "r1", "x").ok();
    assert_eq!(home.read("app/a/b/runs/r1/x"), "new");
}

#[test]
fn the_library_gives_the_logged_hash_and_both_forms_of_a_path() {
    let home = Home::with_project();
    let real = home.write("app/workspace/runs/r1/sub/x", "");
    home.link("app/workspace/runs/r1/link", "sub");
    let runtime = home.runtime();
    let scope = Scope::builder_for_run(&home.path("app"), "r1", runtime.config())
        .and_then(|builder| builder.open_ambient(runtime.config()))
        .unwrap();

    let loaded = &home.events("workspace_policy_loaded")[0];
    assert_eq!(json!(scope.policy_hash().unwrap()), loaded["policy_hash"]);
    let allowed = scope.resolve_for_write("./link/x").unwrap();
    assert_eq!(allowed.path(), real);
    assert_eq!(allowed.relative_path().unwrap(), "sub/x");
}
