//! `agent merge`.

use serde_json::json;

use crate::support::{GIT_MODES, Home, Run, on_terminal};

fn merge(home: &Home, flags: &[&str]) -> Run {
    home.run(&[&["agent", "merge", "--json", "a"], flags].concat())
}

/// An agent with two commits and an untracked file, and a `main` that has moved on.
fn home_with_work(mode: &str) -> Home {
    let home = Home::with_repository();
    home.create("a", &["--mode", mode]);
    home.as_agent(
        "a",
        "for name in b c; do echo $name > $name; git add .; git commit -qm $name; done; echo d > d",
    )
    .ok();
    home.shell(
        "app",
        "echo theirs > other; git add .; git commit -qm other",
    )
    .ok();
    home
}

#[test]
fn the_work_is_committed_rebased_checked_and_brought_home_with_no_hook() {
    for mode in GIT_MODES {
        let home = home_with_work(mode);
        let hooks = "for hook in post-merge reference-transaction post-index-change; do printf '#!/bin/sh\ntouch ~/ran' > .git/hooks/$hook; done";
        home.shell("app", &format!("echo mine >> a.txt; git config branch.main.mergeOptions --squash; {hooks}; chmod +x .git/hooks/*")).ok();
        let check = format!(
            "test -f other -a -f d; ! ls {}; echo said",
            home.abs("outside")
        );
        let merged = merge(&home, &["-m", "$(id) -d", "--check", &check]).json();
        assert!(!home.path("ran").exists());
        assert_eq!(
            json!([merged["branch"], merged["commits"], merged["removed"]]),
            json!(["main", 3, true])
        );
        assert_eq!(
            home.shell("app", "git log --format=%s; git status --short")
                .ok(),
            "$(id) -d\nc\nb\nother\nwork\n M a.txt"
        );
        assert_eq!(home.traces(), [""; 0]);
    }
}

#[test]
fn a_squash_makes_one_commit_and_a_kept_agent_goes_on() {
    for mode in GIT_MODES {
        let home = home_with_work(mode);
        home.git("app", &["switch", "--quiet", "--create", "elsewhere"]);
        assert_eq!(
            merge(&home, &["--squash", "--keep"]).json()["removed"],
            false
        );
        assert_eq!(
            home.git("app", &["show", "--format=%B", "--name-only", "main"]),
            "b\n\n- c\n\n\nb\nc\nd"
        );
        assert_eq!(home.run(&["agent", "diff", "a"]).ok(), "");

        home.as_agent("a", "touch e; git stash -qu; touch f").ok();
        let run = merge(&home, &[]);
        assert_eq!(
            json!([run.json()["commits"], run.json()["removed"]]),
            json!([1, false])
        );
        assert_has!(run.stderr, "the agent is kept", "the stash");
    }
}

#[test]
fn a_failure_changes_neither_side_and_says_what_to_do() {
    let refuse =
        "printf '#!/bin/sh\nexit 1' > .git/hooks/pre-commit; chmod +x .git/hooks/pre-commit";
    let cases = [
        (
            "echo theirs > b; git add b; git commit -qm b",
            "true",
            "merge_conflict",
            "in b; run `git ",
        ),
        ("true", "exit 7", "merge_check_failed", "status 7"),
        (refuse, "true", "merge_check_failed", "a hook refused"),
        (
            "echo mine > d",
            "true",
            "merge_blocked",
            "would be overwritten",
        ),
        (
            "echo d >> .git/info/exclude; echo mine > d; echo c >> .git/info/exclude; echo mine > c",
            "true",
            "merge_blocked",
            "would be overwritten",
        ),
    ];
    for (mode, (setup, check, reason, advice)) in GIT_MODES
        .iter()
        .flat_map(|mode| cases.map(|case| (mode, case)))
    {
        let home = home_with_work(mode);
        home.shell("app", setup).ok();
        let before = home.both_sides("a");
        for flags in [
            &["--squash", "--check", check][..],
            &["--check", check, "--dry-run"],
            &["--check", check],
        ] {
            assert_has!(merge(&home, flags).fails(3, reason), advice);
            assert_eq!(home.both_sides("a"), before);
        }
    }
}

#[test]
fn following_the_advice_on_a_conflict_leads_to_a_merge() {
    for mode in GIT_MODES {
        let home = home_with_work(mode);
        home.commit("app", &[("b", "theirs")]);
        let message = merge(&home, &[]).fails(3, "merge_conflict");
        let advice = message.split('`').nth(1).unwrap();
        home.as_agent("a", &format!("! {advice}")).ok();
        assert_eq!(home.agents("work")[0]["unfinished"], "rebase");
        assert_has!(merge(&home, &[]).fails(3, "merge_conflict"), "under way");
        home.as_agent(
            "a",
            "echo both > b; git add b; GIT_EDITOR=true git rebase --continue",
        )
        .ok();
        assert_eq!(merge(&home, &[]).json()["removed"], true);
        assert_eq!(home.read("app/b"), "both\n");
    }
}

#[test]
fn a_change_to_hooks_settings_or_protected_paths_needs_confirmation() {
    for path in [
        ".husky/pre-commit",
        "shared.gitconfig",
        "deploy/key",
        "vendor/x",
        "sub/.sesame.toml",
        ".claude/settings.json",
        "behind-a-link",
    ] {
        let home = Home::with_repository();
        home.configure("scope.protect = ['deploy']\n[[plugins.roles.role]]\nprotect = ['vendor']");
        home.shell(
            "app",
            "git config core.hooksPath .husky/_; git config include.path ../shared.gitconfig; ln -s behind-a-link .envrc",
        )
        .ok();
        home.create("a", &[]);
        let script = format!("mkdir -p $(dirname {path}); echo '# x' > {path}; touch plain");
        home.as_agent("a", &script).ok();
        let message = merge(&home, &[]).fails(3, "merge_unconfirmed");
        assert!(
            message.contains(path) && !message.contains("plain"),
            "{message}"
        );
        assert_eq!(
            on_terminal(home.command(&["agent", "merge", "a"]), "n\n").status,
            3
        );
        if path == "vendor/x" {
            assert_has!(
                on_terminal(home.command(&["agent", "merge", "a"]), "y\n").ok(),
                path
            );
        } else {
            merge(&home, &["--yes"]).ok();
        }
        assert_eq!(home.read(format!("app/{path}")), "# x\n");
    }
}

#[test]
fn the_branch_is_the_one_that_the_agent_started_from() {
    let home = Home::with_repository();
    home.shell("app", "git worktree add -q ../release; cd ../release; touch draft; git add .; git commit -qm draft").ok();
    home.create("a", &["--rev", "release"]);
    home.as_agent("a", "touch b").ok();
    home.shell(
        "release",
        "git mv draft final; git commit -q --amend -m final",
    )
    .ok();
    assert_eq!(merge(&home, &["--keep"]).json()["branch"], "release");
    assert_eq!(
        home.names("release"),
        [".git", ".gitignore", "a.txt", "b", "final"]
    );

    for (name, revision, status, reason) in [
        ("stacked", "paddock/a/work", 3, "merge_blocked"),
        ("loose", "main~0", 1, "revision_not_found"),
    ] {
        home.create(name, &["--rev", revision]);
        assert_has!(
            home.run(&["agent", "merge", "--json", name])
                .fails(status, reason),
            "--into"
        );
        home.run(&["agent", "merge", name, "--into", "main"]).ok();
    }
}

#[test]
fn a_file_that_was_only_copied_in_is_not_merged() {
    let home = Home::with_repository();
    home.configure("[[plugins.roles.role]]\ncopy = ['private']");
    home.write("app/private", "key");
    home.create("a", &[]);
    home.as_agent("a", "test -f private; touch b").ok();
    assert_eq!(merge(&home, &[]).json()["removed"], true);
    assert_eq!(home.git("app", &["status", "--short"]), "?? private");
}
