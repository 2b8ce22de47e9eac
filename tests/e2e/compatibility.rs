//! What release 0.1.0 made still works. See `tests/fixtures`.

use std::fs;

use paddock_common::Digest;
use serde_json::json;

use crate::support::{Home, RunExt, repository};

fn fixture(name: &str) -> String {
    repository()
        .join("tests/fixtures/0.1.0")
        .join(name)
        .display()
        .to_string()
}

/// Makes `home` that of a user of 0.1.0.
pub(crate) fn unpack(home: &Home) {
    home.program(
        "tar",
        &[
            "--extract",
            "--same-permissions",
            "--no-same-owner",
            "--file",
            &fixture("home.tar.gz"),
        ],
    )
    .run()
    .ok();
    for kind in ["forge", "discovery", "provision", "tool"] {
        let bytes = fs::read(fixture(&format!("{kind}.wasm"))).unwrap();
        home.write(
            format!(
                ".local/share/paddock/plugins/{}.wasm",
                Digest::of(&bytes).hex()
            ),
            bytes,
        );
    }
    // It is somewhere else now. The audit log keeps the old paths, which its hashes cover.
    for file in home
        .program(
            "grep",
            &["-rlF", "/home/dev", ".config", ".local/share", "app"],
        )
        .run()
        .ok()
        .lines()
    {
        home.write(file, home.read(file).replace("/home/dev", &home.abs("")));
    }
}

fn old_home() -> Home {
    let home = Home::new();
    unpack(&home);
    home
}

#[test]
fn a_plugin_of_each_kind_runs_under_its_old_pin() {
    let home = old_home();
    assert_eq!(
        home.run(&["resolve", "https://git.acme.example/r/pay/ledger.git"])
            .ok(),
        home.abs("root/dev/code.acme.example/pay/ledger")
    );
    home.write("root/dev/hg.test/a/b/.hg/branch", "stable");
    assert_eq!(
        home.run(&["list", "--json"]).json()["labels"],
        json!(["branch:stable", "mercurial"])
    );
    assert_eq!(
        home.try_create("next", &["--meta", "team=@pay", "--dry-run"])
            .json()["plan"]["writable"],
        json!(["pay"])
    );
    home.call("misbehave", json!({ "how": "write", "path": "new" }), &[])
        .ok();
    assert_eq!(
        home.call("misbehave", json!({ "how": "read", "path": "new" }), &[])
            .text(),
        "written"
    );
}

#[test]
fn settings_agents_and_the_log_open_whole() {
    let home = old_home();
    assert_eq!(
        home.run(&["resolve", "git@work:a/b"]).ok(),
        home.abs("root/dev/github.com/a/b")
    );
    assert_eq!(
        home.run(&["config", "app", "--json"]).json()["profile"],
        "work"
    );
    assert_eq!(
        home.run(&["plugin", "info", "projects", "--json"]).json()["enabled"],
        false
    );

    assert_eq!(
        (home.agents("name"), home.agents("state")),
        (vec![json!("fix/1")], vec![json!("ready")])
    );
    assert_has!(home.run(&["agent", "diff", "fix/1"]).ok(), "+unsaved");
    assert_eq!(
        home.run(&["audit", "verify", "--json"]).json()["entries"],
        6
    );
    home.call(
        "write_file",
        json!({ "path": "CODEOWNERS", "content": "" }),
        &["--agent", "fix/1"],
    )
    .fails(3, "workspace_read_only");
    assert_eq!(
        home.run(&["audit", "verify", "--json"]).json()["entries"],
        7
    );
}

#[test]
fn an_old_list_installs_and_old_cases_run() {
    let home = Home::new();
    home.run(&["plugin", "sync", &fixture("list.toml"), "--yes"])
        .ok();
    assert_eq!(
        home.run(&["plugin", "info", "acme-forge", "--json"]).json()["enabled"],
        true
    );
    assert_has!(
        home.run(&["plugin", "test", &fixture("forge.wasm")]).ok(),
        "1 of 1 cases hold"
    );
}
