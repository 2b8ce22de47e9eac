//! The providers' keys and hosts, and the messages that are refused. `real_providers` has the programs.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::{Value, json};

use super::{Kind, Site, Tenant, client::Answer, harness::ADMIN, suite};
use crate::support::{RunExt, Web};

suite!([sqlite = Sqlite]:
    a_provider_reaches_its_model_and_the_operators_hosts_alone,
    a_message_that_cannot_work_is_refused_at_once,
    keys_are_useless_without_the_servers_secret,
    the_plain_keys_of_release_0_1_0_are_encrypted_and_removed,
    the_encrypted_keys_of_release_0_2_0_are_still_used,
);
suite!([sqlite = Sqlite, linux_user = LinuxUser]: an_archive_keeps_no_key);

/// Installs a program that runs its message as a script, and returns the option that names it.
fn scripted_provider(site: &Site) -> &'static str {
    let program = site.home.write("scripted", "#!/bin/sh\nexec sh\n");
    fs::set_permissions(program, fs::Permissions::from_mode(0o755)).unwrap();
    "--provider=claude=scripted"
}

#[track_caller]
fn say(tenant: &Tenant, worktree: &str, mut message: Value) -> Answer {
    message["wait"] = json!(true);
    tenant.post(&format!("{worktree}/messages"), message)
}

/// What the scripted provider prints for `script`.
#[track_caller]
fn output_of(tenant: &Tenant, worktree: &str, script: &str) -> String {
    let action = say(
        tenant,
        worktree,
        json!({ "provider": "claude", "text": script }),
    )
    .ok();
    let logs = tenant.get(&format!("{worktree}/logs")).items();
    let own = logs
        .iter()
        .filter(|log| log["actionId"] == action["actionId"]);
    own.map(|log| log["text"].as_str().unwrap()).collect()
}

const ASK_THE_MODEL: &str =
    r#"curl -s -H "X-Api-Key: $ANTHROPIC_API_KEY" "$ANTHROPIC_BASE_URL/page""#;

fn a_provider_reaches_its_model_and_the_operators_hosts_alone(site: Site) {
    let model = Web::secure(&site.home);
    let [allowed, other] = [(); 2].map(|()| Web::plain(&site.home));
    let mut command = site.command(&[
        "--allow-host=127.0.0.1",
        scripted_provider(&site),
        &format!("--provider-url=claude={}", model.url),
        &format!("--provider-host={}", allowed.host),
    ]);
    command.env("SSL_CERT_FILE", site.home.path("authority.pem"));
    let server = site.start(command);
    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let run = |script: &str| output_of(&tenant, &worktree, script);

    assert_eq!(run(ASK_THE_MODEL), "hello\n");
    assert_has!(
        model.seen(),
        "X-Api-Key: claude-key",
        format!("Host: {}", model.host)
    );
    assert_has!(
        run(r#"curl -s "$ANTHROPIC_BASE_URL/keyless""#),
        "only requests with its own key"
    );
    assert!(!model.seen().contains("keyless"));

    let ask = |web: &Web| {
        format!(
            r#"curl -s -H "X-Api-Key: $ANTHROPIC_API_KEY" {}/page"#,
            web.url
        )
    };
    assert_eq!(run(&ask(&allowed)), "hello\n");
    assert!(!allowed.seen().contains("claude-key"));
    assert_has!(run(&ask(&other)), format!("--provider-host {}", other.host));
    assert_eq!(other.seen(), "");
    let knock = format!("curl -s http://{}/healthz || echo closed", server.address);
    assert_eq!(run(&knock), "closed\n");
    // The operator's hosts are for providers, and not for commands.
    assert_ne!(tenant.sh(&worktree, &ask(&allowed)).0, 0);

    let _beside = tenant.worktree(&session);
    let look = "ls -A ~/.claude/.. | grep -v json; ls ..| wc -l; ls ../..; touch ../../repository/new 2>/dev/null || echo kept";
    assert_eq!(
        run(look),
        ".claude\nvibecoder_workspace\n1\nattachments\nrepository\nworktrees\nkept\n"
    );
    let failed = say(
        &tenant,
        &worktree,
        json!({ "provider": "claude", "text": "echo no credit >&2; exit 3" }),
    );
    assert_has!(failed.ok()["error"]["message"], "status 3", "no credit");
}

fn a_message_that_cannot_work_is_refused_at_once(site: Site) {
    site.home.configure(
        "[[plugins.roles.role]]\nmeta.job = 'offline'\nnetwork = false\n[[plugins.roles.role]]\n",
    );
    let server = site.serve(&[scripted_provider(&site)]);
    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let offline = tenant.post(
        &format!("{session}/worktrees"),
        json!({ "metadata": { "job": "offline" } }),
    );
    let offline = format!("{session}/worktrees/{}", offline.field("worktreeId"));
    let hello = json!({ "provider": "claude", "text": "true" });

    assert_has!(
        say(&tenant, &offline, hello.clone()).fails(409, "provider_unavailable"),
        "denies the network"
    );
    for message in [
        json!({ "provider": "claude", "text": " \r\n" }),
        json!({ "provider": "claude", "text": "true", "model": "--settings=a" }),
    ] {
        say(&tenant, &worktree, message).fails(400, "request_invalid");
    }
    // This server has no plugin to start a provider with, whatever the machine has installed.
    site.home.run(&["plugin", "disable", "launch"]).ok();
    let without = site.serve(&[]);
    say(&tenant.at(&without), &worktree, hello.clone()).fails(409, "provider_unavailable");
    tenant
        .send(
            "PUT",
            &format!("/api/workspaces/{}/providers", tenant.id),
            "{}",
        )
        .ok();
    say(&tenant, &worktree, hello).fails(409, "provider_disabled");
    for worktree in [worktree, offline] {
        assert_eq!(tenant.get(&format!("{worktree}/actions")).items().len(), 0);
    }

    for (option, status, reason) in [
        ("--provider=claude=scripted", 1, "provider_unavailable"),
        (
            "--provider=claude=source/README.md",
            1,
            "provider_unavailable",
        ),
        ("--provider=codex=nowhere", 1, "io_failed"),
        ("--provider-url=codex=api.example", 2, "usage"),
        (
            "--provider-url=codex=https://user:hunter2@api.example",
            2,
            "usage",
        ),
        ("--provider-host=https://api.example", 2, "usage"),
    ] {
        let message = site
            .command(&["--json", option])
            .run()
            .fails(status, reason);
        assert!(!message.contains("hunter2"), "{message}");
    }
}

fn keys_are_useless_without_the_servers_secret(site: Site) {
    let model = Web::local(&site.home);
    let url = format!("--provider-url=claude={}", model.url);
    let command = |secret: &str| {
        let mut command = site.command(&["--allow-host=127.0.0.1", scripted_provider(&site), &url]);
        command.env("PADDOCK_SECRET_KEY", secret);
        command
    };
    let secret = "a-secret-of-32-characters-or-more";
    let first = site.start(command(secret));
    let tenant = first.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let second = site.start(command(&format!("{secret}\r\n")));
    assert_eq!(
        output_of(&tenant.at(&second), &worktree, ASK_THE_MODEL),
        "hello\n"
    );
    assert_has!(model.seen(), "claude-key");
    for text in [secret, "claude-key", "codex-key"] {
        assert_eq!(site.files_with(text, "data"), "");
    }

    let other = secret.to_uppercase();
    for (wrong, complaint) in [(&*other, "another secret"), ("short", "fewer than 32")] {
        assert_has!(
            command(wrong)
                .arg("--json")
                .run()
                .fails(1, "settings_invalid"),
            complaint
        );
    }
    // The way out that the complaint names.
    let mut format: Value = site.home.read("data/server.json").parse().unwrap();
    format
        .as_object_mut()
        .unwrap()
        .remove("secretCheck")
        .unwrap();
    site.home
        .write("data/server.json", format!("\u{feff}{format}\r\n"));
    let third = site.start(command(&other));
    let refusal = say(
        &tenant.at(&third),
        &worktree,
        json!({ "provider": "claude", "text": "true" }),
    );
    assert_has!(refusal.fails(409, "provider_unavailable"), "set it again");
}

fn the_plain_keys_of_release_0_1_0_are_encrypted_and_removed(site: Site) {
    crate::compatibility::unpack(&site.home);
    fs::rename(site.home.path("sqlite-data"), site.home.path("data")).unwrap();
    let login: Value = site.home.read("sqlite-login.json").parse().unwrap();
    let file = site
        .home_of(login["workspaceId"].as_str().unwrap())
        .join(".claude/settings.json");
    let plain = site.home.read(&file);
    let key = plain.parse::<Value>().unwrap()["env"]["ANTHROPIC_API_KEY"].take();
    let archived = "data/archive/w000000000000000000000001/home/.claude";
    site.home.write(format!("{archived}/settings.json"), &plain);
    site.home.write(format!("{archived}/conversation"), "kept");

    let model = Web::local(&site.home);
    let url = format!("--provider-url=claude={}", model.url);
    let options = ["--idle-after=100years", scripted_provider(&site), &url];
    drop(site.serve(&options));
    assert!(!file.exists());
    assert_eq!(site.home.names(archived), ["conversation"]);

    let server = site.serve(&options);
    let tenant = server.log_in(login);
    let first = |list: &str, id: &str| {
        format!(
            "{list}/{}",
            tenant.get(list).items()[0][id].as_str().unwrap()
        )
    };
    let session = first("/api/sessions", "sessionId");
    let worktree = first(&format!("{session}/worktrees"), "worktreeId");
    assert_eq!(output_of(&tenant, &worktree, ASK_THE_MODEL), "hello\n");
    assert_has!(
        model.seen(),
        format!("X-Api-Key: {}\n", key.as_str().unwrap())
    );
}

fn the_encrypted_keys_of_release_0_2_0_are_still_used(site: Site) {
    crate::compatibility_0_2::unpack(&site.home);
    let model = Web::local(&site.home);
    let url = format!("--provider-url=claude={}", model.url);
    let server = site.serve(&[scripted_provider(&site), &url]);
    let tenant = server.log_in(site.home.read("login.json").parse().unwrap());
    let worktree = tenant.worktree(&tenant.session());
    assert_eq!(output_of(&tenant, &worktree, ASK_THE_MODEL), "hello\n");
    assert_has!(model.seen(), "X-Api-Key: key-of-0.2.0\n");
}

fn an_archive_keeps_no_key(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let home = site.home_of(&tenant.id);
    site.home
        .write(home.join(".codex/auth.json"), "a-left-over-key");
    // A link must not lead the removal to another's file.
    let elsewhere = site.home.write("elsewhere/settings.json", "");
    fs::remove_dir(home.join(".claude")).unwrap();
    std::os::unix::fs::symlink(site.home.path("elsewhere"), home.join(".claude")).unwrap();

    server
        .with_token(ADMIN)
        .delete(&format!("/api/workspaces/{}", tenant.id))
        .ok();
    assert_has!(site.home.shell(".", "find . -name .codex").ok(), "archive");
    assert_eq!(site.files_with("a-left-over-key", "."), "");
    assert!(elsewhere.exists());
}
