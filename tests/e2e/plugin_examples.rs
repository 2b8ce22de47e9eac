//! The examples: their cases, and those that send requests against servers on loopback.

use std::fs;

use serde_json::json;

use crate::support::{Home, RunExt, Web, repository};

#[test]
fn the_examples_hold_their_cases_offline() {
    let home = Home::new();
    for (name, count) in [("acme-forge", 4), ("fetch", 3), ("org-repos", 3)] {
        let folder = repository().join("plugins/examples").join(name);
        home.pack(
            "p.wasm",
            name,
            &fs::read_to_string(folder.join("plugin.toml")).unwrap(),
        );
        let cases = folder.join("cases.toml");
        let report = home.run(&[
            "plugin",
            "test",
            "p.wasm",
            "--cases",
            cases.to_str().unwrap(),
        ]);
        assert_has!(report.ok(), format!("{count} of {count} cases hold"));
    }
}

#[test]
fn fetch_returns_a_page_as_text() {
    let home = Home::with_project();
    let web = Web::plain(&home);
    let fetch = |path: &str, mut arguments: serde_json::Value| {
        arguments["url"] = json!(format!("{}/{path}", web.url));
        home.call("fetch", arguments, &[])
    };
    home.install(
        "fetch",
        "fetch",
        &format!("kind = 'tool'\nnetwork = ['{}']", web.host),
    );
    home.write(
        "www/menu.html",
        b"<meta charset=\"iso-8859-1\"><style>p {}</style><h1>Caf\xe9</h1><p>Tea",
    );
    assert_eq!(fetch("redirect//menu.html", json!({})).text(), "Café\nTea");
    assert_eq!(
        fetch("menu.html", json!({ "start": 1, "max_length": 3 })).text(),
        "afé\n\n[There is more. Call again with start = 4.]"
    );
    assert_has!(fetch("none", json!({})).fails(1, "http_status"), "404");
}

#[test]
fn org_repos_pages_through_both_forges_and_feeds_clone() {
    let home = Home::with_remote("acme/r0", &[("README", "first")]);
    home.mkdir("app");
    let api = Web::api(&home);
    home.install(
        "org-repos",
        "org-repos",
        &format!("kind = 'tool'\nnetwork = ['{}']", api.host),
    );
    home.configure(&format!(
        "[plugins.org-repos]\ngithub_api = '{0}'\ngitlab_api = '{0}/api/v4/'",
        api.url
    ));
    let list = |arguments| home.call("org_repos", arguments, &[]);
    let urls = |prefix: &str, skipped: Option<usize>| {
        let numbers = (0..230).filter(|number| Some(*number) != skipped);
        numbers
            .map(|number| format!("{prefix}/r{number}.git"))
            .collect::<Vec<_>>()
            .join("\n")
    };
    assert_eq!(
        list(json!({ "forge": "github", "org": "acme" })).text(),
        urls("https://github.com/acme", Some(7))
    );
    assert_eq!(api.seen().matches("GET /orgs").count(), 3);
    assert_eq!(
        list(json!({ "forge": "github", "org": "acme", "ssh": true, "archived": true })).text(),
        urls("git@github.com:acme", None)
    );
    assert_eq!(
        list(json!({ "forge": "gitlab", "org": "acme/tools" })).text(),
        urls("https://gitlab.com/acme/tools", Some(7))
    );
    // One of them met the rate limit, and was sent again.
    assert_eq!(api.seen().matches("GET /api/v4").count(), 4);

    for (org, status, reason, says) in [
        ("used-up", 3, "rate_limited", "try again in 3"),
        ("secondary", 3, "rate_limited", "60 seconds"),
        ("forbidden", 1, "http_status", "403"),
        ("acme/repos?", 1, "http_status", "404"),
        ("..", 1, "tool_arguments_invalid", "a name"),
    ] {
        assert_has!(
            list(json!({ "forge": "github", "org": org })).fails(status, reason),
            says
        );
    }

    let pipeline = r#"$0 tool call --dir app org_repos '{"forge": "github", "org": "acme"}' | head -1 | $0 clone -"#;
    home.program("sh", &["-c", pipeline, env!("CARGO_BIN_EXE_paddock")])
        .run()
        .ok();
    assert_eq!(home.read("root/dev/github.com/acme/r0/README"), "first");
}
