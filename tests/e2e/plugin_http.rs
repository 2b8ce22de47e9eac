//! A plugin's requests and keys. Most tests go through both interfaces: Paddock's own, and `wasi:http`.

use serde_json::{Value, json};

use crate::support::{Home, Mcp, Run, RunExt, Web};

const INTERFACES: [&str; 2] = ["simple", "wasi"];
const SECRET: &str = "s3cret-of-the-operator";

fn install(home: &Home, rest: &str) {
    home.install("online-tool", "online", &format!("kind = 'tool'\n{rest}"));
}

/// A project, and a server that its plugin may reach.
fn home_with_api() -> (Home, Web) {
    let home = Home::with_project();
    let api = Web::api(&home);
    install(&home, &format!("network = ['{}']", api.host));
    (home, api)
}

fn send(home: &Home, interface: &str, request: Value) -> Run {
    home.call("run", json!({ "steps": [{ interface: request }] }), &[])
}

fn get(home: &Home, interface: &str, url: &str) -> Run {
    send(home, interface, json!({ "url": url }))
}

fn response(run: &Run) -> Value {
    run.json()["structuredContent"]["last"].take()
}

/// What `/echo` says that it was sent.
fn echoed(run: &Run) -> Value {
    serde_json::from_str(response(run)["body"].as_str().unwrap()).unwrap()
}

/// The message of a request that failed. `wasi:http` has only codes, so there the host warns of the cause.
#[track_caller]
fn failure(run: &Run, interface: &str, status: i32, reason: &str) -> String {
    match interface {
        "simple" => run.fails(status, reason),
        _ => run.fails(1, "wasi_http") + &run.stderr,
    }
}

#[test]
fn a_request_reaches_a_host_of_the_manifest() {
    let (home, api) = home_with_api();
    for interface in INTERFACES {
        let request = json!({
            "url": format!("{}/echo?a=b", api.url), "method": "POST", "headers": { "x-mine": "1" }, "length": 300_000,
        });
        let seen = echoed(&send(&home, interface, request));
        assert_eq!(
            (&seen["method"], &seen["length"]),
            (&json!("POST"), &json!(300_000))
        );
        assert_eq!(seen["headers"]["x-mine"], "1");
        assert_eq!(seen["headers"]["host"], api.host);
        assert_eq!(
            response(&get(&home, interface, &format!("{}/none", api.url)))["status"],
            404
        );
    }
    assert_has!(api.seen(), "POST /echo?a=b HTTP/1.1", "paddock/");

    let tools = home.run(&["tool", "list", "--json"]).rows();
    let hints =
        |name: &str| &tools.iter().find(|tool| tool["name"] == name).unwrap()["annotations"];
    assert_eq!(hints("run")["readOnlyHint"], false);
    assert_eq!(
        hints("look"),
        &json!({ "readOnlyHint": true, "openWorldHint": true })
    );

    let mut mcp = Mcp::start(&home, &["app"]);
    for interface in INTERFACES {
        let steps = json!({ "steps": [{ interface: { "url": format!("{}/bytes/3", api.url) } }] });
        assert_has!(mcp.call("run", steps), "xxx");
    }
}

#[test]
fn any_other_host_is_refused_and_the_host_audits_that() {
    let (home, _api) = home_with_api();
    let other = Web::api(&home);
    let url = format!("{}/echo?token=hunter2", other.url);
    for (manifest, says) in [
        (None, format!("does not have \"{}\"", other.host)),
        (Some(String::new()), "does not have".to_owned()),
        (
            Some(format!("network = ['*:{}']", other.port)),
            "name it in full".to_owned(),
        ),
    ] {
        manifest.inspect(|manifest| install(&home, manifest));
        for interface in INTERFACES {
            assert_has!(
                failure(
                    &get(&home, interface, &url),
                    interface,
                    3,
                    "plugin_access_denied"
                ),
                says
            );
        }
    }
    // Neither many failures nor a dropped request keep a refusal off the record.
    install(&home, "");
    let mut steps = vec![json!({ "abandoned": { "url": "http://user@a.test/" } }); 120];
    steps.push(json!({ "abandoned": { "url": url } }));
    home.call("run", json!({ "steps": steps }), &[]).ok();
    assert_eq!(other.seen(), "");
    let events = home.events("network_denied");
    assert_eq!(events.len(), 7);
    for event in events {
        assert_eq!(
            (&event["plugin"], &event["tool"]),
            (&json!("online"), &json!("run"))
        );
        assert_eq!(event["port"], other.port);
        assert!(!event.to_string().contains("hunter2"), "{event}");
    }
}

#[test]
fn a_request_cannot_be_bent_and_a_read_only_tool_only_reads() {
    let (home, api) = home_with_api();
    let url = format!("{}/echo", api.url);
    for interface in INTERFACES {
        let post = json!({ "steps": [{ interface: { "url": url, "method": "POST" } }] });
        assert_has!(
            failure(
                &home.call("look", post, &[]),
                interface,
                3,
                "plugin_access_denied"
            ),
            "read-only"
        );
        let trace = send(&home, interface, json!({ "url": url, "method": "TRACE" }));
        assert_has!(
            failure(&trace, interface, 3, "plugin_access_denied"),
            "TRACE"
        );
        for request in [
            json!({ "url": url, "headers": { "host": "other.test" } }),
            json!({ "url": url, "headers": { "x-a": "1\r\nx-b: 2" } }),
            json!({ "url": url.replace("//", "//user@") }),
            json!({ "url": url.replace("http", "ftp") }),
        ] {
            failure(
                &send(&home, interface, request),
                interface,
                1,
                "network_failed",
            );
        }
    }
    assert_eq!(api.seen(), "");
}

/// The documentation address is never dialled: the user's proxy is, and that answers by itself.
#[test]
fn a_request_goes_through_the_users_own_proxy() {
    let home = Home::with_project();
    let parent = Web::plain(&home);
    install(&home, "network = ['192.0.2.1']");
    for interface in INTERFACES {
        let steps =
            json!({ "steps": [{ interface: { "url": format!("http://192.0.2.1/{interface}") } }] });
        let mut call = home.command(&["tool", "call", "run", &steps.to_string(), "--dir", "app"]);
        call.env_remove("HTTP_PROXY").env("http_proxy", &parent.url);
        call.run().ok();
        assert_has!(
            parent.seen(),
            format!("GET http://192.0.2.1:80/{interface}")
        );
    }
}

#[test]
fn tls_is_verified() {
    let home = Home::with_project();
    let web = Web::secure(&home);
    install(&home, &format!("network = ['{}']", web.host));
    let url = format!("{}/page", web.url);
    for interface in INTERFACES {
        assert_has!(
            failure(&get(&home, interface, &url), interface, 1, "network_failed"),
            "certificate"
        );
        let steps = json!({ "steps": [{ interface: { "url": url } }] }).to_string();
        let trusting = home
            .command(&["tool", "call", "--json", "--dir", "app", "run", &steps])
            .env("SSL_CERT_FILE", home.path("authority.pem"))
            .run();
        assert_eq!(response(&trusting)["body"], "hello\n");
    }
}

#[test]
fn the_size_limit_covers_both_bodies() {
    let (home, api) = home_with_api();
    home.configure("[limits]\nmessage_mib = 1");
    let bytes = |length: usize| format!("{}/bytes/{length}", api.url);
    let post = |length: usize| json!({ "url": format!("{}/echo", api.url), "method": "POST", "length": length });
    for interface in INTERFACES {
        // The second step keeps the first one's body out of the result.
        let steps =
            json!([{ interface: { "url": bytes(1 << 20) } }, { interface: post(1_000_000) }]);
        assert_eq!(
            echoed(&home.call("run", json!({ "steps": steps }), &[]))["length"],
            1_000_000
        );
        assert_has!(
            failure(
                &get(&home, interface, &bytes((1 << 20) + 1)),
                interface,
                1,
                "response_too_large"
            )
            .to_lowercase(),
            if interface == "simple" {
                "message_mib"
            } else {
                "size"
            }
        );
        failure(
            &send(&home, interface, post((1 << 20) + 1)),
            interface,
            1,
            "plugin_result_too_large",
        );
        failure(
            &get(&home, interface, &format!("{}/cut", api.url)),
            interface,
            1,
            "network_failed",
        );
    }
}

#[test]
fn the_deadline_covers_every_wait() {
    let (home, api) = home_with_api();
    home.configure("[limits]\ntool_ms = 500");
    for interface in INTERFACES {
        for part in ["head", "body"] {
            get(&home, interface, &format!("{}/stall/{part}", api.url)).fails(1, "plugin_timeout");
        }
    }
    home.call("run", json!({ "steps": ["write_unsent"] }), &[])
        .fails(1, "plugin_timeout");
}

#[test]
fn the_host_adds_a_key_and_the_plugin_never_sees_it() {
    let home = Home::with_project();
    let [api, other] = [Web::api(&home), Web::api(&home)];
    let manifest = |more: &str| {
        format!(
            "network = ['{0}', '{1}']\n[keys.TOKEN]\nhost = '{0}'\n{more}",
            api.host, other.host
        )
    };
    let bind =
        |host: &str, more: &str| home.configure(&format!("[keys.TOKEN]\nhost = '{host}'\n{more}"));
    let echo = format!("{}/echo", api.url);
    install(&home, &manifest(""));
    assert_has!(
        get(&home, "simple", &echo).fails(1, "plugin_key_missing"),
        "[keys.TOKEN]",
        api.host
    );
    home.write("app/token", format!("\u{feff}{SECRET}\r\n"));
    bind(&other.host, "file = '~/app/token'");
    assert_has!(
        get(&home, "simple", &echo).fails(1, "plugin_key_missing"),
        "bind it to"
    );
    bind(&api.host, &format!("file = '{SECRET}'"));
    assert!(
        !get(&home, "simple", &echo)
            .fails(1, "plugin_key_missing")
            .contains(SECRET)
    );
    assert_eq!(api.seen(), "");

    bind(&api.host, "file = '~/app/token'");
    for interface in INTERFACES {
        let run = send(
            &home,
            interface,
            json!({ "url": echo, "headers": { "authorization": "mine", "range": "bytes=0-9", "accept-encoding": "gzip" } }),
        );
        // An echo could not be masked in an answer that is compressed, or comes in pieces.
        for header in ["range", "accept-encoding"] {
            assert_eq!(echoed(&run)["headers"].get(header), None);
        }
        assert_eq!(
            echoed(&run)["headers"]["authorization"],
            format!("Bearer {}", "*".repeat(SECRET.len()))
        );
        assert!(!format!("{run:?}").contains(SECRET));
    }
    assert_eq!(
        api.seen()
            .matches(&format!("authorization: Bearer {SECRET}\n"))
            .count(),
        2
    );
    home.call("read_text_file", json!({ "path": "token" }), &[])
        .fails(3, "workspace_path_protected");

    get(
        &home,
        "simple",
        &format!("{}/redirect/307?to={}/echo", api.url, other.url),
    )
    .ok();
    assert_has!(other.seen(), "GET /echo");
    assert!(!other.seen().contains(SECRET));

    install(&home, &manifest("header = 'X-Key'\noptional = true"));
    bind(&api.host, "");
    assert_eq!(
        echoed(&get(&home, "simple", &echo))["headers"]["x-key"],
        Value::Null
    );
    let steps = json!({ "steps": [{ "simple": { "url": echo } }] }).to_string();
    home.command(&["tool", "call", "--dir", "app", "run", &steps])
        .env("TOKEN", SECRET)
        .run()
        .ok();
    assert_has!(api.seen(), format!("x-key: {SECRET}\n"));
    assert!(
        !home
            .read(".local/state/paddock/audit.jsonl")
            .contains(SECRET)
    );
}

#[test]
fn each_redirect_is_checked() {
    let home = Home::with_project();
    let [api, other, forbidden] = [(); 3].map(|()| Web::api(&home));
    install(
        &home,
        &format!("network = ['{}', '{}']", api.host, other.host),
    );
    let post_via = |status: u16, to: &Web| {
        let url = format!("{}/redirect/{status}?to={}/echo", api.url, to.url);
        let request =
            json!({ "url": url, "method": "POST", "length": 5, "headers": { "cookie": "a" } });
        send(&home, "simple", request)
    };
    for (status, to, expected) in [
        (307, &api, json!(["POST", 5, "a"])),
        (303, &api, json!(["GET", 0, "a"])),
        (308, &other, json!(["POST", 5, null])),
    ] {
        let seen = echoed(&post_via(status, to));
        assert_eq!(
            json!([seen["method"], seen["length"], seen["headers"]["cookie"]]),
            expected
        );
    }
    post_via(302, &forbidden).fails(3, "plugin_access_denied");
    assert_eq!(forbidden.seen(), "");
    assert_has!(
        get(&home, "simple", &format!("{}/redirect/302", api.url)).fails(1, "network_failed"),
        "10 times"
    );
}

#[test]
fn consent_says_it_all_and_more_needs_new_consent() {
    let home = Home::new();
    let build = |version: u32, rest: &str| {
        let manifest = format!("name = 'online'\nversion = '{version}'\nkind = 'tool'\n{rest}");
        home.pack("p.wasm", "online-tool", &manifest);
    };
    let ask = || {
        let run = home.run(&["plugin", "install", "--json", "p.wasm"]);
        run.fails(3, "plugin_consent_required");
        run.stderr
    };
    let first = "network = ['a.test', 'b.test']\nkeys.TOKEN.host = 'a.test'";
    build(1, first);
    assert_has!(
        ask(),
        "send requests to a.test",
        "your key TOKEN sent to a.test",
        "gets no  files, environment"
    );
    assert!(!ask().contains("WARNING"));
    home.run(&["plugin", "install", "p.wasm", "--link", "--yes"])
        .ok();

    let info = || home.run(&["plugin", "info", "--json", "online"]);
    for (more, says) in [
        (
            first.replace("'b.test'", "'*'"),
            "+ send requests to EVERY public host",
        ),
        (
            first.replace("'b.test'", "'b.test:22'"),
            "+ send requests to b.test:22",
        ),
        (
            first.replace("host = 'a", "host = 'b"),
            "+ have your key TOKEN sent to b.test",
        ),
        (
            format!("{first}\nkeys.TOKEN.header = 'From'"),
            "in the header From",
        ),
        (format!("{first}\naccess = ['state']"), "+ keep data"),
        (
            format!("{first}\naccess = ['read']"),
            "WARNING  it can both read your files and reach a host",
        ),
    ] {
        build(2, &more);
        assert_eq!(info().json()["version"], "1");
        assert_has!(ask(), says);
    }
    build(3, "network = ['a.test']");
    assert_eq!(info().json()["version"], "3");
}

#[test]
fn an_agents_plan_takes_the_network_away() {
    let home = Home::with_repository();
    let api = Web::api(&home);
    install(&home, &format!("network = ['{}']", api.host));
    home.configure("[[plugins.roles.role]]\nname = 'offline-*'\nnetwork = false");
    let steps = json!({ "steps": [{ "simple": { "url": format!("{}/echo", api.url) } }] });
    home.create("offline-1", &[]);
    assert_has!(
        home.call("run", steps.clone(), &["--agent", "offline-1"])
            .fails(3, "plugin_access_denied"),
        "plan denies the network"
    );
    assert_eq!(api.seen(), "");
    home.create("usual", &[]);
    home.call("run", steps, &["--agent", "usual"]).ok();
}

#[test]
fn a_provision_plugin_has_the_network_and_state() {
    let home = Home::with_repository();
    let api = Web::api(&home);
    let manifest = format!(
        "kind = 'provision'\naccess = ['state']\nnetwork = ['{}']",
        api.host
    );
    home.install("online-provision", "online", &manifest);
    let create = |name: &str, path: &str| {
        home.try_create(name, &["--meta", &format!("url={}/{path}", api.url)])
    };
    create("a", "bytes/2").ok();
    create("b", "none").fails(3, "agent_refused");
    create("c", "bytes/1").ok();
    let variables = |name| home.as_agent(name, "echo $ANSWER $NUMBER").ok();
    assert_eq!(["a", "c"].map(variables), ["xx 1", "x 2"]);
}

#[test]
fn a_case_is_answered_from_its_file_and_never_by_the_network() {
    let home = Home::with_project();
    let api = Web::api(&home);
    let manifest = format!(
        "name = 'online'\nversion = '1'\nkind = 'tool'\naccess = ['state']\nnetwork = ['{}']",
        api.host
    );
    home.pack("p.wasm", "online-tool", &manifest);
    let case = |step: &str, rest: &str| {
        format!("[[case]]\ntool = 'run'\narguments.steps = [{step}]\n{rest}\n")
    };
    let post = |interface| {
        format!(
            "{{ {interface} = {{ url = '{}/echo', method = 'POST', length = 2 }} }}",
            api.url
        )
    };
    let answer = |body| {
        format!(
            "[[case.http]]\nurl = '{}/echo'\nmethod = 'POST'\nrequest_body = '{body}'\nstatus = 201\nbody = 'made'",
            api.url
        )
    };
    let made = format!(
        "expect.json.last = {{ status = 201, headers = [], body = 'made' }}\n{}",
        answer("xx")
    );
    let cases = [
        case(&post("simple"), &made),
        case(&post("wasi"), &made),
        case(&post("simple"), "error = 'network_failed'"),
        case(
            &post("simple"),
            &format!("error = 'network_failed'\n{}", answer("other")),
        ),
        case("{ increment = 'n' }", "expect.json.last = 1"),
        case("{ increment = 'n' }", "expect.json.last = 1"),
    ];
    home.write("cases.toml", cases.concat());
    assert_has!(
        home.run(&["plugin", "test", "p.wasm"]).ok(),
        "6 of 6 cases hold"
    );
    assert_eq!(api.seen(), "");
    assert!(!home.path(".local/share").exists());
}
