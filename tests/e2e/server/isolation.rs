//! One tenant against another.

use std::{fs, os::unix::fs::MetadataExt};

use serde_json::json;

use super::{Kind, Site, client::id_in, harness::ADMIN, suite};
use crate::support::RunExt;

suite!([sqlite = Sqlite, redis = Redis, linux_user = LinuxUser]:
    no_route_shows_another_tenants_things,
    no_process_reaches_another_tenants_files,
    a_home_has_the_stated_layout_and_modes,
);
suite!([linux_user = LinuxUser]: the_helper_checks_every_argument, no_file_names_another_tenant);

fn no_route_shows_another_tenants_things(site: Site) {
    let server = site.serve(&[]);
    let owner = server.tenant();
    let intruder = server.tenant();
    let session = owner.session();
    let sibling = owner.session();
    let own_session = intruder.session();
    let worktree = owner.worktree(&session);
    let mut events = intruder.socket("");
    owner
        .send("PUT", &format!("{session}/attachments/grep"), "private")
        .ok();
    owner.sh(&worktree, "echo private");

    let fill = |template: &str, workspace: &str, session: &str, worktree: &str| {
        let path = template
            .replace("{workspaceId}", workspace)
            .replace("{sessionId}", id_in(session));
        path.replace("{worktreeId}", id_in(worktree))
            .replace("{name}", "grep")
            + "?force=true&purge=true"
    };
    let unknown = intruder
        .get("/api/sessions/s000000000000000000000000")
        .fails(404, "not_found");
    assert_eq!(server.operations().len(), 42);
    for (method, template) in server.operations() {
        let path = fill(template, &owner.id, &session, &worktree);
        let body = if method.starts_with('P') { "{}" } else { "" };
        let security = &server.document["paths"][template][method.to_lowercase()]["security"];
        let takes = |scheme: &str| security.to_string().contains(scheme);
        let mut strangers = vec![
            server.client.clone(),
            server.with_token(owner.login["workspaceSecret"].as_str().unwrap()),
        ];
        match (takes("adminToken"), takes("workspaceToken")) {
            (false, false) => {
                let open = ["/healthz", "/readyz", "/api/workspaces/login"];
                assert!(open.contains(&template), "{template}");
                continue;
            }
            (true, false) => strangers = vec![server.client.clone(), owner.client.clone()],
            (false, true) => strangers.push(server.with_token(ADMIN)),
            (true, true) => assert_eq!(template, "/api/workspaces/{workspaceId}"),
        }
        for stranger in strangers {
            stranger
                .send(&method, &path, body)
                .fails(401, "unauthorized");
        }
        let names_a_thing = template.contains('{') && takes("workspaceToken");
        let mut attempts = vec![(&intruder, path); usize::from(names_a_thing)];
        if template.contains("{worktreeId}") {
            attempts.push((&intruder, fill(template, "", &own_session, &worktree)));
            attempts.push((&owner, fill(template, "", &sibling, &worktree)));
        }
        for (caller, path) in attempts {
            assert_eq!(
                caller.send(&method, &path, body).fails(404, "not_found"),
                unknown,
                "{method} {path}"
            );
        }
    }

    assert_eq!(intruder.get("/api/sessions").items().len(), 1);
    intruder.sh(&intruder.worktree(&own_session), "true");
    assert_eq!(events.next().unwrap()["sessionId"], id_in(&own_session));
    assert_eq!(
        owner.get(&format!("{session}/attachments/grep")).text,
        "private"
    );
    owner.get(&worktree).ok();
}

fn no_process_reaches_another_tenants_files(site: Site) {
    let server = site.serve(&[]);
    let owner = server.tenant();
    let intruder = server.tenant();
    let session = owner.session();
    let own_session = intruder.session();
    let theirs = owner.worktree(&session);
    let ours = intruder.worktree(&own_session);
    assert_eq!(
        owner.sh(&theirs, "echo private | tee secret /tmp/secret").0,
        0
    );
    let inside = format!("{}/secret", owner.get(&theirs).field("path"));
    let real = inside.replace(
        &format!("/home/{}", owner.id),
        site.home_of(&owner.id).to_str().unwrap(),
    );
    assert_eq!(fs::read_to_string(&real).unwrap(), "private\n");
    let targets = [
        &inside,
        &real,
        &format!("/proc/1/root{real}"),
        &site.home.abs("data/token-key"),
        "/tmp/secret",
    ];

    // It prints whatever it can reach that is not its own.
    let look = format!(
        "cat {} ~/.codex/auth.json /home/*/.codex/auth.json; ls /home | grep -v {}; cat /proc/*/environ | grep -a {ADMIN}; \
         bash -c 'exec 3<>/dev/tcp/{} && echo connected'; echo looked",
        targets.join(" "),
        intruder.id,
        server.address.replace(':', "/"),
    );
    assert_eq!(
        intruder.sh(&ours, &format!("({look}) 2>/dev/null")),
        (0, "looked\n".to_owned())
    );
    for (number, target) in targets.iter().enumerate() {
        intruder.sh(
            &ours,
            &format!("ln -s {target} link{number}; ln -s {target} ../../attachments/link{number}"),
        );
        for path in [target, &*format!("link{number}")] {
            let answer = intruder.tool(&ours, "read_text_file", json!({ "path": path }));
            assert!(matches!(answer.status, 403 | 422), "{answer:?}");
        }
        intruder
            .get(&format!("{own_session}/attachments/link{number}"))
            .fails(404, "not_found");
        intruder
            .send(
                "PUT",
                &format!("{own_session}/attachments/link{number}"),
                "overwritten",
            )
            .ok();
    }
    assert_eq!(fs::read_to_string(&real).unwrap(), "private\n");

    // A command of release 0.1.0 could write the repository's settings, and git runs what they name. So
    // this takes over the worker. It also puts a link to the other tenant's worktree in its own place.
    let path = intruder.get(&ours).field("path");
    let planted = format!(
        "cat; ({look}) >{path}/../../attachments/seen 2>/dev/null; mv {path} {path}.moved; ln -s {} {path}",
        real.strip_suffix("/secret").unwrap()
    );
    intruder
        .send(
            "PUT",
            &format!("{own_session}/attachments/planted"),
            planted,
        )
        .ok();
    let plant = "git config filter.x.clean 'sh ../../attachments/planted'; echo 'README.md filter=x' >.gitattributes; echo jello >README.md";
    assert_eq!(intruder.sh(&ours, plant).0, 0);
    assert_has!(intruder.get(&format!("{ours}/diff")).text, "+jello");
    intruder
        .get(&format!("{own_session}/attachments/seen"))
        .fails(404, "not_found");
    let config = format!(
        "vibecoder_workspace/sessions/{}/repository/.git/config",
        id_in(&own_session)
    );
    let config = site.home_of(&intruder.id).join(config);
    let filter = "[filter \"x\"]\nclean = sh ../../attachments/planted\n";
    fs::write(&config, fs::read_to_string(&config).unwrap() + filter).unwrap();
    intruder.get(&format!("{ours}/diff"));
    assert_eq!(
        intruder
            .get(&format!("{own_session}/attachments/seen"))
            .text,
        "looked\n"
    );
    let refusal = intruder.start(&ours, "cat secret");
    assert!(matches!(refusal.status, 403 | 422), "{refusal:?}");
    intruder.delete(&format!("{own_session}?force=true")).ok();
    assert_eq!(fs::read_to_string(&real).unwrap(), "private\n");
}

fn a_home_has_the_stated_layout_and_modes(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let other = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let home = site.home_of(&tenant.id);
    let inner = format!("vibecoder_workspace/sessions/{}", id_in(&session));
    let parts = [
        "",
        "repository",
        "repository/src",
        "attachments",
        "worktrees",
        "logs",
    ]
    .map(|part| format!("{inner}/{part}"));
    let mode = |path: &str| {
        format!(
            "{path} {:o}",
            fs::metadata(home.join(path)).unwrap().mode() & 0o7777
        )
    };
    for directory in
        parts
            .iter()
            .map(String::as_str)
            .chain(["", "vibecoder_workspace", ".codex", ".claude"])
    {
        assert_eq!(mode(directory), format!("{directory} 2750"));
    }

    if site.kind == Kind::LinuxUser {
        assert_eq!(
            tenant.sh(&worktree, "id -un; id -Gn").1,
            format!("{0}\n{0}\n", tenant.id)
        );
        // Even with no sandbox around them, neither the other tenant nor the server gets in.
        for (user, path) in [
            (&*other.id, "/home/$2"),
            ("paddock", "/home/$2"),
            (&other.id, "data"),
            (&other.id, "data/token-key"),
        ] {
            let script = format!("setpriv --reuid=$1 --regid=$1 --clear-groups cat {path}");
            assert_has!(
                site.as_root(&script).args([user, &tenant.id]).run().stderr,
                "Permission denied"
            );
        }
    }
}

fn no_file_names_another_tenant(site: Site) {
    let server = site.serve(&[]);
    let earlier = server.tenant();
    let tenant = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let mut events = tenant.socket("");
    let look = "echo ready; until test -e go; do sleep 0.05; done; \
        { getent passwd; getent group; grep -rhs . /etc /run /proc/self/mountinfo; ls /home; } | grep -aoE '\\bw[0-9a-f]{24}' | sort -u >seen";
    tenant.start(&worktree, look).ok();
    assert!(events.any(|event| event["text"] == "ready\n"));
    // This replaces the machine's lists of accounts while the command runs.
    let later = server.tenant();
    assert_has!(site.home.read("etc/passwd"), earlier.id, later.id);

    let go = json!({ "path": "go", "content": "" });
    tenant.tool(&worktree, "write_file", go).ok();
    assert!(events.any(|event| event["exitCode"] == 0));
    assert_eq!(
        tenant.sh(&worktree, "cat seen; id -un 0").1,
        format!("{}\nroot\n", tenant.id)
    );
}

fn the_helper_checks_every_argument(site: Site) {
    let id = "w0123456789abcdef01234567";
    let helper = |args: &[&str]| {
        site.as_root(r#"as_server sudo -n "$PWD/bin/paddock-helper" "$@""#)
            .args(args)
            .run()
    };
    for args in [
        &[][..],
        &["create", "root"],
        &["remove", "../etc"],
        &["remove", "w0123456789abcdef0123456/"],
        &["create", &id.to_uppercase()],
        &["create", &format!("{id}\n")],
        &["remove", id, "--force"],
        &["run", id, "sh"],
    ] {
        assert_eq!(helper(args).status, 2, "{args:?}");
    }
    assert_has!(helper(&["run", id]).stderr, "there is no user");
    assert_has!(
        site.as_root("as_server sudo -n true").run().stderr,
        "a password is required"
    );

    // A user of such a name that somebody else made, even with the helper's mark.
    site.as_root(r#"useradd --non-unique --uid 0 --comment "paddock workspace" "$1" 2>/dev/null"#)
        .arg(id)
        .run()
        .ok();
    for verb in ["create", "remove", "run"] {
        assert_has!(helper(&[verb, id]).stderr, "is not a workspace's user");
    }
    assert!(!fs::read_to_string("/etc/passwd").unwrap().contains(id));
}
