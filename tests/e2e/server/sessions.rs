//! Sessions, attachments, worktrees and tools.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::json;

use super::{Kind, Site, client::id_in, suite};
use crate::support::{RunExt, repository, wait_until, which_succeed};

suite!([sqlite = Sqlite, redis = Redis]:
    a_session_is_a_clone_from_an_allowed_host,
    requests_are_held_to_their_limits,
    work_in_a_worktree_shows_and_is_never_lost,
    idle_sessions_are_collected_unless_they_hold_work,
);
suite!([sqlite = Sqlite]:
    answers_that_nobody_reads_are_counted,
    a_broken_repository_does_not_cost_a_worktrees_files,
    worktrees_see_each_others_branches_and_cannot_harm_them,
    the_operators_plugins_and_roles_apply,
    a_worktree_is_an_mcp_endpoint,
);

fn a_session_is_a_clone_from_an_allowed_host(site: Site) {
    let closed = site.start(site.command(&[]));
    let tenant = closed.tenant();
    let port = site.git.address.rsplit(':').next().unwrap();
    for host in [
        "127.0.0.1",
        "localhost",
        "2130706433",
        "0x7f.1",
        "[::1]",
        "[::ffff:127.0.0.1]",
    ] {
        let body = json!({ "repoUrl": format!("http://dev:s3cret@{host}:{port}/acme/app") });
        assert_has!(
            tenant
                .post("/api/sessions", body)
                .fails(403, "host_refused"),
            "loopback or private"
        );
    }
    assert!(site.git.authorizations.lock().unwrap().is_empty());

    let server = site.serve(&["--allow-host", "localhost"]);
    let tenant = tenant.at(&server);
    let local = site.home.abs("remotes/acme/app.git");
    let create = |body| tenant.post("/api/sessions", body);
    for url in [
        &local,
        &format!("file://{local}"),
        "../app",
        "ext::sh -c id",
        "--upload-pack=id",
        "",
    ] {
        assert_eq!(create(json!({ "repoUrl": url })).status, 400, "{url}");
    }
    create(json!({ "repoUrl": "git@forge.invalid:acme/app.git" })).fails(403, "host_refused");
    assert_has!(create(json!({})).fails(400, "request_invalid"), "repoUrl");
    assert_has!(
        create(json!({ "repoUrl": site.repo_url(), "providers": {} }))
            .fails(400, "request_invalid"),
        "providers"
    );
    assert!(
        !create(json!({ "repoUrl": site.repo_url().replace("app", "gone") }))
            .fails(422, "git_failed")
            .contains("s3cret")
    );
    assert_eq!(
        site.home.names(
            site.home_of(&tenant.id)
                .join("vibecoder_workspace/sessions")
        ),
        [""; 0]
    );

    let made = create(
        json!({ "repoUrl": site.repo_url().replace("127.0.0.1", "localhost"), "branch": "main" }),
    )
    .ok();
    assert_eq!(
        made["repoUrl"],
        format!("http://localhost:{port}/acme/app.git")
    );
    assert_eq!(
        (&made["repo"], &made["providers"]),
        (&json!("app"), &json!(["claude", "codex"]))
    );
    let session = format!("/api/sessions/{}", made["sessionId"].as_str().unwrap());
    assert_eq!(
        (
            tenant.get(&session).ok(),
            tenant.get("/api/sessions").items()
        ),
        (made.clone(), vec![made])
    );
    tenant.delete(&session).ok();
    tenant.get(&session).fails(404, "not_found");
    assert_eq!(
        site.home.names(
            site.home_of(&tenant.id)
                .join("vibecoder_workspace/sessions")
        ),
        [""; 0]
    );
}

fn requests_are_held_to_their_limits(site: Site) {
    let server = site.serve(&[
        "--max-sessions=2",
        "--max-worktrees=1",
        "--max-body-kib=1",
        "--max-attachments-kib=2",
    ]);
    let tenant = server.tenant();
    let mut statuses: Vec<u16> = std::thread::scope(|scope| {
        let at_once = [(); 5]
            .map(|()| scope.spawn(|| tenant.post("/api/sessions", tenant.new_session()).status));
        at_once.map(|thread| thread.join().unwrap()).into()
    });
    statuses.sort();
    assert_eq!(statuses, [201, 201, 409, 409, 409]);
    let session = format!(
        "/api/sessions/{}",
        tenant.get("/api/sessions").items()[0]["sessionId"]
            .as_str()
            .unwrap()
    );
    let worktrees = format!("{session}/worktrees");
    tenant
        .post(&worktrees, json!({ "revision": "nowhere" }))
        .fails(422, "revision_not_found");
    tenant.send("POST", &worktrees, "\u{feff}{}\r\n").ok();
    tenant
        .post(&worktrees, json!({}))
        .fails(409, "limit_reached");

    tenant
        .post(&worktrees, json!({ "revision": "x".repeat(1024) }))
        .fails(413, "request_too_large");
    for body in [
        "{",
        "[]",
        r#"{"revison":"main"}"#,
        r#"{"revision":"a\u0000"}"#,
    ] {
        tenant
            .send("POST", &worktrees, body)
            .fails(400, "request_invalid");
    }
    tenant
        .delete(&format!("{session}?force=perhaps"))
        .fails(400, "request_invalid");
    tenant
        .send("PUT", &worktrees, "")
        .fails(405, "method_not_allowed");
    tenant.get("/api/nothing").fails(404, "not_found");
    tenant.get("/ws").fails(400, "request_invalid");

    let put = |name: &str, size| {
        tenant.send(
            "PUT",
            &format!("{session}/attachments/{name}"),
            "x".repeat(size),
        )
    };
    put("a", 2049).fails(413, "request_too_large");
    assert_eq!(put("caf%C3%A9%201", 2048).ok()["name"], "café 1");
    put("a", 1).fails(413, "request_too_large");
    for name in ["..%2Fx", "%2E%2E", "a%0Ab"] {
        put(name, 0).fails(400, "request_invalid");
    }
    tenant
        .delete(&format!("{session}/attachments/caf%C3%A9%201"))
        .ok();
    put("a", 1).ok();
    assert_eq!(
        tenant.get(&format!("{session}/attachments")).items().len(),
        1
    );

    let _sockets: Vec<_> = (0..32).map(|_| tenant.socket("")).collect();
    tenant.get("/ws").fails(429, "rate_limited");
    tenant.get(&session).ok();
    drop(server.tenant().socket(""));
}

fn answers_that_nobody_reads_are_counted(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    tenant.sh(
        &tenant.worktree(&session),
        "cd ../../attachments; truncate -s 30M large; truncate -s 129M huge; mkdir folder",
    );
    tenant
        .get(&format!("{session}/attachments/huge"))
        .fails(422, "answer_too_large");
    tenant
        .send("PUT", &format!("{session}/attachments/folder"), "")
        .fails(409, "workspace_path_exists");

    let _stalled = [(); 8].map(|()| {
        let mut stream = TcpStream::connect(&server.address).unwrap();
        write!(
            stream,
            "GET {session}/attachments/large HTTP/1.0\r\nAuthorization: Bearer {}\r\n\r\n",
            tenant.token
        )
        .unwrap();
        stream.read_exact(&mut [0; 1]).map(|()| stream).unwrap()
    });
    tenant
        .get(&format!("{session}/attachments/large"))
        .fails(429, "rate_limited");
    tenant
        .delete(&format!("/api/workspaces/{}", tenant.id))
        .ok();
}

fn a_broken_repository_does_not_cost_a_worktrees_files(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let broken = tenant.worktree(&session);
    let other = tenant.worktree(&session);
    tenant.sh(&broken, "git checkout -qb elsewhere");
    assert_eq!(tenant.get(&broken).ok()["checkedOut"], "elsewhere");
    tenant.sh(&broken, "echo work >new");
    let config = format!(
        "vibecoder_workspace/sessions/{}/repository/.git/config",
        id_in(&session)
    );
    let config = site.home_of(&tenant.id).join(config);
    let sound = site.home.read(&config);
    site.home.write(&config, "[[[");
    tenant.delete(&broken).fails(422, "git_failed");

    let saved = tenant
        .delete(&format!("{broken}?force=true"))
        .field("savedDirectory");
    site.home.write(&config, sound);
    assert_eq!(tenant.sh(&other, &format!("cat {saved}/new")).1, "work\n");
}

fn worktrees_see_each_others_branches_and_cannot_harm_them(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let author = tenant.worktree(&session);
    let vandal = tenant.worktree(&session);
    let work = "echo work >new; git add new; git commit -qm work; echo more >new; git stash -q";
    assert_eq!(tenant.sh(&author, work).0, 0);

    let branch = tenant.get(&author).field("branch");
    let attempts = [
        &*format!("git show {branch}:new"),
        &format!("git branch -D {branch}"),
        &format!("git -C ../../repository branch -D {branch}"),
        "git -C ../../repository config a.b c",
        "rm -r ../../repository/.git/objects",
        "touch ../../repository/.sesame.toml",
        "git stash pop",
    ];
    let (_, succeeded) = tenant.sh(&vandal, &which_succeed(&attempts));
    assert_eq!(succeeded.lines().collect::<Vec<_>>(), attempts[..2]);
    assert_eq!(
        tenant
            .sh(&author, "git stash pop -q; cat new; git show HEAD:new")
            .1,
        "more\nwork\n"
    );
    tenant
        .post(
            &format!("{session}/worktrees"),
            json!({ "revision": branch }),
        )
        .ok();
}

fn work_in_a_worktree_shows_and_is_never_lost(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let untouched = tenant.worktree(&session);
    assert_eq!(tenant.get(&format!("{session}/worktrees")).items().len(), 2);
    assert!(
        tenant
            .get(&format!("{worktree}/tools"))
            .items()
            .iter()
            .any(|tool| tool["name"] == "grep")
    );

    let attached = tenant
        .send("PUT", &format!("{session}/attachments/brief"), "do it")
        .field("path");
    assert_eq!(
        tenant
            .tool(&worktree, "read_text_file", json!({ "path": attached }))
            .ok()["content"][0]["text"],
        "do it"
    );
    tenant
        .tool(
            &worktree,
            "write_file",
            json!({ "path": "/tmp/note", "content": "by a tool\n" }),
        )
        .ok();
    tenant
        .tool(
            &worktree,
            "write_file",
            json!({ "path": ".git", "content": "" }),
        )
        .fails(403, "workspace_path_protected");
    let beside = format!("../{}/README.md", id_in(&untouched));
    tenant
        .tool(&worktree, "read_text_file", json!({ "path": beside }))
        .fails(403, "workspace_path_traversal");
    tenant
        .tool(&worktree, "grepp", json!({}))
        .fails(404, "tool_not_found");
    let (status, branch) = tenant.sh(&worktree, "cp /tmp/note . && git add note && git commit -qm note && echo loose >new && git branch --show-current");

    let shown = tenant.get(&worktree).ok();
    assert_eq!(
        (status, &shown["branch"], &shown["isDirty"]),
        (0, &json!(branch.trim()), &json!(true))
    );
    assert_has!(
        tenant.get(&format!("{worktree}/diff")).text,
        "+by a tool",
        "+loose"
    );
    assert_eq!(tenant.get(&format!("{untouched}/diff")).text, "");
    assert_eq!(tenant.get(&format!("{untouched}/actions")).items().len(), 0);
    let audit = site.home_of(&tenant.id).join(format!(
        "vibecoder_workspace/sessions/{}/logs/audit.jsonl",
        id_in(&session)
    ));
    assert_has!(
        site.home.read(audit),
        "agent_created",
        "file_written",
        "workspace_violation"
    );

    assert_eq!(
        tenant.delete(&untouched).ok()["savedDirectory"],
        json!(null)
    );
    assert_has!(
        tenant.delete(&worktree).fails(409, "agent_has_work"),
        "changes to new",
        "commits up to"
    );
    tenant.delete(&session).fails(409, "agent_has_work");
    let saved = tenant.delete(&format!("{worktree}?force=true")).ok();
    tenant.get(&worktree).fails(404, "not_found");
    let again = tenant
        .post(
            &format!("{session}/worktrees"),
            json!({ "revision": saved["savedBranches"][0] }),
        )
        .field("worktreeId");
    assert_eq!(
        tenant
            .sh(&format!("{session}/worktrees/{again}"), "cat note")
            .1,
        "by a tool\n"
    );

    tenant.delete(&session).fails(409, "agent_has_work");
    let kept = tenant
        .delete(&format!("{session}?force=true"))
        .field("savedDirectory");
    let inner = saved["savedDirectory"]
        .as_str()
        .unwrap()
        .split_once(id_in(&session))
        .unwrap()
        .1;
    let real = site
        .home
        .path("data/homes")
        .join(format!("{}{inner}/new", &kept["/home/".len()..]));
    assert_eq!(site.home.read(real), "loose\n");
}

fn idle_sessions_are_collected_unless_they_hold_work(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let scripts = [
        "touch new",
        "git commit -qm work --allow-empty",
        "git switch -qc side; git commit -qm work --allow-empty; git switch -q -",
        "touch new; git stash -u",
        "echo report >>../../attachments/brief",
        "true",
    ];
    let sessions = scripts.map(|script| {
        let session = tenant.session();
        tenant
            .send("PUT", &format!("{session}/attachments/brief"), "do it")
            .ok();
        assert_eq!(tenant.sh(&tenant.worktree(&session), script).0, 0);
        session
    });
    let running = tenant.session();
    tenant.start(&tenant.worktree(&running), "sleep 600").ok();

    let _collector = site.serve(&["--idle-after", "1s"]);
    let wait_for_the_end_of = |path: &str| {
        wait_until(|| {
            tenant
                .get("/api/sessions")
                .items()
                .iter()
                .all(|session| session["sessionId"] != id_in(path))
        })
    };
    wait_for_the_end_of(&sessions[5]);
    // By the end of a later one, the sweep has seen all of the others.
    wait_for_the_end_of(&tenant.session());
    for kept in sessions[..5].iter().chain([&running]) {
        tenant.get(kept).ok();
    }
}

fn the_operators_plugins_and_roles_apply(site: Site) {
    site.home.install("unruly-tool", "unruly", "kind = 'tool'");
    site.home.run(&["plugin", "disable", "search"]).ok();
    site.home.configure(
        "[agents]\nsetup = true\n\
         [[plugins.roles.role]]\nmeta.job = 'review'\nread_only = true\nenv.JOB = 'review'\nsetup = [['touch', 'ready']]\n\
         [[plugins.roles.role]]\nmeta.job = 'docs'\nprotect = ['src']\n\
         [[plugins.roles.role]]\nmeta.job = 'broken'\nsetup = [['touch', 'half'], ['false']]\n",
    );
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let [review, docs] = ["review", "docs"].map(|job| {
        let made = tenant.post(
            &format!("{session}/worktrees"),
            json!({ "metadata": { "job": job } }),
        );
        format!("{session}/worktrees/{}", made.field("worktreeId"))
    });
    let write = |worktree: &str, path| {
        tenant.tool(
            worktree,
            "write_file",
            json!({ "path": path, "content": "" }),
        )
    };
    write(&review, "new").fails(403, "workspace_read_only");
    assert_eq!(
        tenant.sh(&review, "ls ready; echo $JOB; touch new 2>/dev/null"),
        (1, "ready\nreview\n".to_owned())
    );
    write(&docs, "new").ok();
    write(&docs, "src/new").fails(403, "workspace_path_protected");
    let attempts = which_succeed(&[
        "touch src/new",
        "touch other",
        "git add other",
        "git commit -m other",
    ]);
    assert_eq!(
        tenant.sh(&docs, &attempts).1,
        "touch other\ngit add other\ngit commit -m other\n"
    );

    let broken = json!({ "metadata": { "job": "broken" } });
    tenant
        .post(&format!("{session}/worktrees"), broken)
        .fails(422, "agent_setup_failed");
    assert_eq!(tenant.get(&format!("{session}/worktrees")).items().len(), 2);
    assert_eq!(tenant.sh(&docs, "ls -A ../../attachments").1, "");

    tenant
        .tool(&docs, "grep", json!({ "pattern": "x" }))
        .fails(404, "tool_not_found");
    tenant
        .tool(&docs, "misbehave", json!({ "how": "unheard of" }))
        .fails(422, "plugin_trapped");
}

fn a_worktree_is_an_mcp_endpoint(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let url = format!(
        "http://{}{}/mcp",
        server.address,
        tenant.worktree(&tenant.session())
    );
    tenant
        .post(&url[url.find("/api").unwrap()..], json!({}))
        .fails(400, "request_invalid");
    for revision in ["2025-11-25", "2026-07-28"] {
        let mut client = site.home.program(
            "node",
            &[
                repository()
                    .join("tests/node/mcp-http-client.js")
                    .to_str()
                    .unwrap(),
                &url,
                revision,
            ],
        );
        let seen = client.env("TOKEN", &tenant.token).run().json();
        assert_eq!(
            seen,
            json!({ "revision": revision, "tools": 17, "found": "README.md:1:hello", "outside": "workspace_path_escape" })
        );
    }
}
