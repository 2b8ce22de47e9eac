//! `agent push`, against a git server on loopback.

use serde_json::{Value, json};

use crate::support::{
    GIT_MODES,
    forge::{CHECKOUT, Forge, SERVED},
};

#[test]
fn push_asks_and_checks_as_a_merge_does_and_then_updates_its_branch() {
    for mode in GIT_MODES {
        let forge = Forge::new();
        let home = &forge.home;
        let workspace = forge.create_at_home("a", mode);
        let link = || home.run(&["url", &format!("{workspace}/README")]).ok();
        assert_eq!(link(), forge.page("/blob/main/README"));
        assert_eq!(forge.agent(&["push", "a"]).json()["commits"], 0);

        home.as_agent(
            "a",
            "touch first; git add .; git commit -qm first; touch .envrc",
        )
        .ok();
        forge.agent(&["push", "a"]).fails(3, "merge_unconfirmed");
        forge
            .agent(&["push", "a", "--yes", "--check", "test -e second"])
            .fails(3, "merge_check_failed");
        assert_eq!(
            forge.agent(&["push", "a", "--dry-run"]).json()["sensitive"],
            json!([".envrc"])
        );
        assert_eq!(forge.tip("refs/heads/paddock"), None);

        let said = home
            .run(&["agent", "push", "a", "--yes", "--branch", "idea/#1"])
            .ok();
        assert_has!(
            said,
            "Pushed 2 commits",
            forge.page("/compare/main...idea/%231?expand=1")
        );
        assert_eq!(link(), forge.page("/blob/idea/%231/README"));
        assert_eq!(
            forge.agent(&["push", "a", "--yes"]).json()["has_moved"],
            false
        );

        // The commit of what was uncommitted is replaced, and the rest is rebased.
        home.commit(CHECKOUT, &[("mine", "")]);
        home.as_agent("a", "mv .envrc second").ok();
        assert_has!(
            forge.agent(&["push", "a"]).stderr,
            "commits of yours that no remote has"
        );
        assert_eq!(
            forge.files_on("idea/#1"),
            ["README", "first", "mine", "second"]
        );
        assert_eq!(
            home.git(SERVED, &["rev-list", "--count", "main..idea/#1"]),
            "3"
        );
        assert_eq!(
            home.git(CHECKOUT, &["status", "--short", "--branch"]),
            "## main...origin/main [ahead 1]"
        );
        assert_eq!(home.events("agent_push").len(), 2);
    }
}

#[test]
fn push_never_overwrites_somebody_elses_commits() {
    let forge = Forge::new();
    let home = &forge.home;
    forge.create_at_home("a", "git-worktree");
    home.as_agent("a", "touch first; git add .; git commit -qm first")
        .ok();
    forge
        .agent(&["push", "a", "--branch", "fix/it"])
        .fails(1, "push_rejected");
    forge
        .agent(&["push", "a", "--branch", "refs/for/main"])
        .fails(2, "usage");
    let branch = "paddock/a/work";
    assert_eq!(forge.agent(&["push", "a"]).json()["branch"], branch);

    // Even a commit that the user has fetched is not the agent's to drop.
    let theirs = forge.add_to(&format!("refs/heads/{branch}"), &[("theirs", "")]);
    home.git(CHECKOUT, &["fetch", "--quiet"]);
    home.as_agent("a", "touch second").ok();
    assert_has!(
        forge.agent(&["push", "a"]).fails(1, "push_rejected"),
        "git merge origin/paddock/a/work"
    );
    assert_eq!(forge.tip(&format!("refs/heads/{branch}")).unwrap(), theirs);

    home.commit(CHECKOUT, &[("mine", "")]);
    home.as_agent("a", "git merge -q origin/paddock/a/work")
        .ok();
    forge.agent(&["push", "a"]).ok();
    assert_eq!(
        forge.files_on(branch),
        ["README", "first", "second", "theirs"]
    );
    home.as_agent("a", "git reset -q --hard HEAD^").ok();
    forge.agent(&["push", "a"]).fails(1, "push_rejected");

    // Somebody pushes while the user's hook runs.
    let race = format!(
        "git --git-dir {} update-ref refs/heads/raced {theirs}",
        home.abs(SERVED)
    );
    home.write_program(&format!("{CHECKOUT}/.git/hooks/pre-push"), &race);
    forge
        .agent(&["push", "a", "--branch", "raced"])
        .fails(1, "push_rejected");
    assert_eq!(forge.tip("refs/heads/raced").unwrap(), theirs);
}

#[test]
fn push_follows_the_branch_of_a_page_and_brings_what_was_merged_in_and_lfs_files() {
    let forge = Forge::new();
    let home = &forge.home;
    home.git(".", &["lfs", "install", "--skip-repo"]);
    forge.create("a", "/tree/fix/it");
    home.as_agent("a", "git lfs track '*.bin'; echo large >data.bin")
        .ok();
    forge.add_to("refs/heads/fix/it", &[("later", "")]);
    let pushed = forge.agent(&["push", "a", "--branch", "fix/it"]).json();
    assert_eq!(pushed["url"], Value::Null);
    assert_eq!(
        forge.files_on("fix/it"),
        ["README", "data.bin", "fixed", "later"]
    );
    assert_eq!(home.names("remotes/lfs").len(), 1);

    forge.create("b", "/pull/7");
    let main = forge.add_to("refs/heads/main", &[("news", "")]);
    home.git(CHECKOUT, &["pull", "--quiet"]);
    home.as_agent("b", "git merge -q --no-edit main").ok();
    assert_eq!(forge.agent(&["push", "b"]).json()["method"], "fast_forward");
    assert_eq!(home.git(SERVED, &["rev-parse", "paddock/b/work^2"]), main);
}
