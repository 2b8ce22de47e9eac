//! Checkouts that are not the plain result of `git clone`.

use serde_json::Value;

use crate::support::Home;

const GRAIN: &str = "root/dev/github.com/mill/grain";
const URL: &str = "https://github.com/mill/grain.git";
const REMOTE: &str = "remotes/mill/grain.git";

fn home() -> Home {
    Home::with_remote("mill/grain", &[("README", "one")])
}

fn update(home: &Home) -> Value {
    home.run(&["clone", "--update", "--json", URL]).json()["outcome"].take()
}

/// A bare repository in `FOLDER/.bare`, with the worktree `FOLDER/main`.
fn bare_layout(home: &Home, folder: &str) {
    home.git(".", &["clone", "--bare", URL, &format!("{folder}/.bare")]);
    let pointer = format!("gitdir: {}/.bare", home.abs(folder));
    home.write(format!("{folder}/.git"), pointer);
    home.git(folder, &["worktree", "add", "main", "main"]);
}

#[test]
fn a_remote_may_have_any_name() {
    let home = home();
    home.git(".", &["clone", "--origin=up", URL, "old"]);
    home.git("old", &["remote", "add", "backup", "/srv/backup"]);
    assert_eq!(home.run(&["adopt", "old"]).ok(), home.abs(GRAIN));
    assert_has!(
        home.run(&["list", "--json"]).json()["remote_url"],
        "mill/grain.git"
    );
    home.commit(REMOTE, &[("README", "two")]);
    assert_eq!(update(&home), "updated");

    // Following a fork does not make it another repository.
    home.git(
        GRAIN,
        &["remote", "add", "fork", "https://github.com/me/grain"],
    );
    home.git(GRAIN, &["config", "branch.main.remote", "fork"]);
    assert_eq!(home.run(&["status", "--json"]).json()["misplaced"], false);
    assert_eq!(home.run(&["clone", URL]).ok(), home.abs(GRAIN));
    home.git(GRAIN, &["remote", "remove", "up"]);
    assert_eq!(home.run(&["status", "--json"]).json()["misplaced"], true);
}

#[test]
fn an_update_fetches_what_the_branch_follows_and_reports_what_happened() {
    let home = home();
    home.git(".", &["clone", REMOTE, "remotes/barn/grain.git"]);
    home.run(&["clone", URL]).ok();
    assert_eq!(update(&home), "reused");
    home.git(REMOTE, &["branch", "other"]);
    assert_eq!(update(&home), "fetched");

    home.git(
        GRAIN,
        &[
            "remote",
            "add",
            "--fetch",
            "parent",
            "https://github.com/barn/grain.git",
        ],
    );
    home.git(GRAIN, &["branch", "--set-upstream-to=parent/main"]);
    home.commit("remotes/barn/grain.git", &[("README", "two")]);
    assert_eq!(update(&home), "updated");
    assert_eq!(home.read(format!("{GRAIN}/README")), "two");

    home.git(GRAIN, &["switch", "--create", "mine"]);
    assert_has!(
        home.run(&["clone", "--update", URL]).stderr,
        "mine",
        "no upstream"
    );
}

#[test]
fn a_bare_repository_with_worktrees_is_adopted_shown_and_updated() {
    let home = home();
    bare_layout(&home, "old");
    assert_eq!(home.run(&["adopt", "old"]).ok(), home.abs(GRAIN));
    let main = format!("{GRAIN}/main");
    home.write(format!("{main}/untracked"), "");
    let expected = "\
REPOSITORY                  BRANCH  STATE  AHEAD  BEHIND
github.com/mill/grain       (bare)  -      -      -
github.com/mill/grain/main  main    dirty  -      -";
    assert_eq!(home.run(&["status"]).ok(), expected);

    home.git(GRAIN, &["config", "branch.main.remote", "origin"]);
    home.git(GRAIN, &["config", "branch.main.merge", "refs/heads/main"]);
    home.commit(REMOTE, &[("README", "two")]);
    assert_eq!(update(&home), "updated");
    assert_eq!(home.read(format!("{main}/README")), "two");
}

#[test]
fn a_folder_that_is_itself_bare_is_known_by_its_worktrees() {
    let home = home();
    home.git(".", &["clone", "--bare", URL, GRAIN]);
    home.git(GRAIN, &["worktree", "add", "main", "main"]);
    let main = format!("{GRAIN}/main");
    assert_eq!(
        home.run(&["status", "--json"]).json()["path"],
        home.abs(&main)
    );
    assert_has!(
        home.run(&["list", "--json"]).json()["remote_url"],
        "mill/grain.git"
    );
    assert_eq!(home.run(&["clone", URL]).ok(), home.abs(GRAIN));

    home.git(GRAIN, &["config", "branch.main.remote", "origin"]);
    home.git(GRAIN, &["config", "branch.main.merge", "refs/heads/main"]);
    home.commit(REMOTE, &[("README", "two")]);
    assert_eq!(update(&home), "updated");
    assert_eq!(home.read(format!("{main}/README")), "two");
    home.run(&["remove", "--json", "--force", URL])
        .fails(1, "not_a_repository");
}

#[test]
fn adopt_makes_no_second_checkout_in_another_letter_case() {
    let home = home();
    home.git(".", &["clone", URL, "old"]);
    let twin = home.checkout("github.com/Mill/Grain", "git@github.com:Mill/Grain.git");
    assert_has!(
        home.run(&["adopt", "--json", "old"])
            .fails(3, "path_occupied"),
        "Mill/Grain"
    );
    std::fs::remove_dir_all(home.path(twin)).unwrap();
    assert_eq!(home.run(&["adopt", "--json", "old"]).json()["moved"], true);
}

#[test]
fn adopt_keeps_the_submodules_of_every_worktree_working() {
    let home = home();
    home.commit("remotes/mill/sand.git", &[("sand", "")]);
    home.commit("remotes/mill/stone.git", &[]);
    for (outer, inner) in [("stone", "sand"), ("grain", "stone")] {
        let remote = format!("remotes/mill/{outer}.git");
        let url = format!("https://github.com/mill/{inner}.git");
        home.git(
            &remote,
            &["submodule", "add", &url, &format!("lib/{inner}")],
        );
        home.commit(&remote, &[]);
    }
    home.git(".", &["clone", "--recurse-submodules", URL, "old"]);
    home.git("old", &["worktree", "add", "../beside"]);
    home.git("beside", &["submodule", "update", "--init", "--recursive"]);

    home.run(&["adopt", "old"]).ok();
    for top in [GRAIN, "beside"] {
        assert_eq!(home.git(top, &["status", "--short"]), "");
        let sand = format!("{top}/lib/stone/lib/sand");
        assert_eq!(
            home.git(&sand, &["rev-parse", "--show-toplevel"]),
            home.abs(&sand)
        );
    }
}
