//! Numbered checkpoints: `agent history`, `checkpoint` and `undo --to`.

use std::{fs, os::unix::fs::MetadataExt};

use serde_json::{Value, json};

use crate::support::{Home, Mcp, kill_at_each_of};

const PRIVATE: &str = ".local/share/paddock/agents/a";

fn history(home: &Home, fields: &[&str]) -> Value {
    let rows = home.run(&["agent", "history", "--json", "a"]).rows();
    rows.iter()
        .map(|row| {
            fields
                .iter()
                .map(|field| row[field].clone())
                .collect::<Value>()
        })
        .collect()
}

fn undo(home: &Home, flags: &[&str]) -> String {
    home.run(&[&["agent", "undo", "a"], flags].concat()).ok();
    home.as_agent("a", "cat note || echo none").ok()
}

#[test]
fn checkpoints_are_only_added_and_any_can_be_returned_to() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.run_agent("a", "echo one > note; git add note; git commit -qm one")
        .ok();
    home.run(&["agent", "checkpoint", "a", "-m", "good"]).ok();
    home.run_agent("a", "git reset -q --hard HEAD~; echo two > note; git reflog expire --expire=now --all; git gc -q --prune=now").ok();
    home.run_agent("a", "rm note").ok();
    home.run_agent("a", "touch ignored.local").ok();
    home.shell(
        "app",
        "git reflog expire --expire=now --all; git gc -q --prune=now",
    )
    .ok();

    assert_eq!(undo(&home, &[]), "two");
    assert_eq!(undo(&home, &["--to", "2"]), "one");
    assert_eq!(
        home.as_agent(
            "a",
            "git log -1 --format=%s; git fsck --no-dangling; git status --short"
        )
        .ok(),
        "one"
    );
    assert_eq!(undo(&home, &[]), "two");
    let expected = json!([
        [1, "run", "sh"],
        [2, "user", "good"],
        [3, "run", "sh"],
        [4, "run", "sh"],
        [5, "undo", null],
        [6, "undo", null]
    ]);
    assert_eq!(history(&home, &["number", "taken_by", "message"]), expected);
    home.run(&["agent", "undo", "--json", "a", "--to", "7"])
        .fails(1, "checkpoint_missing");
}

#[test]
fn runs_that_changed_nothing_leave_nothing_to_undo() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.run_agent("a", "touch a.txt; git status").ok();
    assert_has!(
        home.run(&["agent", "undo", "--json", "a"])
            .fails(1, "checkpoint_missing"),
        "nothing to undo"
    );
}

#[test]
fn the_oldest_go_and_the_users_own_go_last() {
    let home = Home::new();
    let workspace = home.run(&["agent", "create", "a"]).ok();
    home.write(format!("{workspace}/note"), "first");
    home.run(&["agent", "checkpoint", "a"]).ok();
    home.write(format!("{workspace}/note"), "second");
    home.run_agent("a", "echo third > note").ok();
    home.shell(
        &format!("{PRIVATE}/checkpoints"),
        "for number in $(seq 3 50); do cp -r 2 $number; done",
    )
    .ok();
    let count_objects = || {
        home.shell(PRIVATE, "find snapshots/objects -type f | wc -l")
            .ok()
    };
    assert_eq!(count_objects(), "4");

    home.run_agent("a", "true").ok();
    let numbers = history(&home, &["number"]);
    assert_eq!(
        json!([numbers[0], numbers[1], numbers[49], numbers[50]]),
        json!([[1], [3], [51], null])
    );
    assert_eq!(count_objects(), "4");
    assert_eq!(undo(&home, &["--to", "1"]), "first");
}

#[test]
fn an_mcp_session_takes_one_before_its_first_change() {
    let home = Home::with_repository();
    home.create("a", &[]);
    let mut server = Mcp::start(&home, &["--agent", "a"]);
    server.call("read_text_file", json!({ "path": "a.txt" }));
    assert_eq!(history(&home, &["taken_by"]), json!([]));
    for content in ["one", "two"] {
        server.call("write_file", json!({ "path": "note", "content": content }));
    }
    server.finish();
    assert_eq!(history(&home, &["taken_by"]), json!([["mcp"]]));
    assert_eq!(undo(&home, &[]), "none");
}

#[test]
fn an_unchanged_large_file_is_read_and_stored_once() {
    let home = Home::with_repository();
    home.shell("app", "git config filter.count.clean 'if grep -q never-again edited; then exit 1; fi; cat'; git config filter.count.required true").ok();
    home.commit("app", &[(".gitattributes", "large filter=count\n")]);
    home.create("a", &[]);
    home.as_agent(
        "a",
        "head -c 1M /dev/urandom > large; touch edited; sleep 0.1",
    )
    .ok();
    let stored = || {
        let file = home.shell(PRIVATE, "find $PWD -type f -size +900k").ok();
        fs::metadata(file).unwrap().ino()
    };
    home.run_agent("a", "echo never-again > edited").ok();
    let first = stored();
    assert_eq!(home.run_agent("a", "echo more >> edited").stderr, "");
    assert_eq!(home.agents("work")[0]["lines_added"], 2);
    assert_eq!(
        (stored(), history(&home, &["number"])),
        (first, json!([[1], [2]]))
    );
}

#[test]
fn the_checkpoint_of_release_0_2_becomes_the_first() {
    let home = Home::with_repository();
    let workspace = home.create("a", &[]);
    let as_released = r#"mkdir -p checkpoints/last/parts/0/objects; export GIT_DIR=~/app/.git
        head=$(git rev-parse HEAD); export GIT_OBJECT_DIRECTORY=$PWD/checkpoints/last/parts/0/objects GIT_ALTERNATE_OBJECT_DIRECTORIES=$GIT_DIR/objects
        tree=$( (git ls-tree HEAD; printf '100644 blob %s\tnote\n' $(echo old | git hash-object -w --stdin)) | git mktree)
        cp $GIT_DIR/worktrees/a/index checkpoints/last/parts/0
        echo '{"version": 1, "hidden": [], "activity": null, "stamp": {"digest": null, "ignored": []}, "parts": [{"path": {"Unix": []},
            "tree": "'$tree'", "head": {"branch": "refs/heads/paddock/a/work"}, "commit": "'$head'", "ignored": []}]}' > checkpoints/last/checkpoint.json"#;
    home.shell(PRIVATE, as_released).ok();
    home.write(format!("{workspace}/note"), "new");
    assert_eq!(history(&home, &["number", "taken_by"]), json!([[1, "run"]]));
    assert_eq!([undo(&home, &[]), undo(&home, &[])], ["old", "new"]);
}

#[test]
fn an_undo_that_is_killed_loses_neither_state_and_leaves_nothing_behind() {
    let prepare = || {
        let home = Home::with_repository();
        home.create("a", &[]);
        home.run_agent(
            "a",
            "echo precious > note; git add note; git commit -qm note; touch other",
        )
        .ok();
        home
    };
    let kills = kill_at_each_of(
        &[("wait4", 7), ("?rename", 2)],
        prepare,
        &["agent", "undo", "a"],
        |home| {
            let mut states = [undo(home, &[]), undo(home, &[])];
            states.sort();
            assert_eq!(states, ["none", "precious"]);
            assert_eq!(
                home.shell(
                    PRIVATE,
                    "find . -name '*.lock' -o -path './scratch/*' -o -name next"
                )
                .ok(),
                ""
            );
        },
    );
    assert!(kills > 3, "{kills}");
}

#[test]
fn a_lock_that_a_killed_git_has_left_goes_with_the_next_command() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", "git commit -q --allow-empty -m a; touch b $(git rev-parse --git-path index.lock) $(git rev-parse --git-path $(git symbolic-ref HEAD).lock)").ok();
    home.as_agent("a", "git add b; git commit -qm b").ok();
}
