//! "What git ignores", held against git itself.

use std::{collections::BTreeSet, fs, time::Duration};

use paddock_common::{Deadline, Limits};
use paddock_fs::{Caller, Dir, Kind, Scope, Walker};
use proptest::{collection::vec, prelude::*, sample::select};
use serde_json::json;

use crate::support::{Home, seeded};

/// The files that a walk of `project` reports.
fn walk(home: &Home, project: &str, choose_rules: fn(&mut Walker)) -> BTreeSet<String> {
    let scope = Scope::builder(home.path(project)).open_ambient(home.runtime().config());
    let caller = Caller::new(Limits::default(), Deadline::after(Duration::MAX));
    let mut walker = Dir::new(scope.unwrap(), caller.allow_reading())
        .walk(".")
        .unwrap();
    choose_rules(&mut walker);
    let entries = walker.next_batch().unwrap().into_iter();
    let files = entries.filter(|entry| entry.kind != Kind::Directory);
    files
        .map(|entry| entry.path.to_str().unwrap().to_owned())
        .collect()
}

fn as_git_lists(home: &Home, directory: &str) -> BTreeSet<String> {
    let listing = home.git(
        directory,
        &[
            "ls-files",
            "-z",
            "--cached",
            "--others",
            "--exclude-standard",
        ],
    );
    listing.split_terminator('\0').map(str::to_owned).collect()
}

#[track_caller]
fn assert_glob_agrees_with_git(home: &Home, directory: &str) {
    let found = home
        .call(
            "glob",
            json!({ "pattern": "**" }),
            &["--dir", &home.abs(directory)],
        )
        .text();
    let found: BTreeSet<_> = found.lines().map(str::to_owned).collect();
    assert_eq!(found, as_git_lists(home, directory));
}

fn directories() -> impl Strategy<Value = String> {
    vec(select(&["a/", "b/", "Ab/", "é/", "a.d/"][..]), 0..3).prop_map(|names| names.concat())
}

fn rules() -> impl Strategy<Value = String> {
    let names = [
        "a",
        "b",
        "ab",
        "*",
        "**",
        "*.c",
        "?.c",
        "??.c",
        "[xy].c",
        "[!x]*",
        "[[:upper:]]*",
        "é",
        "{x,y}.c",
        "{x,y}",
        r"\#",
        "#",
        r"s\ ",
        "s ",
        "$v",
        "[",
        // Some versions of git misread `a**/`, so here the stars end no name.
        "a**b",
        "x.c",
    ];
    let rule = (
        select(&["", "", "!", "/", "!/"][..]),
        vec(select(names.to_vec()), 1..3),
        select(&["\n", "\n", "/\n", "\r\n", "  \n"][..]),
    );
    let lines = vec(
        rule.prop_map(|(start, names, end)| [start, &names.join("/"), end].concat()),
        0..4,
    );
    lines.prop_map(|lines| lines.concat())
}

#[test]
fn a_walk_finds_what_git_lists_in_random_trees() {
    let home = Home::new();
    let names = select(&["x.c", "y.c", "X.C", "é.c", "{x,y}", "#", "s ", "$v", "["][..]);
    let files = vec((directories(), names, prop::bool::weighted(0.15)), 8..24);
    let settings = select(
        &[
            ["index.version", "2"],
            ["index.version", "4"],
            ["core.splitIndex", "true"],
            ["core.ignoreCase", "true"],
        ][..],
    );
    let trees = (
        files,
        vec((directories(), rules()), 1..4),
        rules(),
        rules(),
        settings,
    );
    let outcome = seeded(100).run(
        &trees,
        |(files, ignore_files, exclude, users, [key, value])| {
            let _ = fs::remove_dir_all(home.path("app"));
            home.git(home.mkdir("app"), &["init", "--quiet", "--template="]);
            home.write("app/.git/info/exclude", exclude);
            home.write(".config/git/ignore", users);
            for (directory, rules) in ignore_files {
                home.write(format!("app/{directory}.gitignore"), rules);
            }
            let mut tracked = vec!["a/tracked".to_owned()];
            home.write("app/a/tracked", "");
            for (directory, name, is_tracked) in files {
                home.write(format!("app/{directory}{name}"), "");
                // Where letter case is ignored, git takes this for x.c if that is tracked.
                if is_tracked && !name.eq_ignore_ascii_case("x.c") {
                    tracked.push(format!("{directory}{name}"));
                }
            }
            home.git("app", &["config", key, value]);
            let tracked: Vec<_> = tracked.iter().map(String::as_str).collect();
            home.git(
                "app",
                &[&["update-index", "--add", "--"], &tracked[..]].concat(),
            );

            for project in ["app", "app/a"] {
                prop_assert_eq!(
                    walk(&home, project, Walker::ignore_as_git_does),
                    as_git_lists(&home, project)
                );
            }
            Ok(())
        },
    );
    outcome.unwrap();
}

#[test]
fn rules_count_wherever_git_keeps_them() {
    let home = Home::with_project();
    home.git("app", &["init", "--object-format=sha256"]);
    home.commit("app", &[("tracked.tmp", ""), ("pkg/a", "")]);
    home.write("app/.git/info/exclude", "*.tmp");
    home.git("app", &["worktree", "add", "../linked"]);
    home.write("mine", "*.swp");
    home.write("included", "[core]\nexcludesFile = ~/mine");
    home.git(
        ".",
        &[
            "config",
            "--global",
            "includeIf.gitdir:~/app/.path",
            "~/included",
        ],
    );
    for directory in ["app", "app/pkg", "linked"] {
        for name in ["x.tmp", "x.swp", "x.kept"] {
            home.write(format!("{directory}/{name}"), "");
        }
        assert_glob_agrees_with_git(&home, directory);
        assert!(!as_git_lists(&home, directory).contains("x.swp"));
    }
}

#[test]
fn a_repository_cannot_have_a_file_outside_the_scope_read_as_rules() {
    let home = Home::with_repository();
    home.write("app/secret", "");
    home.git("app", &["config", "core.excludesFile", "../outside/secret"]);
    let glob = |scope: &[&str]| home.call("glob", json!({ "pattern": "s*" }), scope).text();
    assert_eq!(glob(&[]), "secret");
    assert_eq!(glob(&["--read", "../outside"]), "No matches found");
}

#[test]
fn an_ignored_directory_is_searched_as_the_path_and_noted_in_a_glob() {
    let home = Home::with_repository();
    home.write("app/built.local/x.local", "");
    let glob = |arguments| home.call("glob", arguments, &[]).text();
    assert_eq!(
        glob(json!({ "pattern": "*", "path": "built.local" })),
        "built.local/x.local"
    );
    assert_eq!(
        glob(json!({ "pattern": "built.local/*" })),
        "No matches found\n[not searched: built.local: git ignores it; set include_gitignored]"
    );
}

#[test]
fn the_released_option_still_goes_by_the_files_in_the_scope_alone() {
    let home = Home::with_project();
    home.commit("app", &[("pkg/tracked", ""), ("pkg/above", "")]);
    home.write("app/.gitignore", "above");
    home.write("app/pkg/.gitignore", "tracked\n.gitignore");
    assert_eq!(
        walk(&home, "app/pkg", Walker::respect_gitignore),
        ["above".to_owned()].into()
    );
}
