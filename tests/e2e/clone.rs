use std::{fs, os::unix::process::CommandExt};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::{Home, RunExt, on_terminal, wait_until};

const GRAIN: &str = "root/dev/github.com/mill/grain";
const REMOTE: &str = "remotes/mill/grain.git";

fn home() -> Home {
    Home::with_remote("mill/grain", &[("README", "one")])
}

#[test]
fn clones_to_the_canonical_path_and_prints_only_that() {
    let home = home();
    // As from inside a git hook, for a user who renames their remotes.
    home.git(
        ".",
        &["config", "--global", "clone.defaultRemoteName", "upstream"],
    );
    let run = home
        .command(&["clone", "https://github.com/mill/grain/issues/1"])
        .env("GIT_DIR", "/nowhere")
        .env("GIT_WORK_TREE", "/nowhere")
        .run();
    assert_eq!((run.ok(), &*run.stderr), (home.abs(GRAIN), ""));
    assert_eq!(
        home.git(GRAIN, &["config", "remote.origin.url"]),
        "https://github.com/mill/grain.git"
    );
    assert_eq!(home.git(GRAIN, &["status", "--porcelain"]), "");
    assert_eq!(home.names("root/dev/github.com/mill"), ["grain"]);
}

#[test]
fn another_spelling_or_letter_case_reuses_the_checkout_without_the_remote() {
    let home = home();
    home.run(&["clone", "mill/grain"]).ok();
    fs::remove_dir_all(home.path("remotes")).unwrap();
    for url in [
        "mill/grain",
        "https://www.github.com/mill/grain/pulls",
        "git@github.com:MILL/Grain.git",
    ] {
        let row = home.run(&["clone", "--json", url]).json();
        assert_eq!(
            [&row["path"], &row["outcome"]],
            [&home.abs(GRAIN), "reused"]
        );
    }
}

#[test]
fn letter_case_counts_on_a_host_that_is_not_known_to_ignore_it() {
    let home = home();
    home.redirect("forge.test");
    home.commit("remotes/mill/Grain.git", &[]);
    home.run(&["clone", "forge.test/mill/grain"]).ok();
    home.run(&["clone", "forge.test/mill/Grain"]).ok();
    assert_eq!(home.names("root/dev/forge.test/mill"), ["Grain", "grain"]);
}

#[test]
fn anything_else_at_the_path_is_refused_and_kept() {
    let home = home();
    let refusal = || {
        home.run(&["clone", "--json", "--force", "mill/grain"])
            .fails(3, "path_occupied")
    };
    home.write(GRAIN, "");
    assert_has!(refusal(), "a file");
    fs::remove_file(home.path(GRAIN)).unwrap();
    home.write(format!("{GRAIN}/notes"), "mine");
    assert_has!(refusal(), "not a checkout");
    home.commit(GRAIN, &[]);
    assert_has!(refusal(), "no origin");
    home.git(
        GRAIN,
        &[
            "remote",
            "add",
            "origin",
            "https://s3cret@github.com/mill/other",
        ],
    );
    assert_has!(refusal(), "a checkout of https://***@github.com/mill/other");
    assert_eq!(home.read(format!("{GRAIN}/notes")), "mine");
}

#[test]
fn depth_branch_and_submodules() {
    let home = home();
    home.commit("remotes/mill/stone.git", &[("stone", "granite")]);
    home.git(REMOTE, &["switch", "--quiet", "--create", "next"]);
    home.git(
        REMOTE,
        &[
            "submodule",
            "--quiet",
            "add",
            "https://github.com/mill/stone.git",
        ],
    );
    home.commit(REMOTE, &[]);
    home.git(REMOTE, &["switch", "--quiet", "main"]);

    home.run(&["clone", "--depth", "1", "--branch", "next", "mill/grain"])
        .ok();
    assert_eq!(home.git(GRAIN, &["rev-list", "--count", "next"]), "1");
    assert_eq!(
        home.git(format!("{GRAIN}/stone"), &["show", "HEAD:stone"]),
        "granite"
    );
    assert_eq!(home.git(GRAIN, &["status", "--porcelain"]), "");

    fs::remove_dir_all(home.path(GRAIN)).unwrap();
    home.run(&["clone", "--no-submodules", "--branch", "next", "mill/grain"])
        .ok();
    assert!(home.names(format!("{GRAIN}/stone")).is_empty());
}

#[test]
fn update_fast_forwards_and_never_merges() {
    let home = home();
    home.run(&["clone", "mill/grain"]).ok();
    home.commit(REMOTE, &[("README", "two")]);
    home.run(&["clone", "--update", "mill/grain"]).ok();
    assert_eq!(home.read(format!("{GRAIN}/README")), "two");

    home.commit(REMOTE, &[("README", "three")]);
    home.commit(GRAIN, &[("mine", "")]);
    home.run(&["clone", "--update", "--json", "mill/grain"])
        .fails(1, "git_failed");
    assert_eq!(home.git(GRAIN, &["rev-list", "--count", "HEAD"]), "3");
}

#[test]
fn many_urls_answer_in_order_and_a_failed_one_leaves_nothing() {
    let home = home();
    home.commit("remotes/mill/stone.git", &[]);
    let run = home
        .command(&["clone", "mill/stone", "gone/gone", "-"])
        .feed("mill/grain\nhttps://github.com/mill/grain\n");
    let expected = [
        home.abs("root/dev/github.com/mill/stone"),
        home.abs(GRAIN),
        home.abs(GRAIN),
    ];
    assert_eq!(
        (run.status, run.stdout.lines().collect::<Vec<_>>()),
        (1, expected.iter().map(String::as_str).collect())
    );
    assert_has!(run.stderr, "cannot clone git@github.com:gone/gone.git");
    assert_eq!(home.names("root/dev/github.com"), ["mill"]);
}

#[test]
fn a_killed_clone_leaves_no_checkout_and_the_next_one_tidies_up() {
    let home = home();
    // A filter that never ends holds git in the middle of the checkout.
    home.commit(REMOTE, &[(".gitattributes", "README filter=stall")]);
    home.git(
        ".",
        &[
            "config",
            "--global",
            "filter.stall.smudge",
            "touch ~/stalled; sleep 600",
        ],
    );
    let mut child = home
        .command(&["clone", "mill/grain"])
        .process_group(0)
        .spawn()
        .unwrap();
    wait_until(|| home.path("stalled").exists());
    kill_process_group(Pid::from_child(&child), Signal::KILL).unwrap();
    child.wait().unwrap();
    assert!(!home.path(GRAIN).exists());

    home.git(
        ".",
        &["config", "--global", "--unset", "filter.stall.smudge"],
    );
    home.run(&["clone", "mill/grain"]).ok();
    assert_eq!(home.names("root/dev/github.com/mill"), ["grain"]);
}

#[test]
fn an_unwritable_root_points_to_init() {
    assert_has!(
        home()
            .run(&["clone", "--json", "--root", "/proc/paddock", "mill/grain"])
            .fails(1, "root_unwritable"),
        "paddock init"
    );
}

#[test]
fn a_missing_git_is_named() {
    home()
        .command(&["clone", "--json", "mill/grain"])
        .env("PATH", "/nowhere")
        .run()
        .fails(1, "git_missing");
}

#[test]
fn progress_shows_on_a_terminal() {
    let home = home();
    assert_has!(
        on_terminal(home.command(&["clone", "mill/grain"]), "").ok(),
        "connecting",
        home.abs(GRAIN)
    );
}

#[test]
fn a_ref_is_no_part_of_the_name() {
    let home = home();
    for (url, place, reference) in [
        ("mill/grain@fix/it", "github.com/mill/grain", Some("fix/it")),
        (
            "forge.test/@mill/grain@v1",
            "forge.test/@mill/grain",
            Some("v1"),
        ),
        (
            "git@forge.test:grain.git@v1",
            "forge.test/grain",
            Some("v1"),
        ),
        (
            "git+https://me@forge.test/a/b.git@v1#egg=b",
            "forge.test/a/b",
            Some("v1"),
        ),
        ("https://forge.test/a/b@c", "forge.test/a/b@c", None),
        (
            "github.com/mill/grain/blob/main/a@2x.png",
            "github.com/mill/grain",
            None,
        ),
    ] {
        let row = home.run(&["resolve", "--json", url]).json();
        assert_eq!(row["path"], home.abs(&format!("root/dev/{place}")), "{url}");
        assert_eq!(row["ref"].as_str(), reference, "{url}");
    }
    for url in [
        "mill/grain@",
        "mill/grain@--upload-pack=id",
        "mill/grain@a:b",
    ] {
        home.run(&["resolve", "--json", url])
            .fails(1, "url_invalid");
    }
}

#[test]
fn a_branch_a_tag_or_a_commit_after_the_name_is_checked_out() {
    let home = home();
    let first = home.git(REMOTE, &["rev-parse", "HEAD"]);
    for name in ["refs/heads/fix/it", "refs/tags/v1", "refs/pull/1/head"] {
        home.git(REMOTE, &["update-ref", name, &first]);
    }
    home.commit(REMOTE, &[("README", "two")]);
    for (reference, flags) in [
        ("fix/it", &[][..]),
        ("v1", &[]),
        ("refs/pull/1/head", &[]),
        (&first[..8], &[]),
        (&first, &["--depth=1"]),
    ] {
        home.run(&[&["clone", &format!("mill/grain@{reference}")], flags].concat())
            .ok();
        assert_eq!(
            home.git(GRAIN, &["rev-parse", "HEAD"]),
            first,
            "{reference}"
        );
        fs::remove_dir_all(home.path(GRAIN)).unwrap();
    }
    home.run(&["clone", "--json", "mill/grain@0000000"])
        .fails(1, "git_failed");
    home.run(&["clone", "--json", "--branch=main", "mill/grain@v1"])
        .fails(2, "usage");
    assert!(!home.path(GRAIN).exists());
}

#[test]
fn a_filter_leaves_old_content_on_the_remote() {
    let home = home();
    home.git(REMOTE, &["config", "uploadpack.allowFilter", "true"]);
    let old = home.git(REMOTE, &["rev-parse", "HEAD:README"]);
    home.commit(REMOTE, &[("README", "two")]);
    home.run(&["clone", "--filter=blob:none", "mill/grain"])
        .ok();
    assert_eq!(home.read(format!("{GRAIN}/README")), "two");
    let objects = home.git(GRAIN, &["rev-list", "--objects", "--missing=print", "HEAD"]);
    assert_has!(objects, format!("?{old}"));
}
