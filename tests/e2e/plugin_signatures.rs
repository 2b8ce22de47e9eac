//! `plugin sign`, and whose plugins may be installed. `plugin_registry.rs` has a signature's way
//! through a registry.

use std::fs;

use serde_json::json;

use crate::support::{Home, Run, RunExt, Web};

const SIGNERS: &str = ".config/paddock/allowed_signers";

/// Builds `~/www/p.wasm`, and has `signer` sign it.
fn release(home: &Home, version: &str, signer: Option<&str>) {
    let manifest =
        format!("name = 'mine'\nversion = '{version}'\nkind = 'forge'\nhosts = ['a.test']");
    home.pack("www/p.wasm", "acme-forge", &manifest);
    match signer {
        Some(signer) => home.sign("www/p.wasm", signer),
        None => drop(fs::remove_file(home.path("www/p.wasm.sig"))),
    }
}

fn install(home: &Home) -> Run {
    home.run(&["plugin", "install", "--json", "--yes", "www/p.wasm"])
}

/// A line of the allowed signers.
fn allow(home: &Home, name: &str, key: &str) -> String {
    format!("{name} {}", home.read(format!("{key}.pub")))
}

#[test]
fn ssh_keygen_and_paddock_check_each_others_signatures() {
    let home = Home::new();
    release(&home, "1", Some("ann"));
    home.write(SIGNERS, allow(&home, "ann@example.test", "ann"));
    let verify = "ssh-keygen -Y verify -n paddock-plugin -I ann@example.test -s www/p.wasm.sig";
    home.shell(".", &format!("{verify} -f {SIGNERS} < www/p.wasm"))
        .ok();

    let sign_for = |namespace: &str| {
        let script =
            format!("ssh-keygen -Y sign -n {namespace} -f ann < www/p.wasm > www/p.wasm.sig");
        home.shell(".", &script).ok();
    };
    sign_for("git");
    install(&home).fails(3, "signature_invalid");
    sign_for("paddock-plugin");
    let run = install(&home);
    let signer = json!({ "key": home.fingerprint("ann"), "name": "ann@example.test" });
    assert_eq!(run.json()["signer"], signer);
    assert_has!(run.stderr, "signed   by ann@example.test (SHA256:");

    let sign = |file, key| home.run(&["plugin", "sign", "--json", file, "--key", key]);
    assert_has!(
        sign("www/p.wasm", "missing").fails(1, "signing_failed"),
        "missing"
    );
    sign("ann.pub", "ann").fails(1, "plugin_invalid");
}

#[test]
fn a_key_with_a_passphrase_or_in_the_agent_signs() {
    let home = Home::new();
    let script = r#"
        ssh-keygen -q -t ecdsa -N secret -f ann
        printf '#!/bin/sh\necho secret' > ask && chmod +x ask
        export SSH_ASKPASS=$PWD/ask SSH_ASKPASS_REQUIRE=force
        $0 plugin sign www/p.wasm --key ann
        rm www/p.wasm.sig
        ssh-agent sh -ec "ssh-add ann; mv ann away; $0 plugin sign www/p.wasm --key ann.pub"
    "#;
    release(&home, "1", None);
    home.program("sh", &["-ec", script, env!("CARGO_BIN_EXE_paddock")])
        .run()
        .ok();
    assert_eq!(
        install(&home).json()["signer"]["key"],
        home.fingerprint("ann.pub")
    );
}

#[test]
fn a_signature_of_other_bytes_is_refused_and_is_not_pushed() {
    let home = Home::new();
    release(&home, "1", Some("ann"));
    let signature = home.read("www/p.wasm.sig");
    release(&home, "2", None);
    for text in [&signature, &signature[..100], "", "<html>"] {
        home.write("www/p.wasm.sig", text);
        install(&home).fails(3, "signature_invalid");
        home.run(&[
            "plugin",
            "push",
            "--json",
            "www/p.wasm",
            "oci://127.0.0.1:1/mine",
        ])
        .fails(3, "signature_invalid");
    }
    assert!(home.names(".local/share/paddock/plugins").is_empty());
}

#[test]
fn a_setting_refuses_all_but_the_allowed_signers() {
    let home = Home::new();
    release(&home, "1", None);
    assert_has!(install(&home).stderr, "signed   by nobody");
    home.run(&["plugin", "add", "www/p.wasm", "--to", "list.toml"])
        .ok();
    home.configure("[signatures]\nrequired = true\nallowed_signers = '~/signers'");
    home.run(&["plugin", "sync", "--json", "--yes", "list.toml"])
        .fails(3, "signer_untrusted");
    assert_has!(
        install(&home).fails(3, "signer_untrusted"),
        "not signed",
        home.abs("signers")
    );

    release(&home, "2", Some("ann"));
    assert_has!(
        install(&home).fails(3, "signer_untrusted"),
        home.fingerprint("ann")
    );
    release(&home, "2", Some("other"));
    home.write("signers", format!("\n{}\n", allow(&home, "ann", "ann")));
    assert_eq!(install(&home).stderr, "");
    release(&home, "2", Some("ann"));
    for (options, says) in [
        ("namespaces=\"git\"", "namespace"),
        ("valid-before=\"20200101\"", "expired"),
    ] {
        home.write("signers", allow(&home, &format!("ann {options}"), "ann"));
        let run = install(&home);
        run.fails(3, "signer_untrusted");
        assert_has!(run.stderr, format!("{}:1", home.abs("signers")), says);
    }

    // Both files as an editor on Windows saves them.
    for (file, text) in [
        ("signers", allow(&home, "ann", "ann")),
        ("www/p.wasm.sig", home.read("www/p.wasm.sig")),
    ] {
        home.write(file, format!("\u{feff}{}", text.replace('\n', "\r\n")));
    }
    assert_eq!(install(&home).json()["signer"]["name"], "ann");
    home.run(&[
        "plugin",
        "install",
        "--json",
        "--yes",
        "--link",
        "www/p.wasm",
    ])
    .fails(3, "signer_untrusted");
}

#[test]
fn an_update_over_https_needs_the_same_signer() {
    let home = Home::new();
    let web = Web::secure(&home);
    let plugin = |args: &[&str]| {
        home.command(&[&["plugin"], args, &["--json", "--yes"]].concat())
            .env("SSL_CERT_FILE", home.path("authority.pem"))
            .run()
    };
    release(&home, "1", Some("ann"));
    home.write(SIGNERS, allow(&home, "ann", "ann"));
    plugin(&["install", &format!("{}/p.wasm", web.url)]).ok();

    release(&home, "2", None);
    assert_has!(
        plugin(&["update"]).fails(3, "signer_untrusted"),
        "it is not signed"
    );
    release(&home, "2", Some("other"));
    home.write(
        SIGNERS,
        allow(&home, "ann", "ann") + &allow(&home, "bob", "other"),
    );
    assert_has!(
        plugin(&["update"]).fails(3, "signer_untrusted"),
        "signed by bob",
        "signed by ann"
    );
    install(&home).fails(3, "signer_untrusted");
    assert_eq!(
        home.run(&["plugin", "info", "--json", "mine"]).json()["version"],
        "1"
    );

    home.write(SIGNERS, allow(&home, "ann", "other"));
    assert_eq!(plugin(&["update"]).json()["version"], "2");
    release(&home, "3", Some("other"));
    assert_eq!(plugin(&["update"]).json()["version"], "3");
}
