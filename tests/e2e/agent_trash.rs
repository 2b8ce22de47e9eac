//! The trash: `agent restore`, `list --removed` and `remove --discard`.

use serde_json::{Value, json};

use crate::support::{GIT_MODES, Home, kill_at_each_of};

const TRASH: &str = ".local/share/paddock/trash";
const LOOK: &str = "git status --short --branch --ignored; git log --format=%s; git stash list; git branch --list 'side'; cat ~/note /tmp/note";

fn removed(home: &Home) -> Vec<Value> {
    home.run(&["agent", "list", "--removed", "--json"])
        .rows()
        .iter()
        .map(|row| row["name"].clone())
        .collect()
}

fn home_with_agent(mode: &str) -> Home {
    let home = Home::with_repository();
    home.create("a", &["--mode", mode]);
    home.run_agent("a", "echo home > ~/note; echo tmp > /tmp/note; touch build.local b; git add b; git commit -qm b; touch c").ok();
    home
}

#[test]
fn a_merged_agent_comes_back_whole_and_can_be_merged_again() {
    for mode in GIT_MODES {
        let home = home_with_agent(mode);
        home.commit("app", &[("theirs", "")]);
        let before = home.as_agent("a", LOOK).ok();
        home.run(&["agent", "merge", "a"]).ok();
        assert_eq!((home.traces(), removed(&home)), (vec![], vec![json!("a")]));

        home.shell("app", "git reset -q --hard ORIG_HEAD; git reflog expire --expire=now --all; git gc -q --prune=now").ok();
        home.run(&["agent", "restore", "a"]).ok();
        assert_eq!(home.as_agent("a", LOOK).ok(), before);
        assert_eq!(home.names(TRASH), [""; 0]);
        assert_eq!(
            home.run(&["agent", "history", "--json", "a"]).rows().len(),
            1
        );
        assert_eq!(
            home.run(&["agent", "merge", "--json", "a"]).json()["paths"],
            json!(["b", "c"])
        );
    }
}

#[test]
fn what_force_has_saved_stays_saved_and_the_agent_can_still_come_back() {
    for mode in GIT_MODES {
        let home = home_with_agent(mode);
        home.as_agent("a", "git branch side; git stash -qu; touch d e; git add d")
            .ok();
        let before = home.as_agent("a", LOOK).ok();
        home.run(&["agent", "remove", "--json", "a"])
            .fails(3, "agent_has_work");
        let saved = home
            .run(&["agent", "remove", "--force", "--json", "a"])
            .json()["saved"]["directory"]
            .take();
        home.run(&["agent", "restore", "a"]).ok();
        assert_eq!(home.as_agent("a", LOOK).ok(), before);

        home.run(&["agent", "remove", "--discard", "a"]).ok();
        assert_eq!((home.traces(), removed(&home)), (vec![], vec![]));
        assert!(home.path(saved.as_str().unwrap()).join("e").exists());
    }
}

#[test]
fn the_trash_has_no_cache_layers_and_expires_without_gc() {
    let home = Home::with_repository();
    home.mkdir("cache");
    home.run(&[
        "agent",
        "run",
        "a",
        "--repo",
        "app",
        "--overlay",
        "cache",
        "--",
        "touch",
        &home.abs("cache/built"),
    ])
    .ok();
    home.run(&["agent", "remove", "a"]).ok();
    assert_eq!(
        home.shell(TRASH, "find . -name built -o -name a.txt | wc -l")
            .ok(),
        "1"
    );

    home.configure("agents.keep_removed = 'soon'");
    assert_has!(
        home.run(&["agent", "list", "--removed", "--json"])
            .fails(1, "settings_invalid"),
        "config.toml:1"
    );
    home.configure("");
    home.shell(
        TRASH,
        r#"sed -i -E 's/"time": [0-9]+/"time": '$(($(date +%s) - 3 * 86400))/ */removal.json"#,
    )
    .ok();
    home.run(&["agent", "list"]).ok();
    assert_eq!(home.names(TRASH), [""; 0]);
    home.run(&["agent", "restore", "--json", "a"])
        .fails(1, "agent_not_found");
}

#[test]
fn nothing_goes_to_the_trash_if_it_is_off_or_the_agent_is_ephemeral() {
    let home = Home::with_repository();
    home.run(&[
        "agent",
        "run",
        "a",
        "--repo",
        "app",
        "--ephemeral",
        "--",
        "true",
    ])
    .ok();
    home.configure("agents.keep_removed = '0s'");
    home.create("b", &[]);
    home.run(&["agent", "remove", "b"]).ok();
    assert_eq!(home.names(TRASH), [""; 0]);
}

#[test]
fn the_last_of_a_name_comes_back_and_never_over_a_live_agent() {
    let home = Home::with_repository();
    for note in ["first", "second"] {
        home.create("a", &[]);
        home.as_agent("a", &format!("echo {note} > note.local"))
            .ok();
        if note == "second" {
            home.run(&["agent", "restore", "--json", "a"])
                .fails(1, "agent_conflict");
        }
        home.run(&["agent", "remove", "a"]).ok();
    }
    // This takes the name of the agent's git directory.
    home.git("app", &["worktree", "add", "--quiet", "../elsewhere/a"]);
    home.run(&["agent", "restore", "a"]).ok();
    assert_eq!(
        home.as_agent("a", "git status --short; cat note.local")
            .ok(),
        "second"
    );
    assert_eq!(home.git("elsewhere/a", &["branch", "--show-current"]), "a");
    for left in [1, 0] {
        home.run(&["agent", "remove", "--discard", "a"]).ok();
        assert_eq!(removed(&home).len(), left);
    }
}

#[test]
fn a_restore_that_is_killed_can_be_repeated() {
    let prepare = || {
        let home = home_with_agent("git-worktree");
        home.run(&["agent", "merge", "a"]).ok();
        home
    };
    let kills = kill_at_each_of(
        &[("?rename", 1), ("wait4", 4)],
        prepare,
        &["agent", "restore", "a"],
        |home| {
            home.run(&["agent", "restore", "a"]);
            assert_has!(
                home.as_agent("a", LOOK).ok(),
                "?? c\n!! build.local\nb\n",
                "home\ntmp"
            );
        },
    );
    assert!(kills > 3, "{kills}");
}

#[test]
fn work_that_git_status_would_miss_holds_an_agent_back() {
    let cases = [
        (
            "git worktree add -q /tmp/side -b side; echo precious >> /tmp/side/a.txt",
            "further worktree",
        ),
        (
            "for n in $(seq 25); do mkdir $(printf %0200d 0); cd -P 0*; done; echo precious > new",
            "cannot be inspected",
        ),
    ];
    for (script, why) in cases {
        let home = Home::with_repository();
        home.create("a", &[]);
        home.as_agent("a", script).ok();
        assert_has!(
            home.run(&["agent", "remove", "--json", "a"])
                .fails(3, "agent_has_work"),
            why
        );
        home.run(&["agent", "remove", "--force", "a"]).ok();
        home.shell(
            ".local/share/paddock/workspaces/.saved",
            "grep -rq precious .",
        )
        .ok();
    }
}

#[test]
fn neither_jjs_refs_nor_a_commit_that_differs_in_white_space_counts_as_saving() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", "echo '    b' >> a.txt; git commit -qam b")
        .ok();
    home.shell(
        "app",
        "git commit -q --allow-empty -m other; git cherry-pick paddock/a/work",
    )
    .ok();
    home.as_agent(
        "a",
        "sed -i 's/^    b/b/' a.txt; git commit -qa --amend --no-edit",
    )
    .ok();
    home.git("app", &["update-ref", "refs/jj/keep/1", "paddock/a/work"]);
    home.run(&["agent", "remove", "--json", "a"])
        .fails(3, "agent_has_work");
}
