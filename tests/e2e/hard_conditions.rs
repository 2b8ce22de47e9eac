//! Endless input, little memory, no rights, and long use.

use std::fs::{self, File};

use serde_json::json;

use crate::support::{Home, Mcp, Run, RunExt};

/// Runs `script`, in which `$0` is paddock, with 1 GiB of address space and 400 MiB of data.
fn capped(home: &Home, script: &str) -> Run {
    let script = format!("ulimit -v 1048576 && ulimit -d 409600 && {script}");
    home.program("sh", &["-c", &script, env!("CARGO_BIN_EXE_paddock")])
        .run()
}

#[test]
fn input_past_each_limit_is_refused_without_being_read() {
    let home = Home::with_project();
    let huge = |path: &str| {
        File::create(home.write(path, ""))
            .unwrap()
            .set_len(64 << 30)
            .unwrap()
    };
    [
        "huge",
        "runtime/workspace/policy.json",
        "app/.sesame.toml",
        "plugin/plugin.toml",
    ]
    .into_iter()
    .for_each(huge);
    home.git("app", &["init", "--quiet"]);
    home.mkdir(format!("app/deep/{}", "d/".repeat(300)));

    for (script, reason) in [
        (
            r"head -c 600M /dev/zero | tr '\0' a | $0 resolve -",
            "url_too_long",
        ),
        ("$0 plugin install huge --yes", "plugin_too_large"),
        ("$0 plugin sync huge --yes", "settings_too_large"),
        ("$0 plugin build plugin", "settings_too_large"),
        ("$0 config app", "settings_too_large"),
        (
            "$0 tool call list_allowed_directories --runtime runtime --run-id a",
            "workspace_policy_read_failed",
        ),
        (
            "yes | $0 tool call write_file - --dir app",
            "plugin_request_too_large",
        ),
        (
            r#"$0 tool call glob '{"pattern":"**/*.x"}' --dir app"#,
            "workspace_walk_too_deep",
        ),
    ] {
        capped(&home, &format!("{script} --json")).fails(3, reason);
    }
    let endless_line = capped(&home, r"head -c 600M /dev/zero | tr '\0' a | $0 mcp app");
    assert!(
        endless_line.status <= 1 && !endless_line.stderr.contains("alloc"),
        "{endless_line:?}"
    );
    assert_eq!(
        capped(
            &home,
            r#"$0 tool call grep '{"pattern":"two","path":"a.txt"}' --dir app"#
        )
        .ok(),
        "a.txt:2:two"
    );

    huge(".config/paddock/config.toml");
    capped(&home, "$0 resolve a/b --json").fails(3, "settings_too_large");
}

#[test]
fn a_memory_bomb_is_stopped_under_the_same_caps() {
    let home = Home::with_unruly_forge("'a.test'");
    capped(&home, "$0 resolve https://a.test/memory/2000 --json").fails(1, "plugin_memory_limit");
}

#[test]
fn an_ordinary_user_needs_no_writable_home_to_look_at_things() {
    let home = Home::with_empty_cache();
    let checkout = home.checkout("github.com/acme/app", "https://github.com/acme/app");
    home.unprivileged(&["--version"]).run().ok();
    home.program("chmod", &["-R", "a-w", "."]).run().ok();
    let run = |args: &[&str]| home.unprivileged(args).run();

    assert_eq!(
        [run(&["resolve", "acme/app"]).ok(), run(&["list"]).ok()],
        [home.abs(&checkout), home.abs(&checkout)]
    );
    assert_eq!(run(&["status", "--json"]).json()["branch"], "main");
    assert_eq!(
        run(&[
            "tool",
            "call",
            "list_directory",
            r#"{"path":"."}"#,
            "--dir",
            &checkout
        ])
        .ok(),
        "[DIR] .git\n[FILE] README"
    );
    for args in [
        &["config", &checkout][..],
        &["plugin", "list"],
        &["agent", "list"],
        &["audit", "verify"],
    ] {
        assert_eq!(run(args).status, 0, "{args:?}");
    }
    assert_has!(
        run(&["link", &checkout, "work", "--json"]).fails(1, "io_failed"),
        "Permission denied"
    );
    home.program("chmod", &["-R", "u+w", "."]).run().ok();
}

#[test]
fn an_ordinary_user_can_clone_make_an_agent_and_run_it() {
    let home = Home::with_own_cache();
    home.redirect("github.com");
    home.commit("remotes/acme/app.git", &[("README", "hello")]);
    let run = |args: &[&str]| home.unprivileged(args).run().ok();
    run(&[
        "agent",
        "create",
        "a",
        "--repo",
        &run(&["clone", "acme/app"]),
    ]);
    run(&[
        "agent",
        "run",
        "a",
        "--",
        "sh",
        "-c",
        "echo more >>README && git commit -qam more",
    ]);
    assert_has!(run(&["agent", "diff", "a"]), "+hellomore");
    run(&["agent", "remove", "a", "--force"]);
}

/// The benchmarks make 100,000 such calls, and measure memory too.
#[test]
fn calls_and_traps_leave_no_descriptor_behind() {
    let home = Home::with_unruly_tool("'read', 'write'");
    let mut mcp = Mcp::start(&home, &["app"]);
    let mut descriptors_after = |rounds| {
        for _ in 0..rounds {
            assert_eq!(
                mcp.call("misbehave", json!({ "how": "read", "path": "a.txt" })),
                "one\ntwo\nthree\n"
            );
            assert_has!(
                mcp.call("misbehave", json!({ "how": "panic", "path": "b.txt" })),
                "plugin_trapped"
            );
            assert_has!(
                mcp.call(
                    "misbehave",
                    json!({ "how": "hoard", "path": "a.txt", "amount": 300 })
                ),
                "plugin_handle_limit"
            );
        }
        // It looks for changed plugins now and then, which opens a file for a moment.
        (0..20)
            .map(|_| {
                fs::read_dir(format!("/proc/{}/fd", mcp.child.id()))
                    .unwrap()
                    .count()
            })
            .min()
    };
    assert_eq!(descriptors_after(1), descriptors_after(100));
}
