//! What release 0.2.0 made still works. See `tests/fixtures`.

use std::fs;

use paddock_common::Digest;
use serde_json::json;

use crate::support::{Home, RunExt, repository};

/// Makes `home` that of a user of 0.2.0.
pub(crate) fn unpack(home: &Home) {
    let archive = repository().join("tests/fixtures/0.2.0/home.tar.gz");
    let options = [
        "--extract",
        "--same-permissions",
        "--no-same-owner",
        "--file",
    ];
    home.program("tar", &options).arg(archive).run().ok();
    // It is somewhere else now, and a project's state is kept under the digest of its path.
    let naming_home = home
        .program("grep", &["-rlIF", "/home/dev", ".config", ".local/share"])
        .run()
        .ok();
    for file in naming_home.lines() {
        home.write(file, home.read(file).replace("/home/dev", &home.abs("")));
    }
    let state_of = |project: &str| {
        home.path(".local/share/paddock/plugin-state/online")
            .join(Digest::of(project).hex())
    };
    fs::rename(state_of("/home/dev/app"), state_of(&home.abs("app"))).unwrap();
}

fn old_home() -> Home {
    let home = Home::new();
    unpack(&home);
    home
}

#[test]
fn a_launch_plugin_runs_under_its_old_consent_in_an_agents_old_home() {
    let home = old_home();
    let acme = |flags: &[&str]| {
        let mut command = home.command(&[&["agent", "run", "a"], flags, &["--", "acme"]].concat());
        command
            .env("PATH", home.search_path(&["bin"]))
            .env("ACME_KEY", "made-up");
        command
    };
    let run = acme(&[]).run();
    assert_eq!((run.ok().as_str(), run.stderr.as_str()), ("note\ntool", ""));
    let moved = acme(&["--yes", "--json"])
        .env("ACME_URL", "https://other.test")
        .run();
    assert_has!(
        moved.fails(3, "launch_consent_required"),
        "api.acme.example:443"
    );
}

#[test]
fn a_plain_component_runs_and_a_tool_has_its_state() {
    let home = old_home();
    assert_eq!(
        home.call("divide", json!({ "dividend": 6, "divisor": 3 }), &[])
            .text(),
        "2"
    );
    let kept = home
        .call("look", json!({ "steps": [{ "get": "kept" }] }), &[])
        .json();
    assert_eq!(kept["structuredContent"]["last"], "a value");
}

#[test]
fn a_pin_keeps_its_signer_and_the_signature_still_fits() {
    let home = old_home();
    let pinned = home.run(&["plugin", "info", "online", "--json"]).json();
    let digest: Digest = pinned["digest"].as_str().unwrap().parse().unwrap();
    let stored = home.path(format!(
        ".local/share/paddock/plugins/{}.wasm",
        digest.hex()
    ));
    for name in ["online.wasm", "unsigned.wasm"] {
        fs::copy(&stored, home.path(name)).unwrap();
    }
    home.run(&["plugin", "install", "unsigned.wasm", "--yes", "--json"])
        .fails(3, "signer_untrusted");

    home.run(&["plugin", "remove", "online"]).ok();
    home.configure("signatures.required = true");
    home.run(&["plugin", "install", "online.wasm", "--yes"])
        .ok();
}
