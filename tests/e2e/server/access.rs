//! Workspaces, secrets and tokens.

use std::fs;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::hmac;
use serde_json::{Value, json};

use super::{Kind, Site, client::id_in, harness::ADMIN, suite};
use crate::support::RunExt;

suite!([sqlite = Sqlite, redis = Redis]:
    only_the_admin_creates_workspaces_and_no_secret_is_kept,
    every_claim_of_a_token_is_checked,
    failed_logins_are_limited,
);
suite!([sqlite = Sqlite, redis = Redis, linux_user = LinuxUser]:
    deleting_a_workspace_stops_it_and_archives_it,
);
suite!([redis = Redis]: a_token_of_release_0_1_0_holds_until_its_secret_is_replaced, newer_records_are_refused);
suite!([sqlite = Sqlite]: a_short_admin_token_cannot_be_guessed_on_any_route);

fn only_the_admin_creates_workspaces_and_no_secret_is_kept(site: Site) {
    let server = site.serve(&["--verbose"]);
    let tenant = server.tenant();
    for stranger in [&server.client, &server.with_token("guess"), &tenant.client] {
        stranger
            .post("/api/workspaces", json!({}))
            .fails(401, "unauthorized");
    }
    let admin = server.with_token(ADMIN);
    for (providers, complaint) in [
        (
            json!({ "gemini": { "enabled": true } }),
            "expected `claude` or `codex`",
        ),
        (
            json!({ "codex": { "enabled": true } }),
            "providers.codex.auth",
        ),
        (
            json!({ "codex": { "enabled": true, "auth": { "type": "api_key", "value": "a\nb" } } }),
            "printable",
        ),
    ] {
        assert_has!(
            admin
                .post("/api/workspaces", json!({ "providers": providers }))
                .fails(400, "request_invalid"),
            complaint
        );
    }
    assert_eq!(site.home.names("data/homes"), [&*tenant.id]);

    let workspace = format!("/api/workspaces/{}", tenant.id);
    assert_eq!(
        tenant.get(&workspace).ok()["providers"],
        json!(["claude", "codex"])
    );
    let rotated = json!({ "providers": { "codex": { "enabled": true, "auth": { "type": "api_key", "value": "next-key\r\n" } } } });
    assert_eq!(
        tenant
            .send("PUT", &format!("{workspace}/providers"), rotated)
            .ok()["providers"],
        json!(["codex"])
    );

    tenant.session();
    drop(tenant.socket(""));
    let holders = |text: &str| site.files_with(text, ".");
    for secret in [
        tenant.login["workspaceSecret"].as_str().unwrap(),
        &tenant.token,
        ADMIN,
        "s3cret",
        "claude-key",
        "next-key",
    ] {
        assert_eq!(holders(secret), "", "{secret}");
    }
}

/// A JSON Web Token, made with another HMAC than the server's.
fn sign(claims: &Value, secret: &str) -> String {
    let header = URL_SAFE_NO_PAD.encode(r#"{"alg":"HS256","typ":"JWT"}"#);
    let signed = format!("{header}.{}", URL_SAFE_NO_PAD.encode(claims.to_string()));
    let signature = hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
        signed.as_bytes(),
    );
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature))
}

fn claims_of(token: &str) -> Value {
    let payload = URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap());
    serde_json::from_slice(&payload.unwrap()).unwrap()
}

fn every_claim_of_a_token_is_checked(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let other = server.tenant();
    let claims = claims_of(&tenant.token);
    let issued = claims["iat"].as_u64().unwrap();
    assert_eq!(
        (&claims["sub"], &claims["exp"]),
        (&json!(tenant.id), &json!(issued + 86_400))
    );

    let key = site.home.read("data/token-key");
    let status = |claims: &Value, key: &str| {
        server
            .with_token(&sign(claims, key.trim()))
            .get("/api/sessions")
            .status
    };
    assert_eq!(
        [status(&claims, &key), status(&claims, &key.to_uppercase())],
        [200, 401]
    );
    for (name, wrong) in [
        ("sub", json!(other.id)),
        ("exp", json!(issued - 1)),
        ("exp", json!(issued + 90_000)),
        ("iat", json!(issued + 3600)),
        ("iss", json!("other")),
        ("aud", json!("other")),
        ("jti", json!("j000000000000000000000000")),
    ] {
        let mut changed = claims.clone();
        changed[name] = wrong;
        assert_eq!(status(&changed, &key), 401, "{changed}");
        changed.as_object_mut().unwrap().remove(name);
        assert_eq!(status(&changed, &key), 401, "{changed}");
    }
    let unsigned = format!(
        "eyJhbGciOiJub25lIn0.{}.",
        tenant.token.split('.').nth(1).unwrap()
    );
    server
        .with_token(&unsigned)
        .get("/api/sessions")
        .fails(401, "unauthorized");
    server
        .get(&format!("/api/sessions?token={}", tenant.token))
        .fails(401, "unauthorized");
}

fn a_token_of_release_0_1_0_holds_until_its_secret_is_replaced(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let mut claims = claims_of(&tenant.token);
    claims["jti"] = json!("j000000000000000000000001");
    let old = server.with_token(&sign(&claims, site.home.read("data/token-key").trim()));
    let counter = format!("vc:tokens/{}/j000000000000000000000001", tenant.id);
    site.redis
        .as_ref()
        .unwrap()
        .ask(&site.home, &["set", &counter, "1"]);
    old.get("/api/sessions").ok();

    let secret = format!("/api/workspaces/{}/secret", tenant.id);
    server.with_token(ADMIN).post(&secret, json!({})).ok();
    old.get("/api/sessions").fails(401, "unauthorized");
}

fn newer_records_are_refused(site: Site) {
    let redis = site.redis.as_ref().unwrap();
    drop(site.serve(&[]));
    assert_eq!(
        redis
            .ask(&site.home, &["hget", "vc:meta", "version"])
            .trim(),
        "2"
    );
    redis.ask(&site.home, &["hset", "vc:meta", "version", "3"]);
    site.command(&["--json"]).run().fails(1, "format_newer");
}

fn a_short_admin_token_cannot_be_guessed_on_any_route(site: Site) {
    let mut command = site.command(&[]);
    command.env("PADDOCK_ADMIN_TOKEN", "short");
    let server = site.start(command);
    let admin = server.with_token("short");
    let tenant = server.log_in(admin.post("/api/workspaces", json!({})).ok());
    let workspace = format!("/api/workspaces/{}", tenant.id);
    admin.get(&workspace).ok();

    for _ in 0..5 {
        server
            .with_token("guess")
            .get(&workspace)
            .fails(401, "unauthorized");
    }
    admin.get(&workspace).fails(429, "rate_limited");
    tenant.get(&workspace).ok();
}

fn failed_logins_are_limited(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let other = server.tenant();
    let attempt = |id: &str| {
        server.post(
            "/api/workspaces/login",
            json!({ "workspaceId": id, "workspaceSecret": "guess" }),
        )
    };
    let unknown = attempt("w000000000000000000000000").fails(401, "unauthorized");
    (0..5).for_each(|_| assert_eq!(attempt(&tenant.id).fails(401, "unauthorized"), unknown));
    attempt(&tenant.id).fails(429, "rate_limited");
    // Behind a proxy the owner has the same address, and still gets in.
    server.log_in(tenant.login.clone());

    assert_eq!(
        (0..30)
            .map(|number| attempt(&number.to_string()).status)
            .max(),
        Some(429)
    );
    server
        .post("/api/workspaces/login", other.login.clone())
        .ok();
    (0..6).for_each(|_| {
        _ = server
            .with_token("guess")
            .post("/api/workspaces", json!({}))
            .fails(429, "rate_limited")
    });
    server.tenant();
}

fn deleting_a_workspace_stops_it_and_archives_it(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let purged = server.tenant();
    let session = tenant.session();
    let mut events = tenant.socket("");
    let worktree = tenant.worktree(&session);
    tenant
        .start(
            &worktree,
            "echo work >made; exec 9<made; flock 9; echo ready; sleep 600",
        )
        .ok();
    assert!(events.any(|event| event["text"] == "ready\n"));

    tenant
        .delete(&format!("/api/workspaces/{}", tenant.id))
        .ok();
    tenant.get("/api/sessions").fails(401, "unauthorized");
    server
        .post("/api/workspaces/login", tenant.login.clone())
        .fails(401, "unauthorized");
    events.for_each(drop);
    let archived = |id: &str| match site.kind {
        Kind::LinuxUser => site.home.path(format!("homes/.paddock-archive/{id}")),
        _ => site.home.path(format!("data/archive/{id}/home")),
    };
    let made = format!(
        "vibecoder_workspace/sessions/{}/worktrees/{}/made",
        id_in(&session),
        id_in(&worktree)
    );
    fs::File::open(archived(&tenant.id).join(made))
        .unwrap()
        .try_lock()
        .expect("its command has ended");
    assert_has!(
        site.home
            .read(format!("data/archive/{}/records.jsonl", tenant.id)),
        r#""ready\n""#,
        r#""stopped""#,
        id_in(&worktree)
    );

    purged.sh(
        &purged.worktree(&purged.session()),
        "mkdir locked && touch locked/in && chmod 0 locked",
    );
    purged
        .delete(&format!("/api/workspaces/{}?purge=true", purged.id))
        .ok();
    assert!(!archived(&purged.id).exists());
    assert_eq!(site.home.names("data/archive"), [&*tenant.id]);
    assert_eq!(site.home.names("data/locks"), [""; 0]);
    for id in [&tenant.id, &purged.id] {
        assert!(!site.home_of(id).exists());
        assert!(site.kind != Kind::LinuxUser || !site.home.read("etc/passwd").contains(id));
    }
}
