//! Agents of repositories as people really keep them.

use std::fs;

use serde_json::json;

use crate::support::{GIT_MODES, Home};

/// Each makes `~/app` from `~/up`.
const KINDS: [(&str, &str); 8] = [
    ("sparse", "git clone -q --sparse up app"),
    (
        "sparse index",
        "git clone -q up app; git -C app sparse-checkout set --sparse-index",
    ),
    (
        "blobless",
        "git clone -q --sparse --filter=blob:none file://$PWD/up app",
    ),
    ("shallow", "git clone -q --depth 1 file://$PWD/up app"),
    (
        "borrowing",
        "git clone -q --shared up middle; git clone -q --shared middle app",
    ),
    ("bare", "git clone -q --bare up app"),
    (
        "bare with worktrees",
        "git clone -q --bare up app/.bare; echo 'gitdir: .bare' > app/.git; git -C app worktree add -q main",
    ),
    (
        "SHA-256",
        "git init -q --object-format=sha256 app; git -C up fast-export main | git -C app fast-import --quiet; git -C app reset -q --hard",
    ),
];

#[test]
fn every_kind_of_source_goes_from_create_to_merge() {
    for (mode, (kind, make)) in GIT_MODES
        .iter()
        .flat_map(|mode| KINDS.map(|kind| (mode, kind)))
    {
        println!("{kind}, {mode}");
        let home = Home::new();
        home.commit("up", &[("a.txt", "old\n"), ("far/b", "far\n")]);
        home.commit("up", &[("a.txt", "one\n")]);
        home.git("up", &["config", "uploadpack.allowFilter", "true"]);
        home.shell(".", make).ok();

        let path = home.create("a", &["--mode", mode]);
        let is_sparse = make.contains("sparse");
        assert_eq!(home.path(format!("{path}/far/b")).exists(), !is_sparse);
        let run = home.run_agent("a", "git status --short; git log --oneline >/dev/null; echo two >> a.txt; git commit -qam two; touch new");
        assert_eq!((run.ok(), &*run.stderr), (String::new(), ""));
        assert_eq!(home.git(&path, &["status", "--short"]), "?? new");
        assert_eq!(home.agents("work")[0]["lines_added"], 1);

        assert_eq!(
            home.run(&["agent", "merge", "--json", "a"]).json()["removed"],
            true
        );
        assert_eq!(
            home.git("app", &["show", "main:a.txt", "main:far/b", "main:new"]),
            "one\ntwo\nfar"
        );
        home.git("app", &["fsck", "--no-dangling"]);
    }
}

#[test]
fn a_moved_repository_is_found_again_or_the_way_to_mend_it_is_shown() {
    let home = Home::with_repository();
    for mode in GIT_MODES {
        home.create(mode, &["--mode", mode]);
        home.as_agent(mode, "touch $(git rev-parse --short HEAD); git stash -qu")
            .ok();
    }
    home.create("repaired", &[]);
    fs::rename(home.path("app"), home.path("moved")).unwrap();
    assert_eq!(home.agents("state"), ["broken"; 3]);
    assert_has!(
        home.run(&["agent", "list"]).stderr,
        "paddock agent create clone --repo"
    );
    assert_has!(
        home.run(&["agent", "diff", "--json", "repaired"])
            .fails(1, "agent_broken"),
        "--repo"
    );

    home.commit("moved", &[("gained", "")]);
    for (mode, take_in) in [
        ("git-worktree", "git merge -q main"),
        ("clone", "git pull -q origin main"),
    ] {
        home.run(&["agent", "create", mode, "--repo", "moved"]).ok();
        home.as_agent(
            mode,
            &format!("{take_in}; test -f gained; git stash pop -q"),
        )
        .ok();
    }
    home.git("moved", &["worktree", "repair"]);
    home.run(&["agent", "merge", "repaired"]).ok();
    assert_eq!(home.agents("state"), ["ready"; 2]);

    fs::remove_dir_all(home.path("moved")).unwrap();
    for mode in GIT_MODES {
        home.run(&["agent", "remove", "--json", mode])
            .fails(3, "agent_has_work");
        assert_has!(
            home.run(&["agent", "remove", "--force", mode]).ok(),
            "saved in"
        );
    }
}

#[test]
fn copied_links_stay_links() {
    let home = Home::with_repository();
    home.commit(
        "app",
        &[
            (".gitignore", "deps\n.env*\n"),
            (".worktreeinclude", "deps\n.env\n"),
        ],
    );
    let links = "
        mkdir -p deps/.bin deps/tool; echo cli > deps/tool/cli; ln -s ../tool/cli deps/.bin/tool; ln -s tool deps/alias
        ln -s /bin/sh deps/.bin/sh; ln -s $PWD/a.txt deps/own; echo dev > .env.dev; ln -s .env.dev .env";
    home.shell("app", links).ok();
    let path = home.create("a", &[]);
    let shown = home
        .as_agent(
            "a",
            "cd deps; readlink .bin/tool alias .bin/sh own; cat ../.env",
        )
        .ok();
    assert_eq!(
        shown,
        format!("../tool/cli\ntool\n/bin/sh\n{path}/a.txt\ndev")
    );
    home.run(&["agent", "remove", "a"]).ok();
}

#[test]
fn uncommitted_changes_are_named_or_taken_along() {
    let home = Home::with_repository();
    home.commit("app", &[("gone", ""), ("was-a-directory/f", "")]);
    assert_eq!(home.try_create("clean", &[]).stderr, "");
    let changes = "echo wip >> a.txt; git rm -q gone; rm -r was-a-directory; ln -s a.txt was-a-directory; mkdir d; touch d/new x.local";
    home.shell("app", changes).ok();
    let before = home.git("app", &["status", "--short"]);
    assert_has!(
        home.try_create("plain", &[]).stderr,
        "uncommitted changes to a.txt",
        "--dirty"
    );

    for mode in GIT_MODES {
        let path = home.create(mode, &["--mode", mode, "--dirty"]);
        let differences = home
            .shell(
                ".",
                &format!("diff -r --no-dereference -x .git app {path} || true"),
            )
            .ok();
        assert_eq!(differences, "Only in app: x.local");
    }
    assert_eq!(home.git("app", &["status", "--short"]), before);
}

#[test]
fn a_flag_that_an_existing_agent_does_not_meet_gets_a_warning() {
    let home = Home::with_repository();
    home.commit("app", &[]);
    let same = ["--base", "mine", "--rev", "main"];
    home.create("a", &same);
    home.commit("app", &[]);
    assert_eq!(home.try_create("a", &same).stderr, "");
    for flags in [&["--base", "other"][..], &["--rev", "HEAD"], &["--detach"]] {
        let run = home.try_create("a", flags);
        assert_eq!(run.json()["path"], json!(home.abs("mine/a")));
        assert_has!(run.stderr, format!("{} has no effect", flags[0]));
    }
}
