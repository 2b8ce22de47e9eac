//! Crashes, outages, and two servers at once.

use std::{collections::BTreeSet, fs::File, sync::Mutex, thread};

use serde_json::json;

use super::{Kind, Site, Tenant, client::id_in, harness::Redis, suite};
use crate::support::wait_until;

suite!([sqlite = Sqlite, redis = Redis]:
    a_killed_server_keeps_what_it_acknowledged,
    two_servers_serve_the_same_tenants,
    the_data_of_release_0_1_0_opens_whole,
);
suite!([redis = Redis]: it_is_unavailable_while_redis_is_down);

fn a_killed_server_keeps_what_it_acknowledged(site: Site) {
    let mut server = site.serve(&["--max-sessions=1000"]);
    let mut tenant = server.tenant();
    let first = tenant.session();
    let worktree = tenant.worktree(&first);
    let sessions = site
        .home_of(&tenant.id)
        .join("vibecoder_workspace/sessions");
    let acknowledged = Mutex::new(Vec::new());
    let load = |tenant: &Tenant| -> Result<(), ureq::Error> {
        loop {
            let made = tenant.try_send(
                "POST",
                "/api/sessions",
                tenant.new_session().to_string().as_bytes(),
            )?;
            let session = format!("/api/sessions/{}", made.field("sessionId"));
            acknowledged.lock().unwrap().push(session.clone());
            let made = tenant.try_send("POST", &format!("{session}/worktrees"), b"{}")?;
            acknowledged
                .lock()
                .unwrap()
                .push(format!("{session}/worktrees/{}", made.field("worktreeId")));
            tenant
                .try_send("PUT", &format!("{session}/attachments/a"), b"kept")?
                .ok();
            acknowledged
                .lock()
                .unwrap()
                .push(format!("{session}/attachments/a"));
        }
    };

    for round in 1..=3 {
        let mut events = tenant.socket("");
        tenant
            .start(
                &worktree,
                "exec 9<README.md; flock 9; echo ready; sleep 600",
            )
            .ok();
        assert!(events.any(|event| event["text"] == "ready\n"));
        thread::scope(|scope| {
            (0..6).for_each(|_| _ = scope.spawn(|| load(&tenant)));
            wait_until(|| acknowledged.lock().unwrap().len() >= round * 11);
            drop(server);
        });
        let held = File::open(sessions.join(format!(
            "{}/worktrees/{}/README.md",
            id_in(&first),
            id_in(&worktree)
        )))
        .unwrap();
        wait_until(|| held.try_lock().is_ok());

        server = site.serve(&["--max-sessions=1000"]);
        tenant = tenant.at(&server);
        assert_eq!(
            tenant
                .get(&format!("{worktree}/actions"))
                .items()
                .pop()
                .unwrap()["status"],
            "stopped"
        );
        let ids = |path: &str, key: &str| -> Vec<String> {
            let found: BTreeSet<_> = tenant
                .get(path)
                .items()
                .iter()
                .map(|item| item[key].as_str().unwrap().to_owned())
                .collect();
            found.into_iter().collect()
        };
        assert_eq!(
            ids("/api/sessions", "sessionId"),
            site.home.names(&sessions)
        );
        for id in site.home.names(&sessions) {
            assert_eq!(
                site.home
                    .read(sessions.join(&id).join("repository/README.md")),
                "hello\n"
            );
            assert_eq!(
                ids(&format!("/api/sessions/{id}/worktrees"), "worktreeId"),
                site.home.names(sessions.join(&id).join("worktrees"))
            );
        }
    }
    acknowledged
        .into_inner()
        .unwrap()
        .iter()
        .for_each(|path| _ = tenant.get(path).ok());
}

fn two_servers_serve_the_same_tenants(site: Site) {
    let one = site.serve(&[]);
    let two = site.serve(&[]);
    let here = one.tenant();
    let there = here.at(&two);
    let session = there.session();
    let mut events = there.socket("");
    let worktree = here.worktree(&session);
    here.start(&worktree, "echo ready; sleep 600").ok();
    assert!(events.any(|event| event["text"] == "ready\n"));

    there.start(&worktree, "true").fails(409, "agent_in_use");
    there.delete(&session).fails(409, "agent_in_use");
    // A client may repeat itself.
    let mut statuses = thread::scope(|scope| {
        [&here, &there]
            .map(|tenant| scope.spawn(|| tenant.delete(&format!("{session}?force=true")).status))
            .map(|thread| thread.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [200, 404]);
    assert_eq!(events.next().unwrap()["status"], "stopped");
    there.delete(&format!("/api/workspaces/{}", here.id)).ok();
    here.get("/api/sessions").fails(401, "unauthorized");
}

fn it_is_unavailable_while_redis_is_down(mut site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let mut events = tenant.socket("");
    let keys = site.redis.as_ref().unwrap().ask(&site.home, &["keys", "*"]);
    assert!(
        keys.contains("vc:workspaces") && keys.lines().all(|key| key.starts_with("vc:")),
        "{keys}"
    );

    site.redis.as_mut().unwrap().kill();
    tenant.get(&session).fails(503, "storage_unavailable");
    server
        .post("/api/workspaces/login", tenant.login.clone())
        .fails(503, "storage_unavailable");
    tenant
        .post("/api/sessions", json!({}))
        .fails(503, "storage_unavailable");

    site.redis.as_mut().unwrap().resume();
    wait_until(|| tenant.get(&session).status == 200);
    tenant.sh(&tenant.worktree(&session), "echo back");
    assert!(events.any(|event| event["text"] == "back\n"));
}

fn the_data_of_release_0_1_0_opens_whole(mut site: Site) {
    crate::compatibility::unpack(&site.home);
    let store = if site.kind == Kind::Redis {
        "redis"
    } else {
        "sqlite"
    };
    std::fs::rename(
        site.home.path(format!("{store}-data")),
        site.home.path("data"),
    )
    .unwrap();
    if site.kind == Kind::Redis {
        site.redis = Some(Redis::start(
            &site.home,
            &["--appendonly", "no", "--dir", &site.home.abs("")],
        ));
    }
    let server = site.serve(&["--idle-after=100years"]);
    let tenant = server
        .log_in(serde_json::from_str(&site.home.read(format!("{store}-login.json"))).unwrap());
    let only = |list: &str, key: &str| {
        format!(
            "{list}/{}",
            tenant.get(list).items()[0][key].as_str().unwrap()
        )
    };
    let session = only("/api/sessions", "sessionId");
    let worktree = only(&format!("{session}/worktrees"), "worktreeId");

    assert_eq!(tenant.get(&session).ok()["providers"], json!(["claude"]));
    assert_eq!(
        tenant.get(&format!("{session}/attachments/brief")).text,
        "do it"
    );
    assert_has!(
        tenant.get(&format!("{worktree}/bundle")).text,
        tenant.get(&worktree).field("branch")
    );
    assert_has!(tenant.get(&format!("{worktree}/diff")).text, "+unsaved");
    let journal = |part| tenant.get(&format!("{worktree}/{part}")).items();
    assert_eq!(
        (&journal("messages")[1]["text"], journal("actions").len()),
        (&json!("claude did it"), 4)
    );
    assert_eq!(journal("logs").pop().unwrap()["text"], "unsaved\n");
    assert_eq!(tenant.sh(&worktree, "cat new").1, "unsaved\n");
}
