//! What the admin and the machine's operator can see and do.

use std::{
    fs,
    io::{self, Read, Write},
    net::TcpStream,
};

use serde_json::{Value, json};

use super::{
    Kind, Site,
    client::id_in,
    harness::{ADMIN, Redis},
    suite,
};
use crate::support::{RunExt, wait_until};

suite!([sqlite = Sqlite, redis = Redis]:
    the_admin_lists_inspects_resets_and_deletes_workspaces,
    an_action_whose_server_died_is_settled_when_it_is_read,
);
suite!([sqlite = Sqlite]:
    each_request_is_counted_and_logged_without_its_token,
    sigterm_lets_work_finish_and_takes_no_more,
    a_run_that_outlasts_the_drain_is_recorded_as_stopped,
    only_the_listed_origins_are_served,
    silent_clients_lose_their_connections,
    a_purge_leaves_nothing_in_the_data_directory,
    the_wrong_store_is_refused,
);
suite!([redis = Redis]: readiness_follows_the_store);

fn the_admin_lists_inspects_resets_and_deletes_workspaces(site: Site) {
    let server = site.serve(&[]);
    let admin = server.with_token(ADMIN);
    let tenant = server.tenant();
    let other = server.tenant();
    let session = tenant.session();
    let workspace = format!("/api/workspaces/{}", tenant.id);

    let listed = admin.get("/api/workspaces").items();
    assert_eq!(listed[1]["workspaceId"], other.id);
    assert_eq!(listed[0], admin.get(&workspace).ok());
    assert_eq!(listed[0]["sessionCount"], 1);

    let events = tenant.socket("");
    let login = admin.post(&format!("{workspace}/secret"), json!({})).ok();
    assert_eq!(events.count(), 0);
    tenant.get(&session).fails(401, "unauthorized");
    server
        .post("/api/workspaces/login", tenant.login.clone())
        .fails(401, "unauthorized");
    server.log_in(login).get(&session).ok();

    admin.delete(&workspace).ok();
    admin.get(&workspace).fails(404, "not_found");
    assert_eq!(admin.get("/api/workspaces").items().len(), 1);
    assert_eq!(site.home.names("data/archive"), [&*tenant.id]);
}

fn an_action_whose_server_died_is_settled_when_it_is_read(site: Site) {
    let survivor = site.serve(&[]);
    let victim = site.serve(&[]);
    let tenant = survivor.tenant();
    let worktree = tenant.worktree(&tenant.session());
    tenant.at(&victim).start(&worktree, "sleep 600").ok();
    let last_action = || tenant.get(&format!("{worktree}/actions")).items().pop();
    assert_eq!(last_action().unwrap()["status"], "running");
    drop(victim);
    assert_eq!(last_action().unwrap()["status"], "stopped");
}

fn each_request_is_counted_and_logged_without_its_token(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let token = &tenant.token;
    let _socket = tenant.socket("");
    tenant.get(&format!("{session}?token={token}")).ok();
    tenant.get(&format!("/api/sessions/{token}"));
    tenant.get(&format!("/{token}"));

    let metrics = server.with_token(ADMIN).get("/metrics").text;
    let labels = r#"method="GET",route="/api/sessions/{sessionId}""#;
    assert_has!(
        metrics,
        format!("paddock_requests_total{{{labels},status=\"404\"}} 1\n"),
        format!("paddock_request_duration_seconds_bucket{{{labels},le=\"600\"}} 2\n"),
        "# TYPE paddock_sockets gauge\npaddock_sockets 1\n",
        "paddock_workspaces 1\n"
    );
    assert!(!metrics.contains(token) && !metrics.contains(&tenant.id));

    server.terminate();
    assert!(server.wait().success());
    let log = site.home.read("server.log");
    assert!(!log.contains(token) && !log.contains(ADMIN), "{log}");
    let lines: Vec<Value> = log.lines().map(|line| line.parse().unwrap()).collect();
    let [.., found, missing, unknown, _] = &lines[..] else {
        panic!("{log}");
    };
    assert_eq!(
        json!([
            found["route"],
            found["workspaceId"],
            found["sessionId"],
            found["status"]
        ]),
        json!(["/api/sessions/{sessionId}", tenant.id, id_in(&session), 200])
    );
    assert_eq!(missing["reason"], "not_found");
    assert_eq!(
        json!([unknown["route"], unknown["status"]]),
        json!([null, 404])
    );
}

fn readiness_follows_the_store(mut site: Site) {
    let server = site.serve(&[]);
    server.get("/readyz").ok();
    site.redis.as_mut().unwrap().kill();
    server.get("/readyz").fails(503, "storage_unavailable");
    server.get("/healthz").ok();
    assert_has!(
        server.with_token(ADMIN).get("/metrics").text,
        "paddock_store_up 0\n"
    );

    site.redis.as_mut().unwrap().resume();
    wait_until(|| server.get("/readyz").status == 200);
    site.redis.as_ref().unwrap().ask(&site.home, &["flushall"]);
    server.get("/readyz").fails(503, "storage_unavailable");
}

fn sigterm_lets_work_finish_and_takes_no_more(site: Site) {
    let server = site.serve(&["--drain-time=10m"]);
    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let events = tenant.socket("");
    tenant
        .start(&worktree, "until test -e go; do sleep 0.05; done")
        .ok();

    server.terminate();
    wait_until(|| server.get("/readyz").status != 200);
    server.get("/readyz").fails(503, "server_draining");
    server.get("/healthz").ok();
    tenant
        .post(&format!("{session}/worktrees"), json!({}))
        .fails(503, "server_draining");
    assert_eq!(tenant.get(&worktree).ok()["isRunning"], true);

    let go = format!("vibecoder_workspace{}/go", &worktree["/api".len()..]);
    fs::write(site.home_of(&tenant.id).join(go), "").unwrap();
    assert_eq!(events.last().unwrap()["status"], "succeeded");
    assert!(server.wait().success());
}

fn a_run_that_outlasts_the_drain_is_recorded_as_stopped(site: Site) {
    let server = site.serve(&["--drain-time=1s"]);
    let tenant = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let events = tenant.socket("");
    tenant.start(&worktree, "sleep 600").ok();
    server.terminate();
    assert_eq!(events.last().unwrap()["status"], "stopped");
    assert!(server.wait().success());
}

fn only_the_listed_origins_are_served(site: Site) {
    let ours = "Origin: https://app.example\r\n";
    let theirs = "Origin: https://app.example.org\r\n";
    let unlisted = site.serve(&[]).raw("GET /healthz", theirs);
    assert!(unlisted.contains(" 200 ") && !unlisted.contains("access-control"));

    let server = site.serve(&["--allow-origin", "https://App.example/"]);
    let granted = "access-control-allow-origin: https://app.example\r\n";
    let question = "Access-Control-Request-Method: DELETE\r\nAccess-Control-Request-Headers: authorization\r\n";
    assert_has!(
        server.raw("OPTIONS /api/sessions/x", &format!("{ours}{question}")),
        " 204 ",
        granted,
        "access-control-allow-headers: authorization",
        "DELETE"
    );
    assert_has!(
        server.raw("GET /api/sessions", ours),
        " 401 ",
        granted,
        "vary: Origin"
    );
    server.get("/healthz").ok();

    let socket = format!("GET /ws?token={}", server.tenant().token);
    for line in ["GET /healthz", "OPTIONS /api/sessions", &socket] {
        let answer = server.raw(line, &format!("{theirs}{question}"));
        assert_has!(answer, " 403 ", "origin_refused");
        assert!(!answer.contains("access-control"));
    }
    let mistyped = site
        .command(&["--json", "--allow-origin=app.example"])
        .run();
    assert_has!(mistyped.fails(2, "usage"), "is not an origin");
}

fn silent_clients_lose_their_connections(site: Site) {
    let server = site.serve(&["--client-time=1s"]);
    let send = |text: &str| {
        let mut stream = TcpStream::connect(&server.address).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    };
    let half_sent = send("GET /healthz HTTP/1.1\r\nHost");
    let idle = send("GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n");

    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let mut events = tenant.socket("");
    tenant.sh(&worktree, "truncate -s 30M ../../attachments/large");
    let download = format!(
        "GET {session}/attachments/large HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\r\n",
        tenant.token
    );
    let _unread = [(); 8].map(|()| {
        let mut stream = send(&download);
        stream.read_exact(&mut [0; 1]).unwrap();
        stream
    });
    tenant.get(&format!("{worktree}/diff")).ok();
    wait_until(|| tenant.get(&format!("{session}/attachments/large")).status == 200);

    assert_eq!(io::read_to_string(half_sent).unwrap(), "");
    assert_has!(io::read_to_string(idle).unwrap(), " 200 ");
    // Neither a quiet socket nor a request that takes long counts as silent.
    assert_eq!(tenant.sh(&worktree, "sleep 1.5; echo late").1, "late\n");
    assert!(events.any(|event| event["text"] == "late\n"));
}

fn a_purge_leaves_nothing_in_the_data_directory(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let other = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let others = other.worktree(&other.session());
    // Between each other's entries, so that SQLite moves them from page to page.
    for _ in 0..8 {
        tenant.sh(&worktree, "yes a-trade-secret | head -n 60");
        other.sh(&others, "yes harmless | head -n 60");
    }
    assert_has!(site.files_with("a-trade-secret", "data"), "paddock.sqlite");

    tenant
        .delete(&format!("/api/workspaces/{}?purge=true", tenant.id))
        .ok();
    for text in ["a-trade-secret", &tenant.id] {
        assert_eq!(site.files_with(text, "data"), "", "{text}");
    }
    other.get(&others).ok();
}

fn the_wrong_store_is_refused(mut site: Site) {
    let refusal = |site: &Site, variables: &[(&str, &str)]| {
        let mut command = site.command(&["--json"]);
        let run = command.envs(variables.iter().copied()).run();
        run.fails(3, "store_mismatch")
    };
    let sqlite = |path| [("STORAGE_BACKEND", "sqlite"), ("SQLITE_PATH", path)];
    let rename =
        |site: &Site, from, to| fs::rename(site.home.path(from), site.home.path(to)).unwrap();

    let tenant = site.serve(&[]).tenant();
    assert_has!(refusal(&site, &sqlite("new.sqlite")), "the store is new");
    rename(&site, "data", "first");
    assert_has!(
        refusal(&site, &sqlite("first/paddock.sqlite")),
        "another data directory"
    );
    drop(site.serve(&[]));
    assert_has!(
        refusal(&site, &sqlite("first/paddock.sqlite")),
        "another data directory"
    );
    rename(&site, "data", "second");
    rename(&site, "first", "data");
    site.serve(&[]).log_in(tenant.login);

    // A directory of release 0.1.0 has no id.
    rename(&site, "data", "first");
    crate::compatibility::unpack(&site.home);
    rename(&site, "redis-data", "data");
    assert_has!(
        refusal(&site, &sqlite("sqlite-data/paddock.sqlite")),
        "no workspace in common"
    );
    site.kind = Kind::Redis;
    site.redis = Some(Redis::start(&site.home, &["--dbfilename", "empty.rdb"]));
    assert_has!(refusal(&site, &[]), "no workspace in common");
}
