//! What the server needs, and what it refuses to start with.

use std::{fs, os::unix::fs::MetadataExt};

use serde_json::json;

use super::{
    Kind, Site,
    harness::{ADMIN, Redis},
};
use crate::support::RunExt;

#[test]
fn it_starts_with_no_set_up_as_an_ordinary_user() {
    let site = Site::new(Kind::Sqlite);
    let home = crate::support::Home::with_own_cache();
    let server = site.start(home.unprivileged(&[
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--data",
        "new/data",
        "--allow-host",
        "127.0.0.1",
    ]));
    for file in ["admin-token", "token-key", "paddock.sqlite"] {
        assert_eq!(
            fs::metadata(home.path("new/data").join(file))
                .unwrap()
                .mode()
                & 0o777,
            0o600
        );
    }
    let login = server
        .with_token(home.read("new/data/admin-token").trim())
        .post("/api/workspaces", json!({}))
        .ok();
    let tenant = server.log_in(login);
    assert_eq!(
        tenant
            .sh(&tenant.worktree(&tenant.session()), "cat README.md")
            .1,
        "hello\n"
    );
}

#[test]
fn a_wrong_set_up_stops_the_start_and_is_named() {
    let site = Site::new(Kind::Sqlite);
    let start = |variables: &[(&str, &str)]| {
        site.command(&["--json"])
            .envs(variables.iter().copied())
            .run()
    };
    for (variables, named) in [
        (&[("STORAGE_BACKEND", "mongo")][..], "STORAGE_BACKEND"),
        (&[("STORAGE_BACKEND", "sqlite")], "SQLITE_PATH"),
        (
            &[("STORAGE_BACKEND", "redis"), ("REDIS_URL", "")],
            "REDIS_URL",
        ),
        (
            &[
                ("STORAGE_BACKEND", "redis"),
                ("REDIS_URL", "ftp://:hunter2@localhost"),
            ],
            "REDIS_URL",
        ),
        (&[("REDIS_URL", "redis://127.0.0.1:1")], "STORAGE_BACKEND"),
        (
            &[
                ("STORAGE_BACKEND", "sqlite"),
                ("SQLITE_PATH", "/opt/paddock.sqlite"),
            ],
            "every tenant can read",
        ),
    ] {
        let message = start(variables).fails(1, "settings_invalid");
        assert!(
            message.contains(named) && !message.contains("hunter2"),
            "{message}"
        );
    }
    assert_has!(
        start(&[("PATH", "/nowhere")]).fails(1, "sandbox_unavailable"),
        "bubblewrap"
    );
    assert_has!(
        site.command(&["--json", "--isolation=linux-user"])
            .run()
            .fails(1, "settings_invalid"),
        "made for --isolation bubblewrap"
    );
    site.home.write(
        "data/server.json",
        r#"{"version":2,"isolation":"bubblewrap"}"#,
    );
    start(&[]).fails(1, "format_newer");
}

#[test]
fn the_network_is_granted_only_beside_a_redis_with_a_password() {
    let mut site = Site::new(Kind::Redis);
    let url = |site: &Site| {
        format!(
            "redis://default:hunter2@127.0.0.1:{}",
            site.redis.as_ref().unwrap().port
        )
    };
    // This Redis takes any password.
    let refused = site
        .command(&["--json", "--network"])
        .env("REDIS_URL", url(&site))
        .run();
    assert_has!(refused.fails(1, "settings_invalid"), "needs no password");

    site.redis = Some(Redis::start(&site.home, &["--requirepass", "hunter2"]));
    let mut command = site.command(&["--network", "--allow-host=127.0.0.1"]);
    command.env("REDIS_URL", url(&site));
    let server = site.start(command);
    let tenant = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    assert_eq!(
        tenant.sh(
            &worktree,
            &format!(
                "git ls-remote --exit-code {} main >/dev/null",
                site.repo_url()
            )
        ),
        (0, String::new())
    );
}

#[test]
fn the_manuals_first_session_works_as_written() {
    let site = Site::new(Kind::Sqlite);
    let server = site.serve(&[]);
    let variables = [
        ("URL", &*format!("http://{}", server.address)),
        ("TOKEN", ADMIN),
        ("REPO", &site.repo_url()),
        ("no_proxy", "127.0.0.1"),
    ];
    assert_eq!(
        crate::manual::follow(&site.home, "docs/server.md", &variables),
        9
    );
}
