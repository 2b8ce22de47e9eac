//! `plugin new`, `test`, `install --link` and `sync`, apart from the toolchains.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use paddock_common::Digest;
use serde_json::json;

use crate::support::{Home, Mcp, RunExt, repository};

fn forge(version: &str, hosts: &str) -> String {
    format!("name = 'mine'\nversion = '{version}'\nkind = 'forge'\nhosts = [{hosts}]")
}

#[test]
fn the_bundled_plugins_hold_their_cases() {
    let home = Home::new();
    for plugin in home.run(&["plugin", "list", "--json"]).rows() {
        let name = plugin["name"].as_str().unwrap();
        let built = format!("host/runtime/bundled/{name}.wasm");
        let cases = format!("plugins/{name}/cases.toml");
        home.command(&["plugin", "test", &built, "--cases", &cases])
            .current_dir(repository())
            .run()
            .ok();
    }
    assert!(!home.path(".local/state").exists());
}

#[test]
fn a_failing_case_shows_its_difference_and_a_wide_plugin_is_reported() {
    let home = Home::new();
    home.pack("p.wasm", "unruly-forge", &forge("1", "'*'"));
    let case = |path: &str, expectation: &str| {
        format!("[[case]]\nurl = 'https://a.test/{path}'\n{expectation}\n")
    };
    home.write(
        "cases.toml",
        [
            case("x", "expect = { repo = 'other', namspace = [] }"),
            case("loop", "pass = true"),
            case("pass", "pass = true"),
        ]
        .concat(),
    );
    let run = home.run(&["plugin", "test", "p.wasm"]);
    assert_eq!(run.status, 1);
    assert_has!(
        run.stdout,
        "FAIL  https://a.test/x",
        "expected \"other\"\n             found \"fine\"",
        "did you mean `namespace`",
        "plugin_timeout",
        "1 of 3 cases hold"
    );
    assert_has!(run.stderr, "take over", "https://github.com/owner/repo");

    home.write("cases.toml", case("x", "expect = {}"));
    assert_has!(
        home.run(&["plugin", "test", "--json", "p.wasm"])
            .fails(1, "settings_invalid"),
        "cases.toml:1",
        "exactly one"
    );
}

#[test]
fn new_overwrites_nothing_and_a_missing_toolchain_gives_its_command() {
    let home = Home::with_project();
    home.run(&["plugin", "new", "--json", "app"])
        .fails(3, "path_occupied");
    for (language, command) in [
        ("rust", "rustup target add wasm32-wasip2"),
        ("python", "pip install"),
        ("js", "npm install"),
    ] {
        home.run(&["plugin", "new", language, "--lang", language])
            .ok();
        assert_has!(
            home.command(&["plugin", "build", "--json", language])
                .env("PATH", "/nowhere")
                .run()
                .fails(1, "toolchain_missing"),
            command
        );
    }
    assert_has!(
        home.run(&["plugin", "install", "--json", "rust"])
            .fails(1, "io_failed"),
        "paddock plugin build"
    );
}

#[test]
fn a_link_follows_each_rebuild_that_asks_for_no_more() {
    let home = Home::with_project();
    home.pack(
        "app/mine/plugin.wasm",
        "unruly-forge",
        &forge("1", "'a.test'"),
    );
    home.run(&["plugin", "install", "app/mine", "--yes"]).ok();
    home.run(&["plugin", "install", "--json", "app/mine", "--link"])
        .fails(3, "plugin_consent_required");
    home.run(&["plugin", "install", "app/mine", "--link", "--yes"])
        .ok();
    let info = || home.run(&["plugin", "info", "--json", "mine"]);

    let digest = home.pack(
        "app/mine/plugin.wasm",
        "unruly-forge",
        &forge("2", "'a.test'"),
    );
    assert_eq!(info().json()["digest"], json!(digest));
    home.pack("app/mine/plugin.wasm", "unruly-forge", &forge("3", "'*'"));
    assert_eq!(info().json()["version"], "2");
    assert_has!(info().stderr, "asks for more");
    home.call(
        "write_file",
        json!({ "path": "mine/plugin.wasm", "content": "" }),
        &[],
    )
    .fails(3, "workspace_path_protected");
}

#[test]
fn a_running_mcp_server_picks_up_a_change_and_tells_its_client() {
    let home = Home::with_project();
    let tool = |access| format!("name = 'mine'\nversion = '1'\nkind = 'tool'\naccess = [{access}]");
    let read = json!({ "how": "read", "path": "a.txt" });
    let mut mcp = Mcp::start(&home, &["app"]);
    home.pack("p.wasm", "unruly-tool", &tool("'read'"));
    home.run(&["plugin", "install", "p.wasm", "--link", "--yes"])
        .ok();
    assert_eq!(mcp.receive()["method"], "notifications/tools/list_changed");
    assert_eq!(mcp.call("misbehave", read.clone()), "one\ntwo\nthree\n");

    home.pack("next.wasm", "unruly-tool", &tool(""));
    fs::rename(home.path("next.wasm"), home.path("p.wasm")).unwrap();
    assert_eq!(mcp.receive()["method"], "notifications/tools/list_changed");
    assert_has!(mcp.call("misbehave", read), "plugin_access_denied");
}

#[test]
fn sync_installs_the_pinned_bytes_over_https_and_then_works_offline() {
    let home = Home::with_unruly_forge("'b.test'");
    let digest = home.pack("served/p.wasm", "acme-forge", &forge("1", "'a.test'"));
    let openssl = |args: &str| home.program("openssl", &args.split(' ').collect::<Vec<_>>());
    openssl("req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE").run().ok();
    let mut server = openssl("s_server -accept 127.0.0.1:0 -cert cert -key key -WWW")
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut announced = BufReader::new(server.stdout.take().unwrap()).lines();
    let address = announced
        .find_map(|line| Some(line.unwrap().strip_prefix("ACCEPT ")?.to_owned()))
        .unwrap();
    let list = |source: &str, digest: &Digest| {
        drop(home.write(
            "team/list.toml",
            format!(
                "[[plugin]]\nsource = '{source}'\nsha256 = '{}'",
                digest.hex()
            ),
        ))
    };
    let sync = |flags: &[&str], trusted: &str| {
        home.command(&[&["plugin", "sync", "--json", "team/list.toml"], flags].concat())
            .env_remove("https_proxy")
            .env("SSL_CERT_FILE", trusted)
            .run()
    };

    let url = format!("https://{address}/served/p.wasm");
    list(&url, &Digest::of("other"));
    let wrong_digest = sync(&["--yes"], "cert");
    list(&url, &digest);
    let [untrusted, unasked, agreed] = [
        sync(&["--yes"], "key"),
        sync(&[], "cert"),
        sync(&["--yes"], "cert"),
    ];
    server.kill().unwrap();
    server.wait().unwrap();
    wrong_digest.fails(3, "plugin_digest_mismatch");
    untrusted.fails(1, "download_failed");
    unasked.fails(3, "plugin_consent_required");
    assert_eq!(agreed.json()["digest"], json!(digest));
    sync(&["--prune"], "cert").ok();
    assert_eq!(
        home.names(".local/share/paddock/plugins"),
        [format!("{}.wasm", digest.hex())]
    );

    list(
        "../served/next.wasm",
        &home.pack("served/next.wasm", "acme-forge", &forge("2", "'a.test'")),
    );
    assert_eq!(sync(&["--yes"], "cert").json()["version"], "2");
    list(&url.replace("https", "http"), &digest);
    sync(&["--yes"], "cert").fails(1, "settings_invalid");
}
