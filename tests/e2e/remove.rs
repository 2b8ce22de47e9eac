//! `paddock remove`.

use std::fs;

use crate::support::{Home, Run, RunExt};

const GRAIN: &str = "root/dev/github.com/mill/grain";
const REMOTE: &str = "remotes/mill/grain.git";

/// A fresh clone that has the submodule `stone`.
fn home() -> Home {
    let home = Home::with_remote("mill/grain", &[("README", ""), (".gitignore", "built\n")]);
    home.commit("remotes/mill/stone.git", &[("stone", "")]);
    home.git(
        REMOTE,
        &["submodule", "add", "https://github.com/mill/stone.git"],
    );
    home.commit(REMOTE, &[]);
    home.run(&["clone", "mill/grain"]).ok();
    home
}

fn remove(home: &Home, args: &[&str]) -> Run {
    home.run(&[&["remove", "--json"], args].concat())
}

#[test]
fn a_checkout_without_work_goes_with_its_empty_parents() {
    let home = home();
    // Neither an ignored file nor a tag that the remote has off its branches is work.
    home.write(format!("{GRAIN}/built/program"), "");
    home.git(REMOTE, &["switch", "--detach"]);
    home.commit(REMOTE, &[]);
    home.git(REMOTE, &["tag", "v1"]);
    home.git(GRAIN, &["fetch", "--tags"]);

    assert_eq!(
        remove(&home, &["--dry-run", &home.abs(GRAIN)]).json()["removed"],
        false
    );
    assert!(home.path(GRAIN).exists());
    let row = remove(&home, &["https://github.com/MILL/grain/pulls"]).json();
    assert_eq!(row["path"], home.abs(GRAIN));
    assert!(home.path("root/dev").exists() && home.names("root/dev").is_empty());
}

#[test]
fn each_kind_of_work_is_named_and_kept_unless_forced() {
    let home = home();
    let commit = "git commit --allow-empty --message=mine";
    for (script, expected) in [
        ("touch new".to_owned(), "has uncommitted changes;"),
        ("echo x >README && git stash".into(), "has a stash;"),
        (
            format!("git switch -c mine && {commit} && git switch main"),
            "has commits that no remote has;",
        ),
        (
            format!("git switch --detach && {commit}"),
            "has commits that no remote has;",
        ),
        (
            "git update-index --skip-worktree README && echo x >README".into(),
            "told to overlook",
        ),
        ("git worktree add ~/beside".into(), "a linked worktree in"),
        (
            "git worktree add built && touch built/new".into(),
            "uncommitted changes in built",
        ),
        (
            "git init built/inner".into(),
            "another repository in built/inner",
        ),
        ("touch stone/new".into(), "uncommitted changes in stone"),
        (
            format!(
                "cd stone && git switch -c mine && {commit} && cd .. && git submodule deinit -f stone"
            ),
            "commits that no remote has in .git/modules/stone",
        ),
        ("rm .git/HEAD".into(), "cannot be checked"),
    ] {
        let mut shell = home.program("sh", &["-ec", &script]);
        shell.current_dir(home.path(GRAIN)).run().ok();
        assert_has!(
            remove(&home, &["mill/grain"]).fails(3, "checkout_has_work"),
            expected
        );
        assert!(home.path(GRAIN).join("README").exists());

        remove(&home, &["--force", "mill/grain"]).ok();
        assert!(!home.path(GRAIN).exists());
        home.run(&["clone", "mill/grain"]).ok();
    }
}

#[test]
fn an_agent_keeps_its_repository() {
    let home = home();
    home.run(&["agent", "create", "a", "--repo", GRAIN, "--mode", "clone"])
        .ok();
    assert_has!(
        remove(&home, &["mill/grain"]).fails(3, "checkout_has_work"),
        "the agent a"
    );
    home.run(&["agent", "remove", "a"]).ok();
    remove(&home, &["mill/grain"]).ok();
}

#[test]
fn a_bare_repository_counts_the_files_beside_its_worktrees() {
    let home = Home::with_remote("mill/grain", &[("README", "")]);
    home.git(".", &["clone", "--bare", REMOTE, &format!("{GRAIN}/.git")]);
    home.git(GRAIN, &["worktree", "add", "trees/main", "main"]);
    let notes = home.write(format!("{GRAIN}/trees/notes"), "");
    assert_has!(
        remove(&home, &["mill/grain"]).fails(3, "checkout_has_work"),
        "has files beside"
    );
    fs::remove_file(notes).unwrap();
    remove(&home, &["mill/grain"]).ok();
}

#[test]
fn even_force_removes_nothing_but_one_checkout_under_the_root() {
    let home = home();
    home.commit("elsewhere", &[]);
    home.link("root/dev/github.com/mill/link", &home.abs("elsewhere"));
    let stone = format!("./{GRAIN}/stone");
    for target in [
        "elsewhere",
        "mill/link",
        "mill/gone",
        "./root/dev/github.com/mill",
        &stone,
    ] {
        remove(&home, &["--force", target]).fails(1, "not_a_repository");
    }
    home.git("root/dev/github.com/mill", &["init"]);
    remove(&home, &["--force", "mill/workspace"]).fails(3, "path_occupied");
    assert!(home.path("elsewhere/.git").exists() && home.path(&stone).exists());
}
