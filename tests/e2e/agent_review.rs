//! `agent diff`, `list` and `undo`.

use serde_json::json;

use crate::support::{GIT_MODES, Home, on_terminal};

#[test]
fn the_diff_is_the_agents_own_work_and_applies() {
    for (mode, take_in) in [
        ("git-worktree", "git rebase -q main"),
        ("clone", "git pull -q --no-rebase --no-edit origin main"),
    ] {
        let home = Home::with_repository();
        home.commit(
            "app",
            &[
                ("old", "a line that is long enough to be followed\n"),
                ("kind/f", ""),
            ],
        );
        let path = home.create("a", &["--mode", mode]);
        home.as_agent(
            "a",
            "echo token > secret; git mv old new; git add .; git commit -qm one",
        )
        .ok();
        home.commit("app", &[("colleague", "theirs")]);
        let work = "rm secret; rm -r kind; ln -s new kind; printf '\\0\\1' > binary; chmod +x a.txt; echo x > 'odd é\"name'";
        home.as_agent("a", &format!("{take_in}; {work}")).ok();
        home.commit("app", &[("later", "")]);

        let run = home.run(&["agent", "diff", "a"]);
        assert!(!run.ok().contains("colleague") && !run.stdout.contains("secret"));
        assert_has!(
            run.stderr,
            "a merge would also bring commits that change secret,"
        );
        home.write("patch", &run.stdout);
        home.shell("app", &format!("git checkout -q HEAD~; git apply ../patch; diff -r --no-dereference -x .git . {path}")).ok();
        assert_has!(
            home.run(&["agent", "diff", "--stat", "a"]).ok(),
            "old => new",
            "6 files changed"
        );
    }
}

#[test]
fn on_a_terminal_the_diff_has_colour_and_a_pager_and_no_escape_of_the_agents() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", r"printf '\033[2Jnew\n' >> a.txt").ok();
    let show = |pager: &str, no_colour: &str| {
        let mut command = home.command(&["agent", "diff", "a"]);
        command.env("PAGER", pager).env("NO_COLOR", no_colour);
        on_terminal(command, "").ok()
    };
    let shown = show("sed s/^/paged:/", "");
    assert_has!(shown, "paged:\x1b[32m+", "new\x1b[m");
    assert!(!shown.contains("\x1b[2J"));
    let plain = show("no-such-pager", "1");
    assert!(plain.contains("new") && !plain.contains('\x1b'));
}

#[test]
fn the_list_follows_the_work_and_the_branch() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        let path = home.create("a", &["--mode", mode]);
        let assert_shows = |added: u32, deleted: u32, ahead: u32, behind: u32, conflicts: bool| {
            let expected = json!({ "lines_added": added, "lines_deleted": deleted, "ahead": ahead, "behind": behind, "conflicts": conflicts });
            // The second answer may be the kept one.
            assert_eq!(
                [home.agents("work"), home.agents("work")],
                [[expected.clone()], [expected]]
            );
        };
        assert_shows(0, 0, 0, 0, false);
        home.as_agent("a", "seq 3 > b; git add b; git commit -qm b")
            .ok();
        assert_shows(3, 0, 1, 0, false);
        home.commit("app", &[("a.txt", "ONE\ntwo\nthree\n")]);
        assert_shows(3, 0, 1, 1, false);
        home.write(format!("{path}/a.txt"), "uno\ntwo\nthree\n");
        assert_shows(4, 1, 1, 1, true);
        assert_has!(
            home.run(&["agent", "list"]).ok(),
            "+4 -1  1      1       conflict"
        );
        home.commit("app", &[("elsewhere", "")]);
        assert_shows(4, 1, 1, 2, true);
        home.commit("app", &[("a.txt", "one\ntwo\nthree\n")]);
        assert_shows(4, 1, 1, 3, false);
    }
}

#[test]
fn undo_returns_to_before_the_last_run_and_can_be_undone() {
    let look = "git status --short --branch; git log --format=%s; git diff; git diff --cached; ls -A; cat untracked || true";
    let runs = [
        "git add -A; git commit -qm all; git switch -qc other; rm a.txt; touch new",
        "git reset -q --hard HEAD~; git clean -qf; git reflog expire --expire=now --all; git gc -q --prune=now",
        "git stash -qu; git commit -q --allow-empty -m x; git rebase -q --exec false HEAD~ || true",
    ];
    for (mode, run) in GIT_MODES
        .iter()
        .flat_map(|mode| runs.map(|run| (mode, run)))
    {
        let home = Home::with_repository();
        let path = home.create("a", &["--mode", mode]);
        home.run(&["agent", "undo", "--json", "a"])
            .fails(1, "checkpoint_missing");
        let work = "echo c > c; git add c; git commit -qm c; echo staged >> a.txt; git add a.txt; echo more >> a.txt; echo u > untracked";
        home.run_agent("a", work).ok();
        let before = home.as_agent("a", look).ok();
        home.run_agent("a", run).ok();
        let after = home.as_agent("a", look).ok();
        assert_ne!(before, after);

        home.shell(
            "app",
            "git reflog expire --expire=now --all; git gc -q --prune=now",
        )
        .ok();
        for expected in [&before, &after, &before] {
            home.run(&["agent", "undo", "a"]).ok();
            assert_eq!(home.as_agent("a", look).ok(), *expected, "{mode}: {run}");
        }
        assert_eq!(home.shell(&path, look).ok(), before);
    }
}

#[test]
fn undo_leaves_ignored_files_alone_and_works_in_a_plain_directory() {
    for mode in ["git-worktree", "directory"] {
        let home = Home::with_repository();
        let path = home.create("a", &["--mode", mode]);
        home.as_agent(
            "a",
            "echo '*.local' > .gitignore; echo key > env.local; echo one > note",
        )
        .ok();
        home.run_agent("a", "rm .gitignore; echo two > note; mkdir d; touch d/new")
            .ok();
        home.run(&["agent", "undo", "a"]).ok();
        assert_eq!(
            home.shell(&path, "cat .gitignore env.local note; test ! -e d")
                .ok(),
            "*.local\nkey\none"
        );
    }
}

#[test]
fn undo_reaches_into_submodules_and_nested_repositories() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        let add = "git init -q lib; cd lib; echo one >file; git add file; git commit -qm one
            cd ../app; git submodule -q add ../lib lib; git commit -qm lib";
        home.shell("", add).ok();
        let workspace = home.create("a", &["--mode", mode]);
        let prepare = "git submodule -q update --init; echo good >lib/file
            git init -q nested; echo good >nested/file";
        home.shell(&workspace, prepare).ok();

        let spoil = "rm nested/file; cd lib; echo bad >file; git commit -qam bad";
        home.run_agent("a", spoil).ok();
        let look = "git -C lib log -1 --format=%s; cat lib/file; ls nested";
        home.run(&["agent", "undo", "a"]).ok();
        assert_eq!(home.as_agent("a", look).ok(), "one\ngood\nfile");
        home.run(&["agent", "undo", "a"]).ok();
        assert_eq!(home.as_agent("a", look).ok(), "bad\nbad");
    }
}
