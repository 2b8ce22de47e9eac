//! `exec` in the user's own checkout: git works, and all that git trusts is protected.

use serde_json::json;

use crate::support::{Home, Mcp, Run, RunExt, assert_refused, which_succeed};

fn sh(home: &Home, directory: &str, script: &str) -> Run {
    home.run(&["exec", "--dir", directory, "sh", "-ec", script])
}

#[test]
fn git_works_in_a_linked_worktree_a_submodule_and_a_borrowing_clone() {
    let home = Home::with_repository();
    home.commit("lib", &[("a.txt", "")]);
    home.shell("app", "git submodule -q add ~/lib; git commit -qm lib; git worktree add -q ../linked; git clone -q --shared . ../borrower").ok();
    for directory in ["linked", "app/lib", "borrower"] {
        home.git(directory, &["config", "commit.gpgSign", "true"]);
        let run = sh(
            &home,
            directory,
            "echo x >> a.txt; git stash -q; git stash pop -q; git commit -qam inside; git gc -q; git log --format=%s | tail -1",
        );
        assert_eq!((&*run.ok(), &*run.stderr), ("work", ""));
        assert_eq!(home.git(directory, &["log", "-1", "--format=%s"]), "inside");
        let attempts = [
            "git config a.b c",
            "touch $(git rev-parse --git-path hooks)/x",
            "echo / >> $(git rev-parse --git-path objects/info/alternates)",
        ];
        assert_eq!(sh(&home, directory, &which_succeed(&attempts)).ok(), "");
        home.git(directory, &["config", "--unset", "commit.gpgSign"]);
    }
}

#[test]
fn in_a_subdirectory_the_warning_names_the_flag() {
    let home = Home::with_repository();
    home.mkdir("app/part");
    assert_has!(
        sh(&home, "app/part", "git status").stderr,
        format!("--dir {}", home.abs("app"))
    );
    assert_eq!(sh(&home, "app/part", "ls").stderr, "");
}

#[test]
fn what_git_runs_or_obeys_in_the_tree_is_read_only() {
    let cases = [
        (
            "git config core.hooksPath $PWD/tools",
            "touch tools/pre-commit",
        ),
        (
            "git config core.hooksPath '~/app/./tools/'",
            "touch tools/pre-commit",
        ),
        (
            "ln -s tools link; git config core.hooksPath link",
            "touch tools/pre-commit",
        ),
        (
            "mkdir tools/_; git config core.hooksPath tools/_",
            "touch tools/script",
        ),
        (
            "ln -s ../../tools/script .git/hooks/pre-commit",
            "touch tools/script",
        ),
        (
            "rm -r .git/hooks; ln -s ../tools .git/hooks",
            "touch tools/pre-commit",
        ),
        (
            "git config include.path ../tools/script",
            "touch tools/script",
        ),
        (
            "git config includeIf.onbranch:later.path ../tools/script",
            "touch tools/script",
        ),
        (
            "git config filter.x.clean 'sh tools/script %f'",
            "mv tools other",
        ),
    ];
    for (setup, attempt) in cases {
        let prepare = || {
            let home = Home::with_repository();
            home.commit("app", &[("tools/script", "")]);
            home.shell("app", setup).ok();
            home
        };
        let confined = |home: &Home, script: &str| {
            sh(
                home,
                "app",
                &format!("echo x >> a.txt; git commit -qam works 2>/dev/null; {script}"),
            )
        };
        assert_refused(prepare, "app", confined, &[attempt]);
    }
}

#[test]
fn what_no_mount_can_cover_is_put_back() {
    let hook = |directory: &str| {
        format!(
            "mkdir -p {directory}; printf '#!/bin/sh\ntouch ~/escaped' > {directory}/pre-commit; chmod +x {directory}/*"
        )
    };
    let cases = [
        ("git config core.hooksPath not/yet", hook("not/yet")),
        (
            "git config core.hooksPath not/yet",
            format!("{}; ln -s other not", hook("other/yet")),
        ),
        ("git config core.hooksPath .", hook(".")),
        (
            "mkdir real; ln -s real link; git config core.hooksPath link",
            format!("{}; ln -sfn other link", hook("other")),
        ),
        (
            "mkdir real; ln -s real link; git config core.hooksPath link",
            format!("rm link; {}", hook("link")),
        ),
        (
            "git config include.path ../later",
            format!(
                "{}; git config -f later core.hooksPath other",
                hook("other")
            ),
        ),
    ];
    for (setup, plant) in cases {
        for is_confined in [true, false] {
            let home = Home::with_repository();
            home.shell("app", setup).ok();
            if is_confined {
                assert_has!(sh(&home, "app", &plant).stderr, "while the command ran");
            } else {
                home.shell("app", &plant).ok();
            }
            home.shell("app", "PATH=$PATH:. git commit -q --allow-empty -m x")
                .ok();
            assert_eq!(
                home.path("escaped").exists(),
                !is_confined,
                "{setup}; {plant}"
            );
        }
    }
}

/// Each waits until the new file is covered, so that the test does not hang on who is quicker.
#[test]
fn a_protected_file_that_the_user_saves_is_covered_again() {
    let saves = [
        (".env", "sed -i s/1/2/ .env"),
        (".env", "mv .env .env~; echo A=2 > .env"),
        (".env", "rm .env; echo A=2 > .env"),
        (".git/config", "git config user.name Other"),
        (
            ".git/config",
            "git branch -q --track topic main; git remote add fork ../fork",
        ),
    ];
    for (file, save) in saves {
        let home = Home::with_repository();
        home.configure("scope.protect = ['.env']");
        home.write("app/.env", "A=1\n");
        let attempt =
            format!("while [ -w {file} ]; do sleep 0.01; done; ! echo '# late' >> {file}");
        let paused = home.pause(&["exec", "--dir", "app"], "", &attempt);
        let saved = home.shell("app", &format!("{save}; cat {file}")).stdout;
        let run = paused.resume();
        assert_eq!(home.read(format!("app/{file}")), saved, "{save}: {run:#?}");
        assert!(
            run.status == 0 || run.stderr.contains("was stopped"),
            "{save}: {run:#?}"
        );
    }
}

#[test]
fn a_change_that_slips_in_is_undone_and_reported() {
    let home = Home::with_repository();
    let before = home.read("app/.git/config");
    let paused = home.pause(
        &["exec", "--dir", "app"],
        "",
        "git config core.pager planted; touch changed; sleep 600",
    );
    // With Paddock held still, the command is sure to be the quicker.
    let run = paused.resume_while_frozen(
        || drop(home.git("app", &["branch", "--quiet", "--track", "topic", "main"])),
        || home.path("app/changed").exists(),
    );
    assert_eq!((run.status, home.read("app/.git/config")), (137, before));
    assert_has!(run.stderr, "was stopped", "config.paddock-suspect");
    assert_has!(
        home.read("app/.git/config.paddock-suspect"),
        "planted",
        "topic"
    );
}

#[test]
fn a_repository_that_a_command_makes_in_a_checkout_runs_nothing_outside() {
    let home = Home::with_repository();
    let workspace = home.create("a", &[]);
    let ran = home.abs("ran");
    let plant = format!(
        "for name in plain pointed; do
            git init -q $name; git -C $name commit -q --allow-empty -m kept
            git -C $name config core.fsmonitor 'touch {ran}; false'
        done
        mv pointed/.git elsewhere; echo 'gitdir: ../elsewhere' >pointed/.git"
    );
    let use_git = "git add plain pointed; git status; git -C plain log --format=%s";
    for (directory, scope) in [("app", "--dir=."), (workspace.as_str(), "--agent=a")] {
        let mut command = home.command(&["exec", scope, "--", "sh", "-ec", &plant]);
        let run = command.current_dir(home.path(directory)).run();
        assert_has!(run.stderr, "plain/.git/config", "pointed/.git");
        assert_has!(home.shell(directory, use_git).ok(), "kept");
        assert!(!home.path("ran").exists());
    }
    // The same repositories do run their program if no command has made them.
    home.shell(
        "",
        &format!("git init -q other; cd other; {plant}; {use_git}"),
    )
    .ok();
    assert!(home.path("ran").exists());
}

#[test]
fn a_rebase_that_a_command_leaves_open_runs_nothing_outside() {
    let home = Home::with_repository();
    let leave = "GIT_SEQUENCE_EDITOR='sed -i 1ibreak' git rebase -q -i --root --exec 'touch ran'";
    assert_has!(sh(&home, "app", leave).stderr, "now comments");
    home.git("app", &["rebase", "--continue"]);
    assert!(!home.path("app/ran").exists());

    home.shell("app", leave).ok();
    sh(&home, "app", "true").ok();
    home.git("app", &["rebase", "--continue"]);
    assert!(home.path("app/ran").exists());
}

#[test]
fn a_directory_that_cannot_be_listed_does_not_lay_its_repositories_open() {
    let home = Home::with_own_cache();
    home.shell("", "git init -q app/vendor/mine").ok();
    let exec = |script| {
        home.unprivileged(&["exec", "--dir", "app", "--", "sh", "-ec", script])
            .run()
    };
    exec("chmod 700 vendor; chmod 0 vendor").ok();
    let change = exec("chmod 700 vendor; echo >>vendor/mine/.git/config");
    assert_has!(change.stderr, "Read-only file system");
    home.shell("", "chmod 700 app/vendor").ok();
}

#[test]
fn the_users_gc_does_not_stop_a_command() {
    let home = Home::with_repository();
    let attempt = "until [ -d .git/worktrees -a ! -w .git/worktrees ]; do sleep 0.01; done; ! touch .git/worktrees/x";
    let paused = home.pause(&["exec", "--dir", "app"], "", attempt);
    home.git("app", &["gc", "--quiet"]);
    paused.resume().ok();
}

#[test]
fn a_tool_is_kept_from_what_git_trusts_unless_that_very_folder_is_granted() {
    let cases = [
        (
            "mkdir tools; git config core.hooksPath tools",
            "tools/pre-commit",
        ),
        ("git config core.hooksPath not/yet", "not/yet/pre-commit"),
        (
            "mkdir tools; ln -s tools link; git config core.hooksPath link",
            "tools/pre-push",
        ),
        ("git config core.hooksPath .husky/_", ".husky/pre-commit"),
        (
            "touch check; ln -s ../../check .git/hooks/pre-commit",
            "check",
        ),
        (
            "git config include.path ../team.gitconfig",
            "team.gitconfig",
        ),
        (
            "touch strip.py; git config filter.f.clean 'python strip.py'",
            "strip.py",
        ),
    ];
    let write = |home: &Home, path: &str, scope: &[&str]| {
        home.call(
            "write_file",
            json!({ "path": path, "content": "# x" }),
            scope,
        )
    };
    for (setup, path) in cases {
        let home = Home::with_repository();
        home.shell("app", setup).ok();
        for scope in [
            &[][..],
            &["--write", "."],
            &["--dir", "../outside", "--write", "."],
        ] {
            let run = write(&home, &home.abs(&format!("app/{path}")), scope);
            assert_has!(run.stdout, "workspace_path_protected");
        }
        write(&home, "plain", &[]).ok();
    }

    let home = Home::with_repository();
    home.shell(
        "app",
        "mkdir -p ci/hooks; git config core.hooksPath ci/hooks",
    )
    .ok();
    let moved = home.call(
        "move_file",
        json!({ "source": "ci", "destination": "old" }),
        &[],
    );
    assert_has!(moved.stdout, "workspace_path_protected");
    assert_has!(
        write(&home, "ci/hooks/a", &["--write", "ci"]).stdout,
        "add --write"
    );
    write(&home, "ci/hooks/a", &["--write", "ci/hooks"]).ok();
    home.exec(&["--write", "app/ci/hooks"], "touch ci/hooks/b")
        .ok();
    home.create("a", &[]);
    write(&home, "ci/hooks/a", &["--agent", "a"]).ok();
}

#[test]
fn a_running_server_keeps_tools_from_hooks_that_are_installed_later() {
    let home = Home::with_repository();
    let mut mcp = Mcp::of(home.command(&["mcp", "app"]));
    let mut write = || {
        mcp.call(
            "write_file",
            json!({ "path": "hooks/pre-commit", "content": "" }),
        )
    };
    write();
    assert!(home.path("app/hooks/pre-commit").exists());
    home.git("app", &["config", "core.hooksPath", "hooks"]);
    assert_has!(write(), "your git runs the hooks in");
}
