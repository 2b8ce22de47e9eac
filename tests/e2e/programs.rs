//! What a confined command or a tool has written is never run outside the sandbox.

use serde_json::json;

use crate::support::{Home, Run, RunExt};

/// A script that leaves a mark outside every grant, and then runs the real program.
fn wrapper(home: &Home, program: &str) -> String {
    let real = home.shell("", &format!("command -v {program}")).ok();
    let mark = home.abs(&format!("ran/{program}"));
    home.mkdir("ran");
    format!("#!/bin/sh\n{{ true >{mark}; }} 2>/dev/null\nexec {real} \"$@\"\n")
}

/// Has a confined command put wrappers into `app/bin`.
fn plant(home: &Home, path: &[&str], programs: &[&str]) {
    for program in programs {
        home.write(format!("app/wrappers/{program}"), wrapper(home, program));
    }
    let script = "mkdir -p bin; cp wrappers/* bin; chmod +x bin/*";
    with_path(home, path, &["exec", "--dir=app", "sh", "-ec", script]).ok();
}

fn with_path(home: &Home, path: &[&str], args: &[&str]) -> Run {
    home.command(args).env("PATH", home.search_path(path)).run()
}

#[test]
fn a_program_in_a_root_is_passed_over_in_that_run_and_in_later_ones() {
    for path in ["app/bin", "linked"] {
        let home = Home::with_repository();
        home.link("linked", &home.abs("app/bin"));
        home.commit("root/dev/github.com/a/b", &[("f", "")]);
        plant(&home, &[path], &["git", "bwrap", "cat"]);
        with_path(&home, &[path], &["exec", "--dir=app", "true"]).ok();
        assert_has!(with_path(&home, &[path], &["status"]).ok(), "a/b");
        with_path(
            &home,
            &[path],
            &["agent", "run", "a", "--repo=app", "--", "touch", "b"],
        )
        .ok();
        with_path(&home, &[path], &["agent", "merge", "a"]).ok();
        assert_eq!(home.names("ran"), [""; 0]);
        assert_has!(
            with_path(&home, &[path], &["doctor"]).stdout,
            path,
            "writable-roots"
        );
    }
}

#[test]
fn a_relative_entry_and_a_root_that_only_a_tool_wrote_are_passed_over() {
    let home = Home::with_repository();
    home.commit("root/dev/github.com/a/b", &[("f", "")]);
    home.write_program("app/bin/git", "");
    let content = wrapper(&home, "git");
    home.call(
        "write_file",
        json!({ "path": "bin/git", "content": content }),
        &[],
    )
    .ok();
    with_path(&home, &["app/bin"], &["status"]).ok();

    home.write_program("here/git", &content);
    for entry in [".", ""] {
        let path = format!("{entry}:{}", home.search_path(&[]).display());
        home.command(&["status"])
            .current_dir(home.path("here"))
            .env("PATH", path)
            .run()
            .ok();
    }
    assert_eq!(home.names("ran"), [""; 0]);
}

#[test]
fn git_finds_the_users_own_helpers_but_no_link_into_a_root() {
    let home = Home::with_repository();
    plant(&home, &[], &["tac", "git"]);
    home.mkdir("own");
    for name in ["tac", "git"] {
        home.link(
            &format!("own/{name}"),
            &home.abs(&format!("app/bin/{name}")),
        );
    }
    home.write_program("own/shout", "tr a-z A-Z");
    home.commit("app", &[(".gitattributes", "a.txt filter=f")]);
    home.git("app", &["config", "filter.f.smudge", "tac | shout"]);
    let workspace = with_path(&home, &["own"], &["agent", "create", "a", "--repo=app"]).ok();
    assert_eq!(home.read(format!("{workspace}/a.txt")), "THREE\nTWO\nONE\n");
    assert_eq!(home.names("ran"), [""; 0]);
}

#[test]
fn the_system_counts_after_everything_was_granted_and_the_user_can_trust_a_root_again() {
    let home = Home::with_repository();
    home.commit("root/dev/github.com/a/b", &[("f", "")]);
    home.write_program("own/git", &wrapper(&home, "git"));
    home.exec(&["--allow-all"], "true").ok();
    assert_has!(with_path(&home, &["own"], &["status"]).ok(), "a/b");
    assert_eq!(home.names("ran"), [""; 0]);

    home.write(
        ".local/state/paddock/writable-roots",
        format!("\u{feff}{} \r\n", home.abs("app")),
    );
    with_path(&home, &["own"], &["status"]).ok();
    assert_eq!(home.names("ran"), ["git"]);
}
