//! New, build, test, install and use, for every kind in every language. These are the slow tests.

use serde_json::json;

use crate::support::{Home, RunExt, repository};

/// Returns the plugin's folder, which is also its name.
fn walk_through(home: &Home, language: &str, kind: &str) -> String {
    let name = format!("{language}-{kind}");
    let paddock = |args: &[&str]| home.developer("paddock", &[&["plugin"], args].concat()).run().ok();
    paddock(&["new", &name, "--kind", kind, "--lang", language]);
    assert_eq!(paddock(&["build", &name]), format!("{name}/plugin.wasm"));
    assert_has!(paddock(&["test", &name]), "cases hold");
    paddock(&["install", &name, "--yes"]);
    match kind {
        "forge" => assert_eq!(
            home.run(&["resolve", "https://git.example.com/browse/a/b/c"]).ok(),
            home.abs("root/dev/git.example.com/a/b")
        ),
        "discovery" => assert_eq!(home.run(&["list"]).ok(), home.abs("root/dev/svn.test/a/b")),
        "provision" => assert_eq!(home.try_create("review-1", &[]).json()["plugin"], name),
        _ => {
            assert_eq!(home.call(&name.replace('-', "_"), json!({ "path": "a.txt" }), &[]).text(), "3 words")
        }
    }

    let checks: &[&[&str]] = match language {
        "python" => &[&["ruff", "check"], &["ruff", "format", "--check"], &["mypy"]],
        "js" => &[&["eslint", "."], &["tsc"]],
        // The Rust templates are examples of the SDK, and are linted with it.
        _ => &[],
    };
    home.link(
        &format!("{name}/node_modules"),
        repository().join("tests/node/node_modules").to_str().unwrap(),
    );
    for check in checks {
        home.developer(check[0], &check[1..]).current_dir(home.path(&name)).run().ok();
    }
    name
}

fn home() -> Home {
    let home = Home::with_empty_cache();
    home.commit("app", &[("a.txt", "one two three")]);
    home.mkdir("root/dev/svn.test/a/b/.svn");
    home
}

/// Breaks the forge template, and returns what `plugin test` then shows.
fn break_forge(home: &Home, file: &str, from: &str, to: &str) -> String {
    home.write(file, home.read(file).replacen(from, to, 1));
    let run = home.developer("paddock", &["plugin", "test", file.split('/').next().unwrap()]).run();
    assert_eq!(run.status, 1, "{run:#?}");
    run.stdout
}

#[test]
fn rust() {
    let home = home();
    ["forge", "discovery", "provision", "tool"]
        .iter()
        .for_each(|kind| drop(walk_through(&home, "rust", kind)));
    assert_has!(
        break_forge(&home, "rust-forge/src/lib.rs", "Ok(None),", "panic!(\"no rule\"),"),
        "no rule",
        "src/lib.rs:15"
    );
}

#[test]
fn python() {
    let home = home();
    ["forge", "discovery", "provision", "tool"]
        .iter()
        .for_each(|kind| drop(walk_through(&home, "python", kind)));
    assert_has!(
        break_forge(&home, "python-forge/plugin.py", "return None", "raise ValueError('no rule')"),
        "ValueError: no rule",
        "plugin.py\", line 16"
    );
}

#[test]
fn javascript() {
    let home = home();
    ["forge", "discovery", "provision", "tool"].iter().for_each(|kind| drop(walk_through(&home, "js", kind)));
    assert_has!(
        break_forge(&home, "js-forge/plugin.js", "return undefined", "throw new Error('no rule')"),
        "Error: no rule",
        "plugin.js:13"
    );
}
