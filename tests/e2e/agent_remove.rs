//! `agent diff`, `fetch`, `remove`, `gc`, and the guard: no work is ever lost.

use std::{collections::BTreeMap, fs, process::Stdio};

use paddock_agents::{Agents, CreateRequest};
use paddock_repos::{Overrides, Repos};
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{GIT_MODES, Home, Mcp, RunExt, kill_at_each_step, wait_until};

const ALL_KINDS_OF_WORK: &str = "echo committed > c; git add c; git commit -qm work; echo staged > s; git add s; echo unstaged >> a.txt; echo untracked > u";

#[test]
fn diff_shows_every_kind_of_work_and_changes_nothing() {
    let home = Home::with_repository();
    for mode in GIT_MODES {
        let path = home.create(mode, &["--mode", mode]);
        home.as_agent(
            mode,
            &format!("{ALL_KINDS_OF_WORK}; echo ignored > x.local"),
        )
        .ok();
        let patch = home.run(&["agent", "diff", mode]).ok();
        assert_eq!(
            patch
                .lines()
                .filter(|line| line.starts_with('+') && !line.starts_with("++"))
                .collect::<Vec<_>>(),
            ["+unstaged", "+committed", "+staged", "+untracked"]
        );
        assert_eq!(
            home.git(&path, &["status", "--short"]),
            " M a.txt\nA  s\n?? u"
        );
    }
    home.write(
        format!("{}/note", home.create("plain", &["--mode", "directory"])),
        "text\n",
    );
    assert_has!(
        home.run(&["agent", "diff", "plain"]).ok(),
        "+++ b/note",
        "+text"
    );
}

#[test]
fn an_untouched_agent_goes_without_a_trace() {
    let home = Home::with_repository();
    home.git("app", &["tag", "--annotate", "--message=one", "v1"]);
    for mode in ["directory", "git-worktree", "clone"] {
        home.create("a", &["--mode", mode]);
        home.as_agent("a", "touch /tmp/scratch").ok();
        home.git("app", &["gc", "--quiet"]);
        home.run(&["agent", "remove", "a"]).ok();
        assert_eq!(home.traces(), [""; 0]);
    }
    assert_eq!(home.events("agent_removed").len(), 3);
    home.run(&["agent", "remove", "--json", "a"])
        .fails(1, "agent_not_found");
}

#[test]
fn each_kind_of_work_holds_an_agent_back() {
    let home = Home::with_repository();
    home.write("app/.worktreeinclude", "env.local");
    home.write("app/env.local", "");
    let everywhere = [
        "touch untracked",
        "echo x >> a.txt",
        "echo x >> a.txt; git add a.txt; git show HEAD:a.txt > a.txt",
        "git commit -q --allow-empty -m x",
        "git checkout -q --detach; git commit -q --allow-empty -m detached",
        "git update-index --assume-unchanged a.txt; echo x >> a.txt",
        "echo x >> env.local",
        "echo x >> a.txt; git stash -q",
        "git switch -qc side; git commit -q --allow-empty -m x; git switch -q -",
        "git tag --annotate --message=notes v2",
        "git init -q inner",
    ];
    let cases = GIT_MODES
        .iter()
        .flat_map(|mode| everywhere.map(|script| (*mode, script)));
    for (number, (mode, script)) in cases
        .chain([("directory", "mkdir d; touch d/f")])
        .enumerate()
    {
        let name = number.to_string();
        home.create(&name, &["--mode", mode]);
        home.as_agent(&name, script).ok();
        assert_has!(
            home.run(&["agent", "remove", "--json", &name])
                .fails(3, "agent_has_work"),
            "--force"
        );
    }
}

#[test]
fn commits_count_as_saved_once_they_are_fetched_or_merged() {
    let home = Home::with_repository();
    for mode in GIT_MODES {
        home.create(mode, &["--mode", mode]);
        home.as_agent(
            mode,
            &format!("touch {mode}; git add .; git commit -qm {mode}"),
        )
        .ok();
    }
    let branch = home.run(&["agent", "fetch", "clone"]).ok();
    home.git("app", &["merge", "--quiet", "paddock/git-worktree/work"]);
    GIT_MODES
        .iter()
        .for_each(|mode| drop(home.run(&["agent", "remove", mode]).ok()));
    assert_eq!(
        home.git("app", &["log", "-1", "--format=%s", &branch]),
        "clone"
    );
}

#[test]
fn force_saves_the_work_and_says_where() {
    let home = Home::with_repository();
    for mode in GIT_MODES {
        home.create("a", &["--mode", mode]);
        home.as_agent(
            "a",
            &format!("{ALL_KINDS_OF_WORK}; rm s; echo ignored > x.local"),
        )
        .ok();
        let saved = home
            .run(&["agent", "remove", "--force", "--json", "a"])
            .json()["saved"]
            .take();
        let directory = saved["directory"].as_str().unwrap();
        assert_eq!(
            ["u", "x.local"].map(|name| home.read(format!("{directory}/{name}"))),
            ["untracked\n", "ignored\n"]
        );
        let (repository, commits, staged) = match mode {
            "clone" => (directory, "HEAD", ""),
            _ => (
                "app",
                saved["branches"][0].as_str().unwrap(),
                saved["branches"][1].as_str().unwrap(),
            ),
        };
        assert_eq!(
            home.git(
                repository,
                &["show", &format!("{commits}:c"), &format!("{staged}:s")]
            ),
            "committed\nstaged"
        );
        assert_eq!(home.traces(), [""; 0]);
    }
}

#[test]
fn an_agent_in_use_stays_even_with_force() {
    let home = Home::with_repository();
    home.create("a", &[]);
    let mcp = Mcp::start(&home, &["--agent", "a"]);
    assert_eq!(home.agents("state"), ["in_use"]);
    home.run(&["agent", "remove", "--force", "--json", "a"])
        .fails(3, "agent_in_use");
    drop(mcp);
    home.run(&["agent", "remove", "a"]).ok();
}

#[test]
fn gc_takes_only_the_expired_agents_that_hold_no_work() {
    let home = Home::with_repository();
    home.configure("[[plugins.roles.role]]\nname = 'old-*'\nexpire_after = '0s'\n[[plugins.roles.role]]\nexpire_after = '1d'");
    let [_, busy, _] = ["old-idle", "old-busy", "young"].map(|name| home.create(name, &[]));
    home.write(format!("{busy}/work"), "");
    let run = home.run(&["agent", "gc"]);
    assert_eq!(
        (run.ok(), home.agents("state")),
        (
            "Removed old-idle".into(),
            vec!["expired".into(), "ready".into()]
        )
    );
    assert_has!(run.stderr, "old-busy", "changes to work");
}

#[test]
fn nothing_planted_in_a_workspace_runs_outside_the_sandbox() {
    let home = Home::with_repository();
    let payload = format!("touch {}; cat", home.abs("escaped"));
    for mode in GIT_MODES {
        let path = home.create(mode, &["--mode", mode]);
        // More than a confined agent could do: its own `.git`, with every setting that runs a command.
        let _ = fs::remove_file(format!("{path}/.git"));
        home.commit(&path, &[(".gitattributes", "* filter=x diff=x")]);
        for key in [
            "core.fsmonitor",
            "filter.x.clean",
            "diff.x.textconv",
            "diff.external",
            "uploadpack.packObjectsHook",
        ] {
            home.git(&path, &["config", key, &payload]);
        }
        home.write(format!("{path}/a.txt"), "ONE\nTWO\nTHREE\n");
        assert_has!(home.run(&["agent", "diff", mode]).ok(), "+ONE");
        home.run(&["agent", "fetch", mode]).ok();
        home.run(&["agent", "remove", "--json", mode])
            .fails(3, "agent_has_work");
        home.run(&["agent", "remove", "--force", mode]).ok();
    }
    assert!(!home.path("escaped").exists());
}

#[test]
fn a_branch_made_to_point_at_main_does_not_take_main_with_it() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent(
        "a",
        "git symbolic-ref refs/heads/paddock/a/trap refs/heads/main",
    )
    .ok();
    home.run(&["agent", "remove", "--force", "a"]).ok();
    assert_eq!(
        home.git("app", &["for-each-ref", "--format=%(refname)"]),
        "refs/heads/main"
    );
}

#[test]
fn the_guard_cleans_up_unless_there_is_work_or_it_is_kept() {
    let home = Home::with_project();
    let agents = Agents::new(Repos::new(home.runtime(), &Overrides::default()).unwrap());
    let guard = |name| agents.create_guarded(&CreateRequest::new(name)).unwrap();
    let mut metadata = BTreeMap::<String, String>::new();
    guard("idle").put_path_in(&mut metadata);
    fs::write(guard("busy").path().join("work"), "").unwrap();
    guard("kept").keep();
    drop(guard("kept"));
    assert_eq!(home.agents("name"), ["busy", "kept"]);
    assert_eq!(
        metadata["workspace"],
        home.abs(".local/share/paddock/workspaces/idle")
    );
}

#[test]
fn an_ephemeral_agent_goes_after_its_command_and_on_ctrl_c() {
    let home = Home::with_repository();
    let run = |script| {
        home.command(&[
            "agent",
            "run",
            "a",
            "--repo",
            "app",
            "--ephemeral",
            "--",
            "sh",
            "-c",
            script,
        ])
    };
    assert_eq!((run("exit 7").run().status, home.traces()), (7, vec![]));

    let mut child = run("touch /tmp/started; exec sleep 600")
        .stdin(Stdio::null())
        .spawn()
        .unwrap();
    wait_until(|| {
        home.path(".local/share/paddock/playgrounds/a/started")
            .exists()
    });
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    assert_eq!(
        (child.wait().unwrap().code(), home.traces()),
        (Some(130), vec![])
    );

    assert_has!(run("touch work").run().stderr, "kept", "changes to work");
}

#[test]
fn a_create_that_is_killed_at_any_step_is_healed() {
    for mode in GIT_MODES {
        let kills = kill_at_each_step(
            Home::with_repository,
            &["agent", "create", "a", "--repo", "app", "--mode", mode],
            |home| {
                let path = home.create("a", &["--mode", mode]);
                assert_eq!(
                    home.git(path, &["status", "--short", "--branch"]),
                    "## paddock/a/work"
                );
                home.run(&["agent", "remove", "a"]).ok();
                assert_eq!(home.traces(), [""; 0]);
            },
        );
        assert!(kills >= 7, "{kills}");
    }
}

#[test]
fn a_forced_remove_that_is_killed_at_any_step_loses_no_work() {
    for mode in GIT_MODES {
        let prepare = || {
            let home = Home::with_repository();
            let path = home.create("a", &["--mode", mode]);
            home.commit(&path, &[("c", "committed")]);
            home.write(format!("{path}/u"), "untracked");
            home
        };
        let kills = kill_at_each_step(prepare, &["agent", "remove", "--force", "a"], |home| {
            home.run(&["agent", "remove", "--force", "a"]);
            assert_eq!(home.agents("name"), [""; 0]);
            let saved = ".local/share/paddock/workspaces/.saved";
            let saved = format!("{saved}/{}", home.names(saved)[0]);
            assert_eq!(home.read(format!("{saved}/u")), "untracked");
            assert_has!(
                home.git(
                    if mode == "clone" { &saved } else { "app" },
                    &["log", "--all", "--patch"]
                ),
                "+committed"
            );
        });
        assert!(kills >= 7, "{kills}");
    }
}

#[test]
fn work_that_the_users_branch_took_in_any_way_counts_as_saved() {
    let ways = [
        "git merge -q --squash $branch; git commit -qm squashed",
        "git merge -q --squash $branch; git commit -qm squashed; echo later > b; git commit -qam later",
        "git cherry-pick $branch~ $branch",
    ];
    for (mode, way) in GIT_MODES
        .iter()
        .flat_map(|mode| ways.map(|way| (mode, way)))
    {
        let home = Home::with_repository();
        home.create("a", &["--mode", mode]);
        home.as_agent(
            "a",
            "for name in b c; do echo $name > $name; git add .; git commit -qm $name; done",
        )
        .ok();
        home.commit("app", &[("other", "")]);
        // The branch that the fetch has made would keep the commits by itself.
        let forget = if *mode == "clone" {
            "git branch -qD $branch"
        } else {
            ""
        };
        home.shell(
            "app",
            &format!("branch=$(paddock agent fetch a); git cherry-pick $branch~; {forget}"),
        )
        .ok();
        home.run(&["agent", "remove", "--json", "a"])
            .fails(3, "agent_has_work");

        home.shell(
            "app",
            &format!("git reset -q --hard HEAD~; branch=$(paddock agent fetch a); {way}; {forget}"),
        )
        .ok();
        home.run(&["agent", "remove", "a"]).ok();
    }
}

#[test]
fn a_base_that_only_another_agent_held_is_work_and_one_that_the_user_dropped_is_not() {
    let home = Home::with_repository();
    home.create("author", &[]);
    home.as_agent("author", "touch b; git add b; git commit -qm b")
        .ok();
    home.create("review", &["--rev", "paddock/author/work"]);
    home.run(&["agent", "remove", "author"]).ok();
    home.run(&["agent", "remove", "--json", "review"])
        .fails(3, "agent_has_work");

    home.commit("app", &[("draft", "")]);
    home.create("idle", &[]);
    home.git("app", &["reset", "--quiet", "--hard", "HEAD~"]);
    home.run(&["agent", "remove", "idle"]).ok();
}

#[test]
fn a_branch_that_the_user_has_taken_up_is_never_moved_or_deleted() {
    let home = Home::with_repository();
    let path = home.create("a", &[]);
    home.as_agent("a", "git branch side").ok();
    home.git("app", &["switch", "--quiet", "paddock/a/side"]);
    let side = home.git("app", &["rev-parse", "HEAD"]);
    home.as_agent(
        "a",
        "git switch -q side; git commit -q --allow-empty -m moved; git switch -q -",
    )
    .ok();
    assert_eq!(home.git("app", &["rev-parse", "HEAD"]), side);
    assert_eq!(
        home.git("app", &["log", "-1", "--format=%s", "paddock/a/side-2"]),
        "moved"
    );

    home.commit(&path, &[("by-the-user", "")]);
    home.run(&["agent", "remove", "--force", "a"]).ok();
    assert_eq!(
        home.git(
            "app",
            &["branch", "--list", "--format=%(refname:short)", "paddock/*"]
        ),
        "paddock/a/side\npaddock/a/work"
    );

    assert_eq!(
        home.try_create("a", &[]).json()["branch"],
        "paddock/a/work-2"
    );
    home.as_agent("a", "git branch -qD paddock/a/work").ok();
    home.run(&["agent", "remove", "a"]).ok();
    home.git("app", &["cat-file", "-e", "paddock/a/work:by-the-user"]);
}

#[test]
fn fetch_brings_all_that_holds_a_clone_back() {
    let home = Home::with_repository();
    home.create("a", &["--mode", "clone"]);
    let script = "git switch -qc side; touch b; git add b; git commit -qm b; git tag -am notes v1; git switch -q -; touch c; git stash -qu";
    home.as_agent("a", script).ok();
    home.run(&["agent", "remove", "--json", "a"])
        .fails(3, "agent_has_work");
    assert_eq!(home.run(&["agent", "fetch", "a"]).ok(), "paddock/a/work");
    home.run(&["agent", "remove", "a"]).ok();
    assert_has!(
        home.refs(),
        "heads/paddock/a/side",
        "heads/paddock/a/stash-",
        "tags/paddock/a/v1"
    );
}

#[test]
fn a_killed_ephemeral_agent_goes_with_the_next_command_unless_it_holds_work() {
    let home = Home::with_repository();
    for (name, work) in [("busy", "touch work"), ("idle", "true")] {
        let script = format!("{work}; touch /tmp/started; exec sleep 600");
        let mut child = home
            .command(&[
                "agent",
                "run",
                name,
                "--repo",
                "app",
                "--ephemeral",
                "--",
                "sh",
                "-c",
                &script,
            ])
            .spawn()
            .unwrap();
        wait_until(|| {
            home.path(format!(".local/share/paddock/playgrounds/{name}/started"))
                .exists()
        });
        assert!(home.agents("name").contains(&name.into()));
        child.kill().unwrap();
        child.wait().unwrap();
    }
    assert_eq!(home.agents("name"), ["busy"]);
}

#[test]
fn a_commit_in_a_detached_worktree_of_the_agents_own_is_work() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.create("a", &["--mode", mode]);
        let work = "git worktree add -q --detach /tmp/side; cd /tmp/side
            echo work >file; git add file; git commit -qm work";
        home.as_agent("a", work).ok();
        home.run(&["agent", "remove", "a", "--json"])
            .fails(3, "agent_has_work");
        home.as_agent("a", "git worktree remove /tmp/side").ok();
        home.run(&["agent", "remove", "a"]).ok();
    }
}
