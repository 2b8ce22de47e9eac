//! New, build, test, install and use, for the templates of `plugin new`.
//!
//! A Python or JavaScript plugin holds an interpreter, and is slow to build and to compile. So the
//! usual suite builds one in each language and lints them all, and `scripts/test --all` builds the rest.

use serde_json::json;

use crate::support::{Home, RunExt, Web, repository};

const KINDS: [&str; 5] = ["forge", "discovery", "provision", "tool", "launch"];

/// The plugin's folder and its name are `LANGUAGE-KIND`.
fn walk_through(home: &Home, language: &str, kind: &str) {
    walk_through_edited(home, language, kind, || {});
}

/// The same, and `edit` changes the new folder before it is built.
fn walk_through_edited(home: &Home, language: &str, kind: &str, edit: impl FnOnce()) {
    let name = format!("{language}-{kind}");
    let paddock = |args: &[&str]| {
        home.developer("paddock", &[&["plugin"], args].concat())
            .run()
            .ok()
    };
    paddock(&["new", &name, "--kind", kind, "--lang", language]);
    assert_eq!(home.program("find", &[&name, "-type", "l"]).run().ok(), "");
    edit();
    assert_eq!(paddock(&["build", &name]), format!("{name}/plugin.wasm"));
    assert_has!(paddock(&["test", &name]), "cases hold");
    paddock(&["install", &name, "--yes"]);
    match kind {
        "forge" => assert_eq!(
            home.run(&["resolve", "https://git.example.com/browse/a/b/c"])
                .ok(),
            home.abs("root/dev/git.example.com/a/b")
        ),
        "discovery" => assert_eq!(home.run(&["list"]).ok(), home.abs("root/dev/svn.test/a/b")),
        "provision" => assert_eq!(home.try_create("review-1", &[]).json()["plugin"], name),
        "launch" => assert_has!(
            home.run(&["exec", "--dir", "app", "acme"]).stderr,
            "acme is not on your PATH"
        ),
        _ => {
            assert_eq!(
                home.call(&name.replace('-', "_"), json!({ "path": "a.txt" }), &[])
                    .text(),
                "3 words"
            )
        }
    }
}

/// The Rust templates are examples of the SDK, and are linted with it.
fn lint(language: &str, kind: &str) {
    let home = Home::new();
    home.run(&[
        "plugin", "new", "linted", "--kind", kind, "--lang", language,
    ])
    .ok();
    home.link(
        "linted/node_modules",
        repository()
            .join("tests/node/node_modules")
            .to_str()
            .unwrap(),
    );
    let script = match language {
        "python" => {
            "componentize-py -d wit -w $0 bindings bindings; ruff check; ruff format --check; mypy"
        }
        _ => "jco guest-types wit -n $0 -o bindings; eslint .; tsc",
    };
    let world = format!("{kind}-plugin").replace("forge", "forge-pages");
    home.developer("sh", &["-ec", script, &world])
        .current_dir(home.path("linted"))
        .run()
        .ok();
}

fn home() -> Home {
    let home = Home::with_own_cache();
    home.commit("app", &[("a.txt", "one two three")]);
    home.mkdir("root/dev/svn.test/a/b/.svn");
    home
}

/// Breaks the forge template, and returns what `plugin test` then shows.
fn break_forge(home: &Home, file: &str, from: &str, to: &str) -> String {
    home.write(file, home.read(file).replacen(from, to, 1));
    let run = home
        .developer(
            "paddock",
            &["plugin", "test", file.split('/').next().unwrap()],
        )
        .run();
    assert_eq!(run.status, 1, "{run:#?}");
    run.stdout
}

#[test]
fn the_rust_templates_work_and_a_panic_shows_its_line() {
    let home = home();
    for kind in KINDS {
        walk_through(&home, "rust", kind);
    }
    home.sign("rust-forge", "ann");
    let shown = break_forge(
        &home,
        "rust-forge/src/lib.rs",
        "Ok(None),",
        "panic!(\"no rule\"),",
    );
    assert_has!(shown, "no rule", "src/lib.rs:20");
    assert!(!home.path("rust-forge/plugin.wasm.sig").exists());
}

#[test]
fn the_python_and_javascript_templates_pass_their_linters() {
    for kind in KINDS {
        lint("python", kind);
        lint("js", kind);
    }
}

/// Walks through a tool's template with `addition` at the end of its `source` file. That has to add the
/// tool `visit`, which posts to a URL, and returns the answer and the number of its calls so far.
fn walk_through_with_services(language: &str, source: &str, addition: &str) {
    let home = home();
    let api = Web::api(&home);
    walk_through_edited(&home, language, "tool", || {
        let [source, manifest] =
            [source, "plugin.toml"].map(|file| format!("{language}-tool/{file}"));
        home.write(&source, home.read(&source) + addition);
        let asks = format!("[\"read\", \"state\"]\nnetwork = ['{}']", api.host);
        home.write(&manifest, home.read(&manifest).replace("[\"read\"]", &asks));
    });
    let visit = |url: &str| home.call("visit", json!({ "url": url }), &[]);
    assert_has!(
        visit(&format!("{}/echo", api.url)).text(),
        r#""method": "POST""#,
        r#""length": 5} 1"#
    );
    let other = Web::api(&home);
    assert_ne!(visit(&other.url).status, 0);
    assert_eq!(home.events("network_denied")[0]["port"], other.port);
    assert_eq!(visit(&format!("{}/bytes/3", api.url)).text(), "xxx 2");
}

#[test]
fn a_python_tool_works_and_has_requests_and_state() {
    let addition = r#"
from services import get_state, request, set_state

TOOLS["visit"] = {"description": "", "schema": {"type": "object"}}
count_words = call

def call(name, arguments, directory):
    if name != "visit":
        return count_words(name, arguments, directory)
    set_state("calls", get_state("calls", 0) + 1)
    return f"{request(arguments['url'], 'POST', body=b'hello').text()} {get_state('calls')}"
"#;
    walk_through_with_services("python", "plugin.py", addition);
}

#[test]
fn a_javascript_tool_works_and_has_fetch_and_state() {
    let addition = r#"
import { get, set } from "paddock:plugin/state@0.1.0";

TOOLS.visit = {
  description: "",
  readOnly: false,
  schema: { type: "object" },
  async run({ url }) {
    set("calls", Uint8Array.of((get("calls")?.[0] ?? 0) + 1));
    const response = await fetch(url, { method: "POST", body: "hello" });
    return `${await response.text()} ${get("calls")[0]}`;
  },
};
"#;
    walk_through_with_services("js", "plugin.js", addition);
}

#[test]
#[ignore = "it is slow; run scripts/test --all"]
fn every_template_in_python_works_and_an_exception_shows_its_line() {
    let home = home();
    for kind in KINDS {
        walk_through(&home, "python", kind);
    }
    let shown = break_forge(
        &home,
        "python-forge/plugin.py",
        "return None",
        "raise ValueError('no rule')",
    );
    assert_has!(shown, "ValueError: no rule", "plugin.py\", line 18");
}

#[test]
#[ignore = "it is slow; run scripts/test --all"]
fn every_template_in_javascript_works_and_an_exception_shows_its_line() {
    let home = home();
    for kind in KINDS {
        walk_through(&home, "js", kind);
    }
    let shown = break_forge(
        &home,
        "js-forge/plugin.js",
        "return undefined",
        "throw new Error('no rule')",
    );
    assert_has!(shown, "Error: no rule", "plugin.js:13");
}
