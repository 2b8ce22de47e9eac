use std::fs;

use paddock_common::Digest;
use serde_json::json;

use crate::support::{Home, Run, guest, on_terminal};

const MANIFEST: &str =
    "name = 'acme'\nversion = '1.0'\nkind = 'forge'\nhosts = ['code.acme.example']\n";
const INSTALL: [&str; 5] = [
    "plugin",
    "install",
    "acme.wasm",
    "--manifest",
    "plugin.toml",
];

fn home_with_files() -> Home {
    let home = Home::new();
    home.write("acme.wasm", fs::read(guest("acme-forge")).unwrap());
    home.write("plugin.toml", MANIFEST);
    home
}

fn install(home: &Home, flags: &[&str]) -> Run {
    home.run(&[&INSTALL, flags, &["--json"]].concat())
}

fn installed(home: &Home) -> Vec<String> {
    home.names(".local/share/paddock/plugins")
}

#[test]
fn without_a_terminal_consent_takes_a_flag() {
    let home = home_with_files();
    let run = install(&home, &[]);
    assert_has!(run.fails(3, "plugin_consent_required"), "--yes");
    assert_has!(
        run.stderr,
        "acme 1.0 (forge plugin)",
        "code.acme.example",
        "sha256:"
    );
    assert!(installed(&home).is_empty());
}

#[test]
fn on_a_terminal_the_user_is_asked() {
    let home = home_with_files();
    assert_eq!(on_terminal(home.command(&INSTALL), "\n").status, 3);
    assert!(installed(&home).is_empty());
    assert_has!(
        on_terminal(home.command(&INSTALL), "y\n").ok(),
        "Install it?",
        "Installed acme 1.0"
    );
}

#[test]
fn the_stored_file_is_the_whole_plugin_and_has_the_pinned_digest() {
    let home = home_with_files();
    let mut row = install(&home, &["--yes"]).json();
    let stored = home
        .path(".local/share/paddock/plugins")
        .join(&installed(&home)[0]);
    assert_eq!(row["digest"], json!(Digest::of(fs::read(&stored).unwrap())));
    assert_eq!(home.run(&["plugin", "list", "--json"]).rows()[0], row);
    assert_eq!(
        (&row["kind"], &row["bundled"], &row["enabled"]),
        (&json!("forge"), &json!(false), &json!(true))
    );
    row["source"] = json!(stored);
    assert_eq!(
        Home::new()
            .run(&[
                "plugin",
                "install",
                stored.to_str().unwrap(),
                "--yes",
                "--json"
            ])
            .json(),
        row
    );
}

#[test]
fn changed_bytes_need_new_consent() {
    let home = home_with_files();
    let first = install(&home, &["--yes"]).json();
    assert_eq!(install(&home, &[]).json(), first);

    home.write(
        "plugin.toml",
        MANIFEST.replace("'code.acme.example'", "'*.acme.example'"),
    );
    let run = install(&home, &[]);
    run.fails(3, "plugin_consent_required");
    assert_has!(
        run.stderr,
        "+ place the clones of *.acme.example",
        "- place the clones of code.acme.example"
    );
    install(&home, &["--yes"]).ok();
    let [stored] = &installed(&home)[..] else {
        panic!("the old file was kept")
    };

    home.write(
        format!(".local/share/paddock/plugins/{stored}"),
        fs::read(guest("unruly-forge")).unwrap(),
    );
    home.run(&["resolve", "--json", "https://code.acme.example/r/a/b"])
        .fails(3, "plugin_digest_mismatch");
    // It is not even opened for a host that it does not serve.
    home.run(&["resolve", "a/b"]).ok();
}

#[test]
fn a_plugin_can_be_disabled_enabled_and_removed() {
    let home = Home::with_unruly_forge("'unruly.test'");
    let answered_by = || {
        home.run(&["resolve", "--json", "https://unruly.test/a/b"])
            .json()["plugin"]
            .take()
    };
    home.run(&["plugin", "disable", "unruly"]).ok();
    assert_has!(
        home.run(&["plugin", "info", "unruly"]).ok(),
        "installed, disabled",
        "unruly.test"
    );
    assert_eq!(answered_by(), "forges");
    home.run(&["plugin", "enable", "unruly"]).ok();
    assert_eq!(answered_by(), "unruly");

    assert_has!(
        home.run(&["plugin", "remove", "--json", "unruley"])
            .fails(1, "plugin_not_found"),
        "did you mean `unruly`"
    );
    home.run(&["plugin", "remove", "--json", "forges"])
        .fails(3, "plugin_bundled");
    home.run(&["plugin", "remove", "unruly"]).ok();
    assert_eq!((answered_by(), installed(&home)), (json!("forges"), vec![]));
}

#[test]
fn a_file_that_is_no_plugin_is_told_what_it_is() {
    let home = home_with_files();
    let good = fs::read(guest("acme-forge")).unwrap();
    let renamed = |from: &str, to: &str| {
        let mut bytes = good.clone();
        for start in (0..good.len()).filter(|&start| good[start..].starts_with(from.as_bytes())) {
            bytes[start..start + to.len()].copy_from_slice(to.as_bytes());
        }
        bytes
    };
    for (bytes, reason, says) in [
        (
            b"\0asm\x01\0\0\0".to_vec(),
            "plugin_core_module",
            "core WebAssembly module",
        ),
        (
            b"\0asm\x0d\0\x01\0".to_vec(),
            "plugin_wrong_world",
            "not paddock:plugin/forge",
        ),
        (
            renamed("plugin/forge@", "plugin/tools@"),
            "plugin_wrong_world",
            "it is a tool plugin",
        ),
        (
            renamed("https-url", "https-uri"),
            "plugin_wrong_world",
            "forge-plugin",
        ),
        (
            renamed("forge@0.1.0", "forge@0.9.0"),
            "plugin_interface_newer",
            "paddock:plugin@0.9.0",
        ),
        (good[..good.len() / 2].to_vec(), "plugin_invalid", "damaged"),
        (b"#!/bin/sh".to_vec(), "plugin_invalid", "not WebAssembly"),
    ] {
        home.write("acme.wasm", bytes);
        assert_has!(install(&home, &["--yes"]).fails(1, reason), says);
    }
    fs::File::create(home.path("acme.wasm"))
        .unwrap()
        .set_len((128 << 20) + 1)
        .unwrap();
    install(&home, &["--yes"]).fails(3, "plugin_too_large");

    home.write("acme.wasm", good);
    assert_has!(
        home.run(&["plugin", "install", "acme.wasm", "--json"])
            .fails(1, "manifest_invalid"),
        "--manifest"
    );
    home.write("plugin.toml", MANIFEST.replace("'acme'", "'forges'"));
    install(&home, &["--yes"]).fails(3, "plugin_bundled");
    assert!(installed(&home).is_empty());
}
