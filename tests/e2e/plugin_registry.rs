//! `plugin push`, `install`, `update` and `add`, with a real registry and other clients of it.

use std::{fs, os::unix::fs::PermissionsExt};

use base64::{Engine, engine::general_purpose::STANDARD};
use paddock_common::Digest;
use serde_json::{Value, json};

use crate::support::{Home, Registry, Run, RunExt, Web, on_terminal};

/// Builds `~/p.wasm`, the forge plugin `mine`.
fn build(home: &Home, version: &str, hosts: &str) -> Digest {
    let manifest =
        format!("name = 'mine'\nversion = '{version}'\nkind = 'forge'\nhosts = [{hosts}]");
    home.pack("p.wasm", "acme-forge", &manifest)
}

fn push(home: &Home, reference: &str) -> Run {
    home.run(&["plugin", "push", "--json", "p.wasm", reference])
}

fn install(home: &Home, source: &str) -> Run {
    home.run(&["plugin", "install", "--json", "--yes", source])
}

fn installed(home: &Home) -> Value {
    home.run(&["plugin", "info", "--json", "mine"]).json()
}

fn log_in(home: &Home, host: &str, password: &str) {
    let auth = STANDARD.encode(format!("dev:{password}"));
    let config = json!({ "auths": { host: { "auth": auth } } });
    home.write(".docker/config.json", format!("\u{feff}{config}\r\n"));
}

#[test]
fn what_is_pushed_installs_by_tag_and_by_digest_and_skopeo_copies_it() {
    let home = Home::new();
    let registry = Registry::open(&home);
    let digest = build(&home, "1.0.0", "'*.acme.example'");
    home.sign("p.wasm", "ann");
    let tag = registry.at("team/mine:1.0.0");
    let pushed = push(&home, &tag);
    assert_has!(pushed.stderr, format!("Uploading {tag} ("));
    let by_digest = pushed.json()["source"].as_str().unwrap().to_owned();
    assert_eq!(push(&home, &tag).json()["source"], by_digest);

    let skopeo = |args: &[&str]| home.program("skopeo", args).run().ok();
    let original = tag.replace("oci:", "docker:");
    let copy = original.replace("team/", "mirror/");
    skopeo(&[
        "copy",
        "--src-tls-verify=false",
        "--dest-tls-verify=false",
        &original,
        &copy,
    ]);
    skopeo(&["copy", "--src-tls-verify=false", &copy, "dir:copied"]);
    let read =
        |name: &str| serde_json::from_str::<Value>(&home.read(format!("copied/{name}"))).unwrap();
    let manifest = read("manifest.json");
    assert_eq!(
        manifest["config"]["mediaType"],
        "application/vnd.wasm.config.v0+json"
    );
    assert_eq!(manifest["layers"].as_array().unwrap().len(), 1);
    assert_eq!(manifest["layers"][0]["mediaType"], "application/wasm");
    let config = read(
        &manifest["config"]["digest"]
            .as_str()
            .unwrap()
            .replace("sha256:", ""),
    );
    assert_eq!(config["os"], "wasip2");
    assert_eq!(config["layerDigests"], json!([digest]));
    assert_eq!(
        config["component"]["exports"],
        json!(["paddock:plugin/forge@0.1.0", "paddock:plugin/pages@0.1.0"])
    );

    for source in [&tag, &by_digest, &tag.replace("team/", "mirror/")] {
        let user = Home::new();
        let row = install(&user, source).json();
        assert_eq!(
            (&row["digest"], &row["source"]),
            (&json!(digest), &json!(source))
        );
        assert_eq!(row["signer"]["key"], home.fingerprint("ann"));
        let resolved = user.run(&["resolve", "--json", "https://code.acme.example/r/a/b"]);
        assert_eq!(resolved.json()["plugin"], "mine");
    }
    let shown = on_terminal(home.command(&["plugin", "install", &tag]), "y\n").ok();
    assert_has!(shown, "Downloading oci://", "KiB/", "Installed mine");
    assert_has!(
        install(&home, &registry.at("team/mine:2")).fails(1, "registry_failed"),
        "404"
    );
}

#[test]
fn what_oras_pushes_installs_and_what_is_no_plugin_is_named() {
    let home = Home::new();
    let registry = Registry::open(&home);
    let digest = build(&home, "1", "'a.test'");
    home.write("config.json", r#"{"architecture": "wasm", "os": "wasip2"}"#);
    let script = "import sys, oras.client
oras.client.OrasClient(insecure=True).push(
    sys.argv[1], files=[sys.argv[2]], manifest_config='config.json:application/vnd.wasm.config.v0+json')";
    for (name, layer) in [
        ("a/mine:1", "p.wasm:application/wasm"),
        ("a/text:1", "p.wasm:text/plain"),
    ] {
        let target = format!("{}/{name}", registry.host);
        home.python(&["-c", script, &target, layer]).run().ok();
    }
    assert_eq!(
        install(&home, &registry.at("a/mine:1")).json()["digest"],
        json!(digest)
    );
    assert_has!(
        install(&home, &registry.at("a/text:1")).fails(1, "registry_failed"),
        "no Wasm artifact"
    );
}

#[test]
fn a_password_comes_from_dockers_file_or_its_helper() {
    let home = Home::new();
    let registry = Registry::with_password(&home);
    build(&home, "1", "'a.test'");
    let tag = registry.at("mine:1");
    assert_has!(
        push(&home, &tag).fails(3, "registry_denied"),
        "no credentials",
        "docker login"
    );
    log_in(&home, &registry.host, "wrong");
    assert_has!(
        push(&home, &tag).fails(3, "registry_denied"),
        "your stored credentials"
    );
    log_in(&home, "127.0.0.2:1", "hunter2");
    push(&home, &tag).fails(3, "registry_denied");
    log_in(&home, &format!("http://{}/v2/", registry.host), "hunter2");
    push(&home, &tag).ok();

    let helper = format!(
        "#!/bin/sh\ntest \"$1 $(cat)\" = 'get {}' && echo '{}'",
        registry.host,
        json!({ "Username": "dev", "Secret": "hunter2" })
    );
    let helper = home.write("bin/docker-credential-test", helper);
    fs::set_permissions(helper, fs::Permissions::from_mode(0o755)).unwrap();
    let with_config = |config: Value| {
        home.write("elsewhere/config.json", config.to_string());
        home.command(&["plugin", "install", "--json", "--yes", &tag])
            .env("DOCKER_CONFIG", home.path("elsewhere"))
            .env("PATH", format!("{}:/usr/bin:/bin", home.abs("bin")))
            .run()
    };
    let without_helper = with_config(json!({ "credsStore": "missing" }));
    without_helper.fails(3, "registry_denied");
    assert_has!(without_helper.stderr, "docker-credential-missing");
    with_config(json!({ "credsStore": "test" })).ok();
    with_config(json!({ "credsStore": "missing", "credHelpers": { &registry.host: "test" } })).ok();

    let in_reference = install(&home, &tag.replace("//", "//dev:hunter2@"));
    assert!(!in_reference.fails(2, "usage").contains("hunter2"));
}

#[test]
fn a_token_is_fetched_and_follows_no_redirect() {
    let home = Home::new();
    let registry = Registry::open(&home);
    let front = Web::in_front_of(&home, &registry);
    let at = |name: &str| format!("oci://{}/{name}", front.host);
    let digest = build(&home, "1", "'a.test'");
    push(&home, &at("public/mine")).fails(3, "registry_denied");
    log_in(&home, &front.host, "hunter2");
    push(&home, &at("public/mine")).ok();
    push(&home, &at("private/mine")).ok();
    assert_eq!(
        install(&home, &at("private/mine")).json()["digest"],
        json!(digest)
    );

    // The storage cannot get credentials by asking for them either.
    home.write("fault", "challenge");
    install(&home, &at("private/mine")).fails(1, "registry_failed");
    home.write("fault", "");
    let seen = home.read("seen-storage").to_lowercase();
    let downloads: Vec<_> = seen
        .split("\n\n")
        .filter(|head| head.contains("/blobs/"))
        .collect();
    assert_eq!(downloads.len(), 2, "{seen}");
    assert!(
        downloads.iter().all(|head| !head.contains("authorization")),
        "{seen}"
    );
    assert!(!seen.contains("token-of-storage"), "{seen}");
    assert!(!front.seen().contains("Basic"));

    let user = Home::new();
    install(&user, &at("public/mine")).ok();
    install(&user, &at("private/mine")).fails(3, "registry_denied");
    let config = json!({ "auths": { &front.host: { "identitytoken": "identity-of-dev" } } });
    user.write(".docker/config.json", config.to_string());
    install(&user, &at("private/mine")).ok();
}

#[test]
fn a_changed_cut_or_oversized_download_leaves_the_installed_plugin() {
    let home = Home::new();
    home.configure("[limits]\ncomponent_mib = 1");
    let registry = Registry::open(&home);
    let front = Web::in_front_of(&home, &registry);
    let through_front = |source: &str| source.replace(&registry.host, &front.host);
    build(&home, "1", "'*.acme.example'");
    let before = install(&home, "p.wasm").json();
    build(&home, "2", "'*.acme.example'");
    let pushed = push(&home, &registry.at("public/mine")).json();
    let source = through_front(pushed["source"].as_str().unwrap());
    for (fault, status, reason, says) in [
        ("changed", 3, "plugin_digest_mismatch", "a layer"),
        ("manifest", 3, "plugin_digest_mismatch", "a manifest"),
        ("cut", 1, "registry_failed", "broke off"),
        ("unsized and cut", 1, "registry_failed", "broke off"),
        ("unsized and long", 3, "plugin_too_large", "component_mib"),
    ] {
        home.write("fault", fault);
        assert_has!(install(&home, &source).fails(status, reason), says);
    }

    let author = Home::new();
    let mut large = fs::read(home.path("p.wasm")).unwrap();
    let padding = wasm_encoder::CustomSection {
        name: "padding".into(),
        data: vec![0; 1 << 20].into(),
    };
    wasm_encoder::Section::append_to(&padding, &mut large);
    author.write("p.wasm", large);
    push(&author, &registry.at("public/large")).ok();
    install(&home, &through_front(&registry.at("public/large"))).fails(3, "plugin_too_large");
    assert!(!front.seen().contains("large/blobs"));

    assert_eq!(installed(&home), before);
    assert_eq!(home.names(".local/share/paddock/plugins").len(), 1);
    let resolved = home.run(&["resolve", "--json", "https://code.acme.example/r/a/b"]);
    assert_eq!(resolved.json()["plugin"], "mine");
    home.write("fault", "");
    assert_eq!(install(&home, &source).json()["version"], "2");
}

#[test]
fn tls_is_verified_and_never_given_up() {
    let home = Home::new();
    let registry = Registry::secure(&home);
    build(&home, "1", "'a.test'");
    let trusting = |args: &[&str]| {
        home.command(&[&["plugin"], args, &["--json"]].concat())
            .env("SSL_CERT_FILE", home.path("authority.pem"))
            .run()
    };
    trusting(&["push", "p.wasm", &registry.at("mine")]).ok();
    trusting(&["install", "--yes", &registry.at("mine")]).ok();
    assert_has!(
        install(&home, &registry.at("mine")).fails(1, "registry_failed"),
        "certificate"
    );

    let [plain, secure] = [Web::plain(&home), Web::secure(&home)];
    let url = format!("{}/redirect/{}/page", secure.url, plain.url);
    assert_has!(
        trusting(&["install", &url]).fails(1, "download_failed"),
        "not HTTPS"
    );
    assert_eq!(plain.seen(), "");
    install(&home, &format!("{}/page", plain.url)).fails(2, "usage");
}

#[test]
fn update_shows_what_is_newer_and_how_its_access_differs() {
    let home = Home::new();
    let registry = Registry::open(&home);
    let publish = |tag: &str, version: &str, hosts: &str| {
        build(&home, version, hosts);
        push(&home, &registry.at(&format!("mine:{tag}"))).json()
    };
    let update = |flags: &[&str]| home.run(&[&["plugin", "update", "--json"], flags].concat());
    let first = publish("1.9.0", "1.9.0", "'a.test'");
    install(&home, &registry.at("mine:1.9.0")).ok();
    assert_eq!(update(&[]).json()["outcome"], "current");

    publish("1.10.0", "1.10.0", "'a.test', 'b.test'");
    publish("2.0.0-rc.1", "2.0.0-rc.1", "'*'");
    let shown = update(&["--dry-run"]);
    assert_eq!(
        shown.json()["access_added"],
        json!(["place the clones of b.test"])
    );
    assert_has!(shown.stderr, "mine 1.10.0", "+ place the clones of b.test");
    update(&[]).fails(3, "plugin_consent_required");
    assert_eq!(installed(&home)["version"], "1.9.0");
    assert_eq!(update(&["mine", "--yes"]).json()["outcome"], "updated");
    assert_eq!(installed(&home)["source"], registry.at("mine:1.10.0"));

    install(&home, first["source"].as_str().unwrap()).ok();
    assert_has!(home.run(&["plugin", "update"]).ok(), "pinned to a digest");

    publish("stable", "3.0.0", "'a.test'");
    install(&home, &registry.at("mine:stable")).ok();
    publish("stable", "2.0.0", "'a.test'");
    assert_has!(
        home.run(&["plugin", "update", "--yes"]).ok(),
        "older version 2.0.0"
    );
    publish("stable", "3.1.0", "'a.test'");
    assert_eq!(update(&["--yes"]).json()["version"], "3.1.0");
    home.pack(
        "p.wasm",
        "acme-forge",
        "name = 'other'\nversion = '4'\nkind = 'forge'\nhosts = ['a.test']",
    );
    push(&home, &registry.at("mine:stable")).ok();
    assert_has!(
        update(&["--yes"]).fails(1, "manifest_invalid"),
        "now the plugin other"
    );
}

#[test]
fn add_writes_an_entry_that_sync_installs() {
    let home = Home::new();
    let registry = Registry::open(&home);
    let add =
        |source: &str| home.run(&["plugin", "add", "--json", source, "--to", "team/list.toml"]);
    let sync = || home.run(&["plugin", "sync", "--json", "--yes", "team/list.toml"]);
    home.write("team/list.toml", "\u{feff}# Our plugins\r\n");
    let first = build(&home, "1", "'a.test'");
    add("p.wasm").ok();
    let entry = |source: &str, digest: &Digest| {
        let digest = digest.hex();
        format!(
            "# Our plugins\r\n\r\n[[plugin]]\r\nname = \"mine\"\r\nsource = \"{source}\"\r\nsha256 = \"{digest}\"\r\n"
        )
    };
    assert_eq!(home.read("team/list.toml"), entry("../p.wasm", &first));
    assert_eq!(sync().json()["digest"], json!(first));

    let second = build(&home, "2", "'a.test'");
    let tag = registry.at("mine:2");
    push(&home, &tag).ok();
    add(&tag).ok();
    assert_eq!(home.read("team/list.toml"), entry(&tag, &second));
    assert_eq!(installed(&home)["version"], "1");
    add(&registry.at("mine:3")).fails(1, "registry_failed");
    add("https://dev:hunter2@127.0.0.1:1/p.wasm").fails(2, "usage");
    assert_eq!(sync().json()["source"], tag);

    build(&home, "moved", "'a.test'");
    push(&home, &tag).ok();
    assert_eq!(sync().json()["version"], "2");
    home.run(&["plugin", "remove", "mine"]).ok();
    sync().fails(3, "plugin_digest_mismatch");
}
