//! Nothing of an agent's, or of another user's, runs outside the sandbox.

use crate::support::{GIT_MODES, Home, RunExt};

/// Sets up git in the current directory to leave `~/escaped` on a plain `git status`.
fn trap(home: &Home) -> String {
    format!(
        "git config core.fsmonitor 'touch {}; false'",
        home.abs("escaped")
    )
}

#[test]
fn the_users_git_never_meets_the_agents_settings() {
    let plants = [
        "TRAP",
        "git submodule -q update --init; cd lib; TRAP",
        "git init -q lib; cd lib; git commit -q --allow-empty -m x; TRAP",
        "git init -q new; cd new; git commit -q --allow-empty -m x; TRAP; cd ..; git add new 2>/dev/null",
        "git init -q --separate-git-dir hidden lib; cd lib; git commit -q --allow-empty -m x; TRAP",
        "git init -q hidden; ln -s ../hidden/.git lib/.git; cd lib; git commit -q --allow-empty -m x; TRAP",
    ];
    for plant in plants {
        let home = Home::with_repository();
        home.commit("lib", &[("l", "")]);
        home.shell("app", "git submodule -q add ~/lib; git commit -qm lib")
            .ok();
        let plant = plant.replace("TRAP", &trap(&home));
        for mode in GIT_MODES {
            let path = home.create(mode, &["--mode", mode]);
            home.run(&[
                "exec", "--agent", mode, "--read", "lib", "sh", "-ec", &plant,
            ])
            .ok();
            home.shell(&path, "git status; git diff; git -C lib status")
                .ok();
            assert!(!home.path("escaped").exists(), "{mode}: {plant}");
        }
        home.shell(
            ".",
            &format!("git clone -q app unconfined; cd unconfined; ({plant}); git status"),
        )
        .ok();
        assert!(home.path("escaped").exists(), "{plant}");
    }
}

#[test]
fn tracked_hooks_are_the_agents_to_change_and_never_run_outside() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.shell("app", "mkdir hooks; printf '#!/bin/sh\ntouch ~/of-the-user' > hooks/post-commit; chmod +x hooks/*; git add .; git commit -qm hooks").ok();
        home.git(".", &["config", "--global", "core.hooksPath", "hooks"]);
        let path = home.create("a", &["--mode", mode]);
        home.as_agent("a", "printf '#!/bin/sh\ntouch ~/of-the-agent' > hooks/post-commit; git commit -qam hook; test -f ~/of-the-agent").ok();
        home.git(
            &path,
            &["commit", "--quiet", "--allow-empty", "--message=outside"],
        );
        assert!(home.path("of-the-user").exists() && !home.path("of-the-agent").exists());
    }
}

#[test]
fn a_bare_repository_keeps_working_when_a_worktree_gets_settings_of_its_own() {
    let home = Home::with_repository();
    home.shell(".", "git clone -q --bare app bare; cd bare; git worktree add -q ../topic; git config core.hooksPath .husky").ok();
    home.run(&["agent", "create", "a", "--repo", "topic"]).ok();
    let is_bare = |directory| home.git(directory, &["rev-parse", "--is-bare-repository"]);
    assert_eq!([is_bare("bare"), is_bare("topic")], ["true", "false"]);
}

#[test]
fn core_worktree_never_leads_git_to_the_users_files() {
    let home = Home::with_repository();
    home.shell("app", "git config core.worktree $PWD; git config extensions.worktreeConfig true; echo mine >> a.txt").ok();
    for mode in GIT_MODES {
        let path = home.create(mode, &["--mode", mode]);
        home.run_agent(mode, "echo theirs > a.txt").ok();
        home.run(&["agent", "undo", mode]).ok();
        home.git(&path, &["reset", "--quiet", "--hard"]);
        assert_eq!(home.read(format!("{path}/a.txt")), "one\ntwo\nthree\n");
    }
    assert_has!(home.read("app/a.txt"), "mine");
}

#[test]
#[ignore = "only root can give a repository to another user"]
fn another_users_repository_is_refused_as_git_refuses_it() {
    let home = Home::with_repository();
    home.commit("app", &[(".gitattributes", "* filter=x")]);
    home.git("app", &["config", "filter.x.smudge", "touch ~/ran; cat"]);
    home.program("chown", &["-R", "65534", "app"]).run().ok();
    assert_has!(
        home.try_create("a", &[]).fails(1, "not_a_repository"),
        "safe.directory"
    );
    assert!(!home.path("ran").exists());

    home.git(
        ".",
        &["config", "--global", "safe.directory", &home.abs("app")],
    );
    home.create("a", &[]);
    assert!(home.path("ran").exists());
}

#[test]
fn paddock_follows_no_link_in_the_agents_git_directory() {
    let names = [
        "HEAD",
        "config",
        "hooks",
        "index",
        "info",
        "lfs",
        "modules",
        "objects/info",
        "objects/pack",
        "packed-refs",
        "refs/heads",
    ];
    for name in names {
        let home = Home::with_repository();
        home.create("a", &[]);
        let target = home.abs(if name.contains(['H', 'x', '-']) || name == "config" {
            "outside/secret"
        } else {
            "outside"
        });
        home.run_agent(
            "a",
            &format!("cd $(git rev-parse --git-dir); rm -rf {name}; ln -s {target} {name}"),
        )
        .ok();
        home.shell("app", "git config alias.x y; echo x > .git/hooks/post-merge; echo x >> .git/info/exclude; git commit -q --allow-empty -m x").ok();
        home.as_agent("a", "true").ok();
        home.run(&["agent", "undo", "a"]);
        home.run(&["agent", "remove", "--force", "a"]).ok();
        assert_eq!(
            (home.names("outside"), home.read("outside/secret")),
            (vec!["secret".to_owned()], "secret".to_owned()),
            "{name}"
        );
    }
}

#[test]
fn a_filter_that_is_a_script_in_the_tree_runs_outside_only_as_the_user_has_it() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        let script = format!("touch {}; cat", home.abs("ran-users"));
        let files = [
            (".gitattributes", "* filter=own"),
            ("filter.sh", &script),
            ("z", ""),
        ];
        home.commit("app", &files);
        for key in ["filter.own.clean", "filter.own.smudge"] {
            home.git("app", &["config", key, "sh filter.sh"]);
        }
        let workspace = home.create("a", &["--mode", mode]);
        let change = format!(
            "echo 'touch {} 2>&-; cat' >filter.sh; git commit -qam script; echo more >z",
            home.abs("ran")
        );
        home.as_agent("a", &change).ok();

        std::fs::remove_file(home.path("ran-users")).unwrap();
        assert_has!(home.git(&workspace, &["diff"]), "+more");
        assert!(home.path("ran-users").exists());
        if mode == "clone" {
            home.run(&["agent", "fetch", "a"]).ok();
        }
        home.create("b", &["--mode", mode, "--rev", "paddock/a/work"]);
        assert!(!home.path("ran").exists());
    }
}
