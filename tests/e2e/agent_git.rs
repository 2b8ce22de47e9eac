//! Inside an agent, git is just git, and its work follows it out.

use std::{env, fs};

use crate::support::{GIT_MODES, Home, RunExt, wait_until};

#[test]
fn everyday_commands_work_in_both_modes() {
    let script = "
        echo mine >> a.txt; git stash -q; git diff --quiet; git stash pop -q; git commit -qam mine
        git switch -qc fix/typo; git branch -m renamed; git tag v1; git tag -d v1; git tag v1/x
        git config user.name Bot; git config --global core.abbrev 9; git config rerere.enabled true
        git switch -qc other HEAD~; echo theirs >> a.txt; git commit -qam theirs
        ! git merge -q renamed; echo both > a.txt; git commit -qam merged; git reset -q --hard HEAD~
        git merge -q renamed || true; grep -qx both a.txt; git commit -qam merged
        git gc -q --prune=now; git fsck --no-dangling; git worktree add -q /tmp/second; git worktree remove /tmp/second";
    for mode in GIT_MODES {
        let home = Home::with_repository();
        let path = home.create("a", &["--mode", mode]);
        assert!(!home.as_agent("a", script).ok().contains("error"));
        assert_eq!(
            home.as_agent("a", "git config user.name; git branch --show-current")
                .ok(),
            "Bot\nother"
        );
        assert_eq!(
            home.shell(
                &path,
                "git status --short; git log -1 --format=%s; git config user.name"
            )
            .ok(),
            "merged\nDev"
        );
    }
}

#[test]
fn only_refs_under_the_agents_name_ever_change() {
    let home = Home::with_repository();
    home.shell(
        "app",
        "git tag v1; git branch old; echo x >> a.txt; git stash -q",
    )
    .ok();
    let snapshot = || {
        home.shell(
            "app",
            "git for-each-ref | grep -v paddock/a/; git config --list; git stash list",
        )
        .ok()
    };
    let before = snapshot();
    home.create("a", &[]);
    let script = "
        test -z \"$(git stash list)\"; git commit -q --allow-empty -m x
        git branch -f main; git branch -qD old; git tag -f v1; git branch work; git branch work-x/y; git notes add -m note
        git replace HEAD~ HEAD; git config core.fsmonitor false";
    home.as_agent("a", script).ok();
    assert_eq!(snapshot(), before);
    assert_has!(
        home.refs(),
        "heads/paddock/a/main heads/paddock/a/work heads/paddock/a/work-2 heads/paddock/a/work-x/y",
        "paddock/a/notes/commits",
        "paddock/a/tags/v1"
    );

    home.as_agent("a", "git branch -qD work work-x/y").ok();
    assert!(!home.refs().contains("work-"));
}

#[test]
fn the_users_refs_are_refreshed_until_the_agent_takes_one_over() {
    let home = Home::with_repository();
    home.git("app", &["branch", "topic"]);
    home.create("a", &[]);
    home.as_agent("a", "git switch -q main").ok();
    home.shell("app", "git commit -q --allow-empty -m newer; git branch -qD topic; git branch topic/two; git tag v2").ok();
    let look = "git log -1 --format=%s main; git branch --list --format='%(refname:short)' 'topic*'; git tag";
    assert_eq!(
        home.as_agent("a", &format!("{look}; git switch -q -")).ok(),
        "work\ntopic/two\nv2"
    );
    assert_eq!(home.as_agent("a", look).ok(), "newer\ntopic/two\nv2");
    assert!(!home.refs().contains("paddock/a/main"));
}

#[test]
fn commits_follow_while_the_command_runs_and_after_a_kill() {
    let home = Home::with_repository();
    let path = home.create("a", &[]);
    let newest = || home.git("app", &["log", "-1", "--format=%s", "paddock/a/work"]);
    let paused = home.pause(
        &["exec", "--agent", "a"],
        "touch b; git add b; git commit -qm early",
        "",
    );
    wait_until(|| newest() == "early");
    drop(paused);

    // As if the command had committed just before Paddock was killed.
    let inner = home.abs(".local/share/paddock/agents/a/git");
    home.shell(
        &path,
        &format!("git --git-dir {inner} commit -q --allow-empty -m late"),
    )
    .ok();
    assert_eq!(newest(), "early");
    home.create("another", &[]);
    assert_eq!(
        (newest(), home.git(&path, &["status", "--short"])),
        ("late".to_owned(), String::new())
    );
}

#[test]
fn what_the_user_does_in_the_workspace_comes_inside() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        let path = home.create("a", &["--mode", mode]);
        home.as_agent("a", "git commit -q --allow-empty -m inside")
            .ok();
        home.shell(
            &path,
            "git commit -q --allow-empty -m outside; touch staged; git add staged",
        )
        .ok();
        assert_eq!(
            home.as_agent("a", "git log -2 --format=%s; git status --short")
                .ok(),
            "outside\ninside\nA  staged"
        );

        home.git(&path, &["switch", "--quiet", "--create", "mine"]);
        assert_eq!(
            home.as_agent("a", "git branch --show-current; git commit -qm on-mine")
                .ok(),
            "mine"
        );
        assert_eq!(
            home.shell(&path, "git log -1 --format=%s; git status --short")
                .ok(),
            "on-mine"
        );
        if mode == "git-worktree" {
            assert_eq!(
                home.git("app", &["log", "-1", "--format=%s", "mine"]),
                "outside"
            );
        }
    }
}

#[test]
fn if_both_sides_moved_both_are_kept() {
    let home = Home::with_repository();
    let path = home.create("a", &[]);
    home.as_agent("a", "true").ok();
    let work = |git: &str, name: &str| {
        format!(
            "touch {name} {name}-staged; {git} add {name}; {git} commit -qm {name}; {git} add {name}-staged"
        )
    };
    home.shell(
        &path,
        &work(
            &format!(
                "git --git-dir {}",
                home.abs(".local/share/paddock/agents/a/git")
            ),
            "inside",
        ),
    )
    .ok();
    home.shell(&path, &work("git", "outside")).ok();

    assert_has!(
        home.as_agent("a", "true").stderr,
        "work-outside",
        "staged-outside"
    );
    for file in [
        "paddock/a/work:inside",
        ":inside-staged",
        "paddock/a/work-outside:outside",
        "paddock/a/staged-outside:outside-staged",
    ] {
        home.git(&path, &["cat-file", "-e", file]);
    }
}

#[test]
fn an_agent_that_wipes_its_git_directory_loses_nothing() {
    let wipes = [
        "rm -rf $git/* || true",
        "rm -rf $git/objects",
        "rm $git/index $git/config",
        "echo x > $git/HEAD",
        "git update-ref -d HEAD",
    ];
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.create("a", &["--mode", mode]);
        home.as_agent("a", "touch b; git add b; git commit -qm kept")
            .ok();
        for wipe in wipes {
            home.as_agent(
                "a",
                &format!("git=$(git rev-parse --absolute-git-dir); {wipe}"),
            )
            .ok();
            assert_eq!(
                home.as_agent("a", "git status --short; git log --format=%s")
                    .ok(),
                "kept\nwork",
                "{mode}: {wipe}"
            );
        }
        home.git("app", &["fsck", "--no-dangling"]);
    }
}

#[test]
fn borrowed_objects_outlast_the_users_gc() {
    let home = Home::with_repository();
    home.shell(
        "app",
        "git switch -qc topic; echo old > b; git add b; git commit -qm topic; git switch -q main",
    )
    .ok();
    home.create("a", &[]);
    home.as_agent(
        "a",
        "git tag mark topic; git checkout topic -- b; git stash -q",
    )
    .ok();
    home.shell(
        "app",
        "git branch -qD topic; git reflog expire --expire=now --all; git gc -q --prune=now",
    )
    .ok();
    assert_eq!(
        home.as_agent("a", "git show mark:b; git stash pop -q; cat b")
            .ok(),
        "old\nold"
    );
}

#[test]
fn malformed_objects_stay_out_with_each_git_on_this_machine() {
    let forge = "
        blob=$(echo x | git hash-object -w --stdin)
        tree=$(printf '100644 blob %s\t.git\n' $blob | git mktree)
        git branch bad $(git commit-tree -m bad $tree); git commit -q --allow-empty -m good; echo $tree";
    let path = env::var("PATH").unwrap();
    let mut gits: Vec<_> = env::split_paths(&path)
        .filter_map(|directory| directory.join("git").canonicalize().ok())
        .collect();
    gits.sort();
    gits.dedup();
    assert!(!gits.is_empty());
    for git in gits {
        let home = Home::with_repository();
        let path = format!("{}:{path}", git.parent().unwrap().display());
        let paddock = |args: &[&str]| home.command(args).env("PATH", &path).run();
        let run = paddock(&[
            "agent", "run", "a", "--repo", "app", "--", "sh", "-ec", forge,
        ]);
        assert_has!(run.stderr, "refs/heads/bad", "hasDotgit");
        assert_eq!(
            home.program("git", &["-C", "app", "cat-file", "-e", &run.ok()])
                .run()
                .status,
            1
        );
        assert_eq!(
            home.git("app", &["log", "-1", "--format=%s", "paddock/a/work"]),
            "good"
        );

        home.git("app", &["merge", "--quiet", "paddock/a/work"]);
        paddock(&["agent", "remove", "--json", "a"]).fails(3, "agent_has_work");
        let saved = paddock(&["agent", "remove", "--force", "--json", "a"]).json()["saved"].take();
        home.git(
            ".",
            &[
                "--git-dir",
                saved["git_directories"][0].as_str().unwrap(),
                "cat-file",
                "-e",
                "bad",
            ],
        );
        home.git("app", &["fsck", "--strict", "--no-dangling"]);
    }
}

#[test]
fn commands_and_inspection_agree_on_the_users_settings() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.write(".config/git/ignore", ".env\n");
        home.write("attributes", "*.up filter=upper\n");
        let settings = "
            git config --global core.attributesFile '~/attributes'; git config --global alias.st 'status --short'
            git config filter.upper.clean 'tr a-z A-Z'; git config filter.upper.smudge 'tr A-Z a-z'
            git config core.autocrlf true; git config core.safecrlf false; echo '*.tmp' >> .git/info/exclude
            echo text > b.up; git add .; git commit -qm up; git config commit.gpgSign true; git config --global tag.gpgSign true";
        home.shell("app", settings).ok();
        let path = home.create("a", &["--mode", mode]);
        assert_eq!(home.read(format!("{path}/b.up")), "text\r\n");
        assert_eq!(
            home.as_agent("a", "touch .env x.tmp a.txt b.up; git st")
                .ok(),
            ""
        );
        assert_eq!(home.run(&["agent", "diff", "a"]).ok(), "");

        home.git("app", &["config", "alias.later", "show HEAD:c.up"]);
        let script =
            "echo new > c.up; git add -A; git commit -qm c; git tag v1; git later; git ls-files";
        let run = home.run(&[
            "exec",
            "--agent",
            "a",
            "--env",
            "HOME=/tmp",
            "sh",
            "-ec",
            script,
        ]);
        assert_eq!(run.ok(), "NEW\n.gitignore\na.txt\nb.up\nc.up");
    }
}

#[test]
fn no_credential_is_anywhere_in_the_sandbox() {
    let home = Home::with_repository();
    let settings = "
        git remote add origin https://dev:s3cret@forge.test/app; git config http.extraHeader 'Authorization: s3cret'
        git config --global url.https://s3cret@forge.test/.insteadOf forge:; git config --global github.token s3cret";
    home.shell("app", settings).ok();
    let search = format!(
        "git config --list | grep s3cret; grep -rl s3cret {} ~; env | grep s3cret; true",
        home.abs("")
    );
    assert_has!(
        home.shell("app", &format!("set +e; {search}")).ok(),
        "app/.git/config"
    );
    for mode in GIT_MODES {
        home.create(mode, &["--mode", mode]);
        assert_eq!(home.as_agent(mode, &format!("set +e; {search}")).ok(), "");
    }
    assert_eq!(
        home.as_agent("git-worktree", "git remote get-url origin")
            .ok(),
        "https://forge.test/app"
    );
}

#[test]
fn the_repositorys_hooks_run_inside() {
    let layouts = [
        "printf '#!/bin/sh\nsh check\n' > .git/hooks/pre-commit; chmod +x .git/hooks/pre-commit",
        "mkdir -p .husky/_; echo '*' > .husky/_/.gitignore; git config core.hooksPath .husky/_
         printf '#!/bin/sh\nsh check\n' > .husky/_/pre-commit; chmod +x .husky/_/pre-commit",
    ];
    for (mode, layout) in GIT_MODES
        .iter()
        .flat_map(|mode| layouts.map(|layout| (mode, layout)))
    {
        let home = Home::with_repository();
        home.commit("app", &[("check", "echo refused; exit 1")]);
        home.create("a", &["--mode", mode]);
        home.shell("app", layout).ok();
        assert_has!(
            home.as_agent("a", "! git commit -q --allow-empty -m x")
                .stderr,
            "refused"
        );
        assert_eq!(
            home.as_agent(
                "a",
                "echo true > check; git commit -qam x; git status --short"
            )
            .ok(),
            ""
        );
    }
}

#[test]
fn fetch_and_pull_work_and_what_a_remote_has_is_no_work() {
    let home = Home::with_repository();
    home.shell(".", "git clone -q --bare app up/app.git; git -C app remote add origin ~/up/app.git; git clone -q up/app.git colleague").ok();
    home.create("a", &[]);
    home.create("b", &["--mode", "clone"]);
    home.shell(
        "colleague",
        "touch theirs; git add .; git commit -qm theirs; git push -q",
    )
    .ok();
    let script = "git pull -q origin main; test -f theirs; git commit -q --allow-empty -m x; git push -q origin HEAD:review";
    home.run(&["exec", "--agent", "a", "--write", "up", "sh", "-ec", script])
        .ok();
    assert!(!home.refs().contains(" remotes/"));
    home.run(&["agent", "remove", "a"]).ok();

    home.commit("app", &[("gained", "")]);
    home.as_agent(
        "b",
        "git pull -q origin main; test -f gained; ! git push origin HEAD:refs/heads/new",
    )
    .ok();
    home.run(&["agent", "remove", "b"]).ok();
}

#[test]
fn an_agent_of_the_first_release_carries_over_with_all_its_work() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        let path = home.create("a", &["--mode", mode]);
        // That release recorded no start, and its commands used the git directory that git finds outside.
        let record = ".local/share/paddock/agents/a/record.json";
        let mut fields: serde_json::Value = serde_json::from_str(&home.read(record)).unwrap();
        fields.as_object_mut().unwrap().remove("start").unwrap();
        home.write(record, fields.to_string());
        home.commit("app", &[("a.txt", "theirs\n")]);
        let stash = if mode == "clone" {
            "touch s; git stash -qu; git fetch -q origin main:main;"
        } else {
            ""
        };
        home.shell(&path, &format!("{stash} git branch paddock/a/side; echo ours > a.txt; git commit -qam ours; ! git rebase main")).ok();
        let log = home.git(
            &path,
            &[
                "rev-parse",
                "--path-format=absolute",
                "--git-path",
                "logs/HEAD",
            ],
        );
        fs::remove_file(&log).unwrap();
        home.link(&log, &home.abs("outside/secret"));

        let script = "echo both > a.txt; git add a.txt; GIT_EDITOR=true git rebase --continue >&2; git branch --show-current; git rev-parse -q --verify paddock/a/side >&2";
        assert_eq!(home.as_agent("a", script).ok(), "paddock/a/work");
        assert_eq!(home.read("outside/secret"), "secret");
        if mode == "clone" {
            home.as_agent("a", "git stash pop -q; test -f s").ok();
        }
        assert_eq!(
            home.run(&["agent", "merge", "--json", "a"]).json()["removed"],
            true
        );
        assert_eq!(home.read("app/a.txt"), "both\n");
    }
}
