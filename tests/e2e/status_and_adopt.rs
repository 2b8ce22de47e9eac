use serde_json::json;

use crate::support::Home;

const GRAIN: &str = "root/dev/github.com/mill/grain";

#[test]
fn status_shows_each_checkouts_state_and_flags_a_misplaced_one() {
    let home = Home::with_remote("mill/grain", &[]);
    home.run(&["clone", "mill/grain"]).ok();
    home.commit("remotes/mill/grain.git", &[("theirs", "")]);
    home.git(GRAIN, &["fetch", "--quiet"]);
    home.commit(GRAIN, &[("a", "")]);
    home.commit(GRAIN, &[("b", "")]);
    home.git(
        GRAIN,
        &["worktree", "add", "--quiet", "--detach", "../grain-try"],
    );
    home.write(format!("{GRAIN}/untracked"), "");
    home.checkout("github.com/mill/renamed", "git@github.com:barn/hay.git");
    home.checkout("github.com/MILL/stone", "git@github.com:mill/stone.git");
    let expected = "\
REPOSITORY                 BRANCH      STATE  AHEAD  BEHIND
github.com/MILL/stone      main        clean  -      -
github.com/mill/grain      main        dirty  2      1
github.com/mill/grain-try  (detached)  clean  -      -
github.com/mill/renamed    main        clean  -      -       misplaced: belongs at github.com/barn/hay";
    assert_eq!(home.run(&["status"]).ok(), expected);

    home.mkdir("root/dev/github.com/mill/broken/.git");
    let run = home.run(&["status", "--json"]);
    assert_eq!(
        json!([
            run.status,
            run.rows().len(),
            run.rows()[1]["error"]["reason"]
        ]),
        json!([1, 5, "git_failed"])
    );
}

#[test]
fn adopt_moves_a_checkout_and_keeps_its_worktrees_working() {
    let home = Home::new();
    home.commit("old", &[("README", "")]);
    home.git("old", &["remote", "add", "origin", "gh:mill/grain"]);
    home.git(
        ".",
        &[
            "config",
            "--global",
            "url.https://github.com/.insteadOf",
            "gh:",
        ],
    );
    home.git("old", &["worktree", "add", "--quiet", "../beside"]);
    home.git("old", &["worktree", "add", "--quiet", "inside"]);

    assert_eq!(
        home.run(&["adopt", "--dry-run", "old"]).ok(),
        home.abs(GRAIN)
    );
    assert!(!home.path("root").exists());
    assert_eq!(home.run(&["adopt", "old"]).ok(), home.abs(GRAIN));
    assert!(!home.path("old").exists());
    assert_eq!(home.git("beside", &["branch", "--show-current"]), "beside");
    assert_eq!(
        home.git(format!("{GRAIN}/inside"), &["branch", "--show-current"]),
        "inside"
    );
    assert!(!home.git(GRAIN, &["worktree", "list"]).contains("prunable"));
    assert_eq!(home.run(&["adopt", "--json", GRAIN]).json()["moved"], false);
    home.run(&["adopt", "--json", "beside"])
        .fails(1, "not_a_repository");
}

#[test]
fn adopt_never_overwrites() {
    let home = Home::new();
    let stray = home.checkout("stray", "https://github.com/mill/grain");
    home.write(format!("{GRAIN}/notes"), "mine");
    for flags in [&["--dry-run"][..], &[]] {
        home.run(&[&["adopt", "--json", &stray], flags].concat())
            .fails(3, "path_occupied");
    }
    assert_eq!(
        (home.names(GRAIN), home.names(stray).len()),
        (vec!["notes".into()], 2)
    );
}
