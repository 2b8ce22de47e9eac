//! `--runtime DIR --run-id ID`.

use std::fs;

use paddock_common::Digest;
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
