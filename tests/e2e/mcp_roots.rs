//! What `paddock mcp` serves, and what it says of that.

use serde_json::json;

use crate::support::{Home, Mcp};

fn read(mcp: &mut Mcp, path: &str) -> String {
    mcp.call("read_text_file", json!({ "path": path, "head": 1 }))
}

#[test]
fn a_refusal_for_the_clients_roots_names_the_flag_that_ends_it() {
    let home = Home::with_project();
    let secret = home.abs("outside/secret");
    let mut narrowed = Mcp::start_with_roots(&home, &["app", "outside"], &["app"]);
    assert_eq!(read(&mut narrowed, "a.txt"), "one");
    assert_has!(
        read(&mut narrowed, &secret),
        "workspace_path_escape",
        "MCP client",
        "--roots ignore"
    );

    let mut whole = Mcp::start_with_roots(&home, &["app", "outside", "--roots=ignore"], &["app"]);
    assert_eq!(read(&mut whole, &secret), "secret");
}

#[test]
fn roots_that_leave_nothing_are_named_by_a_command_too() {
    let home = Home::with_project();
    let command = json!({ "command": "cat a.txt" });
    let mut mcp = Mcp::start_with_roots(&home, &["app", "--allow-exec"], &["outside"]);
    assert_has!(mcp.call("run_command", command.clone()), "--roots ignore");
    mcp.set_roots(&home, &["app"]);
    assert_has!(mcp.call("run_command", command), "one");
}

#[test]
fn under_an_agent_only_roots_in_its_workspace_narrow() {
    let home = Home::with_repository();
    let workspace = home.create("a", &[]);
    home.write(format!("{workspace}/sub/inner"), "inner");
    let mut mcp = Mcp::start_with_roots(&home, &["--agent", "a"], &["app"]);
    assert_eq!(read(&mut mcp, "a.txt"), "one");
    assert_has!(read(&mut mcp, "~/app/a.txt"), "workspace_path_escape");

    mcp.set_roots(&home, &["app", &format!("{workspace}/sub")]);
    assert_eq!(read(&mut mcp, "inner"), "inner");
    assert_has!(read(&mut mcp, "../a.txt"), "--roots ignore");
}

#[test]
fn served_roots_follow_the_rules_of_a_project_root() {
    let home = Home::with_repository();
    let mut mcp = Mcp::start_with_roots(
        &home,
        &["--roots=serve", "--allow-exec"],
        &[".", "gone", "app"],
    );
    let write =
        |mcp: &mut Mcp, path| mcp.call("write_file", json!({ "path": path, "content": "new" }));
    assert_has!(write(&mut mcp, "b"), "Successfully");
    assert_has!(write(&mut mcp, "/tmp/kept"), "Successfully");
    assert_has!(write(&mut mcp, ".git/config"), "workspace_path_protected");
    assert_has!(
        read(&mut mcp, "../outside/secret"),
        "workspace_path_traversal"
    );

    mcp.set_roots(&home, &["outside"]);
    assert_has!(read(&mut mcp, "../app/b"), "workspace_path_traversal");
    let command = json!({ "command": "cat secret /tmp/kept" });
    assert_has!(mcp.call("run_command", command), "secretnew");

    mcp.set_roots(&home, &["."]);
    assert_has!(
        read(&mut mcp, "app/b"),
        "workspace_root_invalid",
        "too wide"
    );
    mcp.set_roots(&home, &[]);
    assert_has!(
        read(&mut mcp, "app/b"),
        "workspace_root_invalid",
        "offers none"
    );
    assert_eq!(mcp.finish(), Some(0));
    assert!(home.names(".cache/paddock/tmp").is_empty());
    home.run(&["mcp", "--json", "--roots=serve", "app"])
        .fails(2, "usage");
}

#[test]
fn only_a_further_directory_may_be_missing() {
    let home = Home::with_project();
    let run = home.run(&["mcp", "app", "unplugged"]);
    assert_eq!(run.ok(), "");
    assert_has!(run.stderr, "warning: unplugged does not exist");
    assert_eq!(
        read(&mut Mcp::start(&home, &["app", "unplugged"]), "a.txt"),
        "one"
    );
    home.run(&["mcp", "--json", "unplugged", "app"])
        .fails(3, "workspace_root_invalid");
}

#[test]
fn a_read_only_directory_may_be_missing_unless_it_would_become_writable() {
    let home = Home::with_project();
    let run = home.run(&["mcp", "app", "--read", "unplugged"]);
    assert_eq!(run.ok(), "");
    assert_has!(run.stderr, "warning: unplugged does not exist");
    for args in [
        &["app", "--read", "app/vendor"][..],
        &["app", "--read", "unplugged", "--allow-all"],
        &["--roots=serve", "--read", "unplugged"],
    ] {
        home.run(&[&["mcp", "--json"], args].concat())
            .fails(3, "workspace_root_invalid");
    }
}

#[test]
fn the_instructions_name_what_is_read_only_and_the_scratch_space() {
    let home = Home::with_project();
    let told = |args: &[&str]| Mcp::start(&home, args).instructions.clone();
    assert_has!(
        told(&["app", "--read", "outside", "--alias-tmp"]),
        format!("- {} (writable)", home.abs("app")),
        format!("- {} (read-only)", home.abs("outside")),
        "scratch files in /tmp,"
    );
    assert_has!(
        told(&["--roots=serve", "--read-only", "--temp"]),
        "- the client's roots (read-only)",
        format!("scratch files in {}", home.abs(".cache/paddock/tmp"))
    );
}
