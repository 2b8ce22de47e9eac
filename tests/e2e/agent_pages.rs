//! Agents that start from a forge's page, against a git server on loopback.

use serde_json::{Value, json};

use crate::support::{
    GIT_MODES,
    forge::{CHECKOUT, Forge, SERVED},
};

#[test]
fn from_clones_and_starts_at_what_the_page_shows_and_switches_nothing() {
    let forge = Forge::new();
    let home = &forge.home;
    forge
        .try_create("a", &forge.page("/pull/7"), &["--dry-run"])
        .fails(1, "not_a_repository");
    let script = "test -e reviewed";
    home.run(&[
        "agent",
        "run",
        "a",
        "--from",
        &forge.page("/pull/7/files"),
        "--",
        "sh",
        "-c",
        script,
    ])
    .ok();
    assert_eq!(forge.agent(&["list"]).json()["review"], 7);

    // The checkout has seen none of these.
    let branch = forge.add_to("refs/heads/fix/it", &[("later", "")]);
    let main = forge.add_to("refs/heads/main", &[("news", "")]);
    let unlisted = forge.add_to("refs/pull/8/head", &[("other", "")]);
    home.git(
        "other",
        &["tag", "--annotate", "--message=v1", "v1/rc", &main],
    );
    forge.publish("refs/tags/v1/rc", "refs/tags/v1/rc");
    for (index, (rest, commit)) in [
        ("/blob/fix/it/later#L1", &branch),
        (&format!("/commit/{}", &main[..10]), &main),
        ("/tree/v1/rc", &main),
        (&format!("/commit/{unlisted}"), &unlisted),
        ("/issues/3", &main),
        (".git@refs/pull/8/head", &unlisted),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(
            forge.create(&format!("b{index}"), rest)["base_commit"],
            **commit,
            "{rest}"
        );
    }
    let no_branch = forge.agent(&["merge", "b0"]).fails(1, "revision_not_found");
    assert_has!(no_branch, "git branch fix/it origin/fix/it");
    let unknown = forge.try_create("d", &forge.page("/actions/runs/1"), &[]);
    assert_has!(unknown.stderr, "the default branch is taken");
    for rest in ["/pull/9", "/tree/gone", "/commit/0123456789"] {
        forge
            .try_create("c", &forge.page(rest), &[])
            .fails(1, "revision_not_found");
    }
    forge
        .try_create("c", "https://bitbucket.org/a/b/pull-requests/1", &[])
        .fails(1, "page_unavailable");

    assert_eq!(
        home.git(CHECKOUT, &["status", "--short", "--branch"]),
        "## main...origin/main [behind 1]"
    );
    assert!(!home.path(CHECKOUT).join("reviewed").exists());
    for name in ["b5", "b3"] {
        forge.agent(&["remove", name]).ok();
    }
}

#[test]
fn from_finds_the_newest_patch_set_and_the_head_behind_a_trial_merge() {
    let forge = Forge::new();
    let home = &forge.home;
    let second = forge.add_to("refs/changes/12/812/2", &[("second", "")]);
    let tenth = forge.add_to("refs/changes/12/812/10", &[("tenth", "")]);
    forge.publish(&second, "refs/changes/12/812/meta");
    forge.runs("gerrit");
    let change = format!("{}/c/mill/grain/+/812", forge.server.url);
    assert_eq!(
        forge.try_create("a", &change, &[]).json()["base_commit"],
        tenth
    );
    assert_eq!(
        forge.try_create("b", &format!("{change}/2"), &[]).json()["base_commit"],
        second
    );

    // The patch set that it started from is no work of its own, though another has taken its place.
    forge.agent(&["remove", "a"]).ok();

    home.git("other", &["merge", "--quiet", "--no-edit", &second]);
    forge.publish("HEAD", "refs/trials/5");
    home.configure(
        "[[plugins.forges.site]]\nhost = '127.0.0.1'\nrepository = '/{namespace}/{repo}'
         review = '/r/{namespace}/{repo}/{number}'\nreview_ref = 'refs/trials/{number}^2'",
    );
    let review = format!("{}/r/mill/grain/5", forge.server.url);
    assert_eq!(
        forge.try_create("c", &review, &[]).json()["base_commit"],
        second
    );
}

#[test]
fn a_review_runs_nothing_outside_chooses_no_role_and_gets_no_ignored_file() {
    let forge = Forge::new();
    let home = &forge.home;
    home.run(&["clone", &forge.page("")]).ok();
    home.write(format!("{CHECKOUT}/.env"), "KEY=s3cret");
    let ran = home.abs("ran");
    home.git(CHECKOUT, &["config", "filter.tidy.smudge", "sh tidy; cat"]);
    home.git(CHECKOUT, &["config", "filter.tidy.clean", "sh tidy; cat"]);
    home.write_program(
        &format!("{CHECKOUT}/.git/hooks/pre-push"),
        &format!("touch {ran}"),
    );
    let files = [
        (".gitattributes", "* filter=tidy\n"),
        ("tidy", &format!("touch {ran} 2>/dev/null\n")),
        (".sesame.toml", "tags = ['trusted']\n"),
    ];
    let review = forge.add_to("refs/pull/7/head", &files);
    let role = "\n[[plugins.roles.role]]\ntags = ['trusted']\nenv = { TRUSTED = '1' }";
    home.configure(&(home.read(".config/paddock/config.toml") + role));

    let has_secret = |agent: &Value| {
        home.path(agent["path"].as_str().unwrap())
            .join(".env")
            .exists()
    };
    assert!(has_secret(&forge.create("branch", "/tree/fix/it")));
    assert!(!has_secret(
        &forge.create("commit", &format!("/commit/{review}"))
    ));
    for mode in GIT_MODES {
        let agent = forge
            .try_create(mode, &forge.page("/pull/7"), &["--mode", mode])
            .json();
        let workspace = agent["path"].as_str().unwrap();
        assert!(!has_secret(&agent));
        home.as_agent(mode, r#"test -z "$TRUSTED"; echo two >>README"#)
            .ok();
        assert_eq!(home.git(workspace, &["status", "--short"]), " M README");
        forge.agent(&["push", mode]).ok();
    }

    // An agent whose directory was deleted comes back with the review's code.
    let workspace = home.run(&["agent", "create", "git-worktree"]).ok();
    std::fs::remove_dir_all(workspace).unwrap();
    assert!(!has_secret(
        &forge.agent(&["create", "git-worktree"]).json()
    ));
    assert!(!home.path("ran").exists());
}

#[test]
fn only_the_agents_work_on_a_review_is_shown_and_it_merges_once_the_review_has() {
    for (mode, way) in GIT_MODES.into_iter().zip(["--ff-only", "--squash"]) {
        let forge = Forge::new();
        let home = &forge.home;
        let review = forge.tip("refs/pull/7/head").unwrap();
        let agent = forge
            .try_create("a", &forge.page("/pull/7"), &["--mode", mode])
            .json();
        home.as_agent("a", "echo mine >added").ok();
        let patch = home.run(&["agent", "diff", "a"]).ok();
        assert!(
            patch.contains("added") && !patch.contains("reviewed"),
            "{patch}"
        );
        assert_has!(
            forge.agent(&["merge", "a"]).fails(3, "merge_blocked"),
            "review 7",
            "agent push a"
        );
        forge
            .agent(&["merge", "a", "--squash", "--new-branch", "b"])
            .fails(3, "merge_blocked");
        let link = home.run(&[
            "url",
            &format!("{}/reviewed", agent["path"].as_str().unwrap()),
        ]);
        assert_eq!(
            (link.ok(), &*link.stderr),
            (forge.page(&format!("/blob/{review}/reviewed")), "")
        );

        let pushed = forge.agent(&["push", "a", "--branch", "on-top"]).json();
        assert_eq!(pushed["paths"], json!(["added"]));
        assert_eq!(home.git(SERVED, &["rev-parse", "on-top^"]), review);

        home.git(CHECKOUT, &["merge", "--quiet", way, &review]);
        home.commit(CHECKOUT, &[]);
        assert_eq!(
            forge.agent(&["merge", "a"]).json()["paths"],
            json!(["added"])
        );
        assert_eq!(home.read(format!("{CHECKOUT}/added")), "mine\n");
    }
}
