use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
};

use serde_json::{Value, json};

use crate::support::{Home, Run, RunExt};

/// The listed paths below the base.
fn places(home: &Home, run: &Run) -> Vec<String> {
    run.ok()
        .lines()
        .map(|line| line.strip_prefix(&home.abs("root/dev")).unwrap()[1..].to_owned())
        .collect()
}

fn list(home: &Home, args: &[&str]) -> Vec<String> {
    places(home, &home.run(&[&["list"], args].concat()))
}

fn row(home: &Home, query: &str) -> Value {
    home.run(&["list", "--json", query]).rows().remove(0)
}

#[test]
fn the_walk_follows_groups_and_stops_at_repositories() {
    let home = Home::new();
    assert_eq!(list(&home, &[]), [""; 0]);
    let grain = home.checkout("github.com/mill/grain", "");
    home.git(&grain, &["worktree", "add", "--quiet", "../grain-next"]);
    for directory in [
        "github.com/mill/grain/vendor/inner/.git",
        "github.com/mill/.github/.git",
        "github.com/mill/.paddock-clone-0-0/checkout/.git",
        "github.com/mill/empty",
        "github.com/mill/bare.git/refs/heads/x/.git",
        "gitlab.com/a/b/c/d/.git",
    ] {
        home.mkdir(format!("root/dev/{directory}"));
    }
    home.write("root/dev/github.com/mill/bare.git/HEAD", "");
    home.link("root/dev/github.com/linked", "mill");
    let expected = [
        "github.com/mill/.github",
        "github.com/mill/bare.git",
        "github.com/mill/grain",
        "github.com/mill/grain-next",
        "gitlab.com/a/b/c/d",
    ];
    assert_eq!(list(&home, &[]), expected);

    home.run(&["plugin", "disable", "git"]).ok();
    assert_eq!(list(&home, &[]), [""; 0]);
}

#[test]
fn the_walk_goes_on_into_a_workspace_repository_only() {
    let home = Home::new();
    home.checkout("github.com/mill", "git@github.com:mill/workspace.git");
    home.checkout("github.com/bare-org", "");
    home.checkout("go.googlesource.com/go", "https://go.googlesource.com/go");
    for inner in [
        "github.com/mill/grain",
        "github.com/mill/.git/modules/x",
        "github.com/bare-org/x",
        "go.googlesource.com/go/src",
    ] {
        home.mkdir(format!("root/dev/{inner}/.git"));
    }
    assert_eq!(
        list(&home, &[]),
        [
            "github.com/bare-org",
            "github.com/bare-org/x",
            "github.com/mill",
            "github.com/mill/grain",
            "go.googlesource.com/go"
        ]
    );
    let shape = |query| {
        ["namespace", "repo", "is_workspace_git"].map(|field| row(&home, query)[field].take())
    };
    assert_eq!(
        json!([shape("mill"), shape("googlesource")]),
        json!([[["mill"], "workspace", true], [[], "go", false]])
    );
}

#[test]
fn json_has_the_documented_fields_and_filters_combine() {
    let home = Home::new();
    let grain = home.checkout(
        "gitlab.com/Mill/tools/grain",
        "https://me:s3cret@gitlab.com/Mill/tools/grain.git",
    );
    home.checkout("gitlab.com/Millet/seed", "");
    for marker in [
        format!("{grain}/Cargo.toml"),
        format!("{grain}/package.json"),
        "root/dev/gitlab.com/Millet/seed/Cargo.toml".into(),
    ] {
        home.write(marker, "");
    }
    home.run(&["link", "root/dev/gitlab.com/Mill", "work"]).ok();
    let expected = json!({
        "path": home.abs(&grain), "server": "gitlab.com", "namespace": ["Mill", "tools"], "repo": "grain", "vcs": "git",
        "remote_url": "https://gitlab.com/Mill/tools/grain.git", "linked_profile": "work", "is_workspace_git": false, "labels": ["node", "rust"],
    });
    assert_eq!(row(&home, "grain"), expected);
    let counts = [
        &["mill"][..],
        &["MILL"],
        &["root"],
        &["--label", "rust"],
        &["--label", "rust", "--label", "node"],
        &["--profile", "work"],
        &["seed", "--profile", "work"],
    ];
    assert_eq!(
        counts.map(|args| list(&home, args).len()),
        [2, 0, 0, 2, 1, 1, 0]
    );
}

#[test]
fn remote_url_is_what_git_prints() {
    let home = Home::new();
    let agrees = || {
        let rows = home.run(&["list", "--json"]).rows();
        for row in &rows {
            assert_eq!(
                row["remote_url"],
                home.git(
                    row["path"].as_str().unwrap(),
                    &["remote", "get-url", "origin"]
                )
            );
        }
        assert_eq!(rows.len(), 5);
    };
    let plain = home.checkout("a.test/o/plain", "https://a.test/o/plain");
    home.git(
        &plain,
        &[
            "remote",
            "set-url",
            "--add",
            "origin",
            "https://second.test/x",
        ],
    );
    home.git(&plain, &["worktree", "add", "--quiet", "../linked"]);
    home.checkout("a.test/work/short", "gh:work/short");
    let own = home.checkout("a.test/o/own-rule", "mine:x");
    home.git(&own, &["config", "url.ssh://own.test/.insteadOf", "mine:"]);
    let included = home.checkout("a.test/o/included", "");
    home.write(
        format!("{included}/.git/extra"),
        "[Remote \"origin\"]\r\n\tURL = \"/srv/my repo\" ; note\r\n",
    );
    home.git(&included, &["config", "include.path", "extra"]);
    agrees();

    home.write(
        ".config/git/config",
        "[url \"https://github.com/\"]\ninsteadOf = gh:\n[include]\npath = ~/more",
    );
    home.write(
        "more",
        "[url \"ssh://mirror.test/\"]\ninsteadOf = https://a.test/",
    );
    agrees();
    home.write("more", "[includeIf \"gitdir:~/root/dev/a.test/work/\"]\npath = work\n[includeIf \"onbranch:linked\"]\npath = work");
    home.write(
        "work",
        "[url \"git@work.test:\"]\ninsteadOf = gh:work/\ninsteadOf = https://a.test/o/",
    );
    agrees();
    assert_eq!(row(&home, "short")["remote_url"], "git@work.test:short");
}

#[test]
fn a_ghq_tree_behind_a_symlink_is_listed_as_the_root_is_spelt() {
    let home = Home::new();
    home.mkdir("disk/github.com/a/b/.git");
    home.link("ghq", "disk");
    home.write(
        ".config/pds/workspaces.toml",
        "[settings]\nroot = '~/ghq'\nuser = ''\n[links]\n'~/ghq/github.com' = 'home'",
    );
    assert_eq!(
        home.run(&["list", "--profile", "home"]).ok(),
        home.run(&["resolve", "a/b"]).ok()
    );
}

#[test]
fn the_example_plugin_adds_another_version_control_system() {
    let home = Home::new();
    home.write("root/dev/hg.test/mill/old/.hg/branch", "stable\n");
    assert_eq!(list(&home, &[]), [""; 0]);
    home.install_example("mercurial");
    let row = row(&home, "old");
    assert_eq!(
        json!([row["vcs"], row["labels"], row["remote_url"]]),
        json!(["mercurial", ["branch:stable", "mercurial"], null])
    );
}

#[test]
fn a_failing_hook_costs_one_warning_and_a_hook_sees_only_its_directory() {
    let home = Home::new();
    home.install(
        "unruly-discovery",
        "unruly",
        "kind = 'discovery'\naccess = ['read']",
    );
    for name in ["panic-1", "panic-2", "skip", "z"] {
        home.mkdir(format!("root/dev/a.test/o/{name}/.git"));
    }
    let run = home.run(&["list"]);
    assert_eq!(
        places(&home, &run),
        ["a.test/o/panic-1", "a.test/o/panic-2", "a.test/o/z"]
    );
    assert_eq!(run.stderr.matches("warning:").count(), 1);
    assert_has!(run.stderr, "plugin unruly", "the hook gave up");
    assert_eq!(
        row(&home, "o/z")["labels"],
        json!(["workspace_path_traversal", "workspace_read_only"])
    );
}

#[test]
fn a_directory_that_may_not_be_read_is_passed_over_in_silence() {
    let home = Home::with_own_cache();
    home.mkdir("root/dev/a.test/open/x/.git");
    home.mkdir("root/dev/a.test/closed/x/.git");
    let closed = home.path("root/dev/a.test/closed");
    fs::set_permissions(&closed, Permissions::from_mode(0o000)).unwrap();
    let run = home.unprivileged(&["list"]).run();
    fs::set_permissions(&closed, Permissions::from_mode(0o700)).unwrap();
    assert_eq!(
        (places(&home, &run), &*run.stderr),
        (vec!["a.test/open/x".into()], "")
    );
}

#[test]
fn a_url_as_the_query_finds_just_its_repository() {
    let home = Home::new();
    let grain = home.checkout("github.com/Mill/grain", "");
    home.checkout("github.com/Mill/grain-old", "");
    for url in [
        "https://github.com/mill/grain/pull/1",
        "git@github.com:mill/grain.git",
    ] {
        assert_eq!(home.run(&["list", url]).ok(), home.abs(&grain));
    }
    assert_eq!(home.run(&["list", "https://github.com/mill/gra"]).ok(), "");
    home.run(&["list", "--json", "https://github.com/mill"])
        .fails(1, "url_invalid");
}

#[test]
fn a_directory_that_cannot_be_read_costs_a_warning_unless_it_is_forbidden() {
    let home = Home::new();
    let grain = home.checkout("github.com/mill/grain", "");
    home.checkout("github.com/barn/hay", "");
    let barn = home.abs("root/dev/github.com/barn");
    let list_with = |error: &str| {
        let inject = format!("--inject=getdents64:error={error}");
        let paddock = env!("CARGO_BIN_EXE_paddock");
        let run = home
            .program(
                "strace",
                &[
                    "-f",
                    "-o",
                    "/dev/null",
                    "-P",
                    &barn,
                    &inject,
                    paddock,
                    "list",
                ],
            )
            .run();
        assert_eq!(run.ok(), home.abs(&grain));
        run.stderr
    };
    assert_has!(list_with("EIO"), "warning: cannot read", barn);
    assert_eq!(list_with("EACCES"), "");
}
