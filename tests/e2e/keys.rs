//! Keys that a command uses and never holds.

use serde_json::json;

use crate::support::{Home, Mcp, RunExt, Web};

const REAL: &str = "the-real-key";

fn home_with_key() -> Home {
    let home = Home::with_repository();
    home.write("app/key", format!("\u{feff}{REAL}\r\n"));
    home
}

#[test]
fn the_host_gets_the_key_in_headers_and_nobody_else_ever_sees_it() {
    let home = home_with_key();
    let api = Web::secure(&home);
    let other = Web::secure(&home);
    let script = format!(
        "curl -fsS -H \"X-Api-Key: $KEY\" -H \"Authorization: Bearer $KEY\" {0}/page {0}/page?$KEY
         curl -fsS -u dev:$KEY -d $KEY {0}/ | grep -c placeholder
         curl -fsS -L --location-trusted -H \"X-Api-Key: $KEY\" {0}/redirect/{1}/page
         env; cat key /proc/*/environ /proc/*/cmdline /dev/paddock/* 2>/dev/null || true",
        api.url, other.url
    );
    let run = home.exec(
        &[
            "--key",
            &format!("KEY@{}=app/key", api.host),
            "--allow-host",
            &other.host,
        ],
        &script,
    );
    assert!(run.ok().starts_with("hello\nhello\n1\nhello\n"));
    assert_has!(
        api.seen(),
        format!("X-Api-Key: {REAL}\n"),
        format!("Bearer {REAL}\n"),
        "Basic ZGV2OnRoZS1yZWFsLWtleQ==",
        "/page?paddock-placeholder-"
    );
    assert_has!(other.seen(), "X-Api-Key: paddock-placeholder-");
    for text in [
        run.stdout,
        run.stderr,
        other.seen(),
        home.read(".local/state/paddock/audit.jsonl"),
    ] {
        assert!(!text.contains(REAL), "{text}");
    }
    assert_has!(home.exec(&[], "cat key").ok(), REAL);
}

#[test]
fn the_key_is_not_sent_to_a_server_that_cannot_be_verified_or_is_asked_for_another_site() {
    let home = home_with_key();
    let api = Web::secure(&home);
    let key = format!("KEY@{}=app/key", api.host);
    let curl = |options: &str| format!("curl -sk -H \"X-Api-Key: $KEY\" {options}");
    let page = format!("{}/page", api.url);
    let elsewhere = format!(
        "--connect-to other.test:443:{} https://other.test/page -H 'Host: {}' || true",
        api.host, api.host
    );
    for (options, why) in [
        (
            format!("-H 'Host: other.test' {page}"),
            "does not name that as its Host",
        ),
        (
            format!("--request-target https://other.test/ {page}"),
            "does not name that as its Host",
        ),
        (elsewhere, "names another host"),
        (format!("-X TRACE {page}"), "never with TRACE"),
    ] {
        assert_has!(home.exec(&["--key", &key], &curl(&options)).stderr, why);
    }
    let untrusting = home.run(&[
        "exec",
        "--dir",
        "app",
        "--key",
        &key,
        "sh",
        "-c",
        &curl(&page),
    ]);
    assert_has!(untrusting.ok(), "invalid peer certificate");
    assert_eq!(api.seen(), "");
    assert_eq!(home.exec(&["--key", &key], &curl(&page)).ok(), "hello");
}

/// The documentation address is never dialled: the user's own proxy is.
#[test]
fn without_tls_the_key_goes_only_to_loopback() {
    let home = home_with_key();
    let local = Web::local(&home);
    let run = |host: &str, url: &str| {
        let script = format!("curl -s -H \"X-Api-Key: $KEY\" {url}/page");
        let mut command = home.command(&[
            "exec",
            "--dir",
            "app",
            "--key",
            &format!("KEY@{host}"),
            "sh",
            "-c",
            &script,
        ]);
        command
            .env("KEY", REAL)
            .env("http_proxy", &local.url)
            .run()
            .ok()
    };
    assert_has!(
        run("192.0.2.1", "http://192.0.2.1"),
        "only over TLS or to loopback"
    );
    assert_eq!(local.seen(), "");
    assert_eq!(
        run(&local.host, &format!("http://localhost:{}", local.port)),
        "hello"
    );
    assert_has!(local.seen(), REAL);
}

/// Each side waits for the other, so any buffering would hang it.
#[test]
fn streamed_answers_and_websockets_pass_at_once() {
    let home = home_with_key();
    let api = Web::secure(&home);
    let script = format!(
        r#"curl -sN {0}/stream | {{ read first; touch got-first; echo $first; cat; }}
        {{ printf 'GET / HTTP/1.1\r\nHost: {1}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nX-Api-Key: %s\r\n\r\n' $KEY
           until grep -q 101 heard; do sleep 0.01; done; echo ping; until grep -q ping heard; do sleep 0.01; done
        }} 2>/dev/null | openssl s_client -quiet -no_ign_eof -noservername -proxy ${{HTTPS_PROXY#http://}} -connect {1} > heard 2>/dev/null; tail -1 heard"#,
        api.url, api.host
    );
    assert_eq!(
        home.exec(
            &[
                "--timeout=100s",
                "--key",
                &format!("KEY@{}=app/key", api.host)
            ],
            &script
        )
        .ok(),
        "first\nsecond\nping"
    );
    assert_has!(api.seen(), "Upgrade: websocket", REAL);
}

#[test]
fn a_role_names_only_a_key_that_the_user_has_bound_and_allowed() {
    let home = home_with_key();
    let api = Web::plain(&home);
    let role = "plugins.roles.role = [{ keys = ['KEY'] }]";
    let binding = format!("keys.KEY = {{ host = '{}', file = '~/app/key' }}", api.host);
    for (settings, advice) in [
        (&*binding, "agents.keys"),
        ("agents.keys = ['KEY']", "keys.KEY.host"),
    ] {
        home.configure(&format!("{role}\n{settings}"));
        assert_has!(
            home.try_create("a", &[]).fails(3, "agent_over_ceiling"),
            advice
        );
    }
    home.configure(&format!("{role}\n{binding}\nagents.keys = ['KEY']"));
    home.create("a", &[]);
    home.as_agent(
        "a",
        &format!("curl -fs -H \"X-Api-Key: $KEY\" {}/page", api.url),
    )
    .ok();
    assert_has!(api.seen(), REAL);
    assert_eq!(
        home.exec(&[], "echo ${KEY-unset}; cat key 2>/dev/null || true")
            .ok(),
        "unset"
    );
}

#[test]
fn a_mistake_is_explained_and_never_quotes_the_key() {
    let home = home_with_key();
    home.write("two-lines", format!("{REAL}\nmore"));
    for (flags, advice) in [
        (format!("--key KEY@a.test={REAL}"), "no such file"),
        (format!("--key KEY={REAL}"), "not bound to a host"),
        (format!("--key {REAL}"), "not bound to a host"),
        (format!("--secret-env KEY={REAL}"), "no such file"),
        ("--key KEY@a.test".to_owned(), "no such variable"),
        ("--key KEY@*.a.test=app/key".to_owned(), "for one host"),
        ("--key KEY@a.test=two-lines".to_owned(), "one line"),
        (
            "--key KEY@a.test=app/key --network".to_owned(),
            "--allow-host '*'",
        ),
    ] {
        let words: Vec<&str> = "exec --json --dir app"
            .split(' ')
            .chain(flags.split(' '))
            .chain(["true"])
            .collect();
        let message = home.run(&words).fails(2, "usage");
        assert!(
            message.contains(advice) && !message.contains(REAL),
            "{flags}: {message}"
        );
    }
}

#[test]
fn a_secret_can_have_an_exact_name() {
    let home = home_with_key();
    home.write("app/.sesame.toml", "secret_prefix = 'MYAPP'");
    assert_eq!(
        home.exec(&["--secret-env", "npm_token=app/key"], "echo $npm_token")
            .ok(),
        REAL
    );
}

#[test]
fn a_keys_file_is_hidden_from_tools_and_never_copied_into_a_workspace() {
    let home = home_with_key();
    home.write("app/odd {key} [1]", REAL);
    let key = "--key=KEY@a.test=app/odd {key} [1]";
    let mut mcp = Mcp::start(&home, &["app", "--allow-exec", key]);
    assert_eq!(
        mcp.call("grep", json!({ "pattern": REAL })).lines().count(),
        1
    );
    assert_has!(
        mcp.call("read_text_file", json!({ "path": "odd {key} [1]" })),
        "workspace_path_protected"
    );

    home.write("app/of-the-role", REAL);
    home.write("app/plain", "");
    home.configure("keys.OTHER = { host = 'a.test', file = '~/app/key' }\nplugins.roles.role = [{ hide = ['of-the-*'] }]");
    home.call("read_text_file", json!({ "path": "key" }), &[])
        .fails(3, "workspace_path_protected");
    let run = home.run(&[
        "agent", "run", "a", "--repo", "app", "--dirty", key, "--", "ls",
    ]);
    assert_eq!(run.ok(), "a.txt\nplain");
}
