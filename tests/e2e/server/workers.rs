//! The workers that are kept for active sessions.

use std::{fs, path::Path, thread};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use super::{Kind, Site, Tenant, client::id_in, harness::ADMIN, suite};
use crate::support::wait_until;

suite!([sqlite = Sqlite]:
    a_session_keeps_one_worker_and_each_call_has_its_own_scope,
    workers_are_bounded_in_number_and_in_idle_time,
    deletion_ends_the_workers_on_every_server,
);

/// The process ids of the workers that are in `session`, which is a URL path.
fn workers_of(session: &str) -> Vec<i32> {
    let is_worker = |process: &Path| {
        let command = fs::read(process.join("cmdline")).unwrap_or_default();
        let directory = fs::read_link(process.join("cwd")).unwrap_or_default();
        command.starts_with(b"/run/paddock-worker\0")
            && directory.to_string_lossy().contains(id_in(session))
    };
    let processes = fs::read_dir("/proc").unwrap().flatten();
    processes
        .filter(|entry| is_worker(&entry.path()))
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .collect()
}

#[track_caller]
fn read(tenant: &Tenant, worktree: &str, path: &str) -> String {
    let result = tenant.tool(worktree, "read_text_file", json!({ "path": path }));
    result.ok()["content"][0]["text"]
        .as_str()
        .unwrap()
        .to_owned()
}

fn a_session_keeps_one_worker_and_each_call_has_its_own_scope(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let other_session = tenant.session();
    let worktrees = [(); 2].map(|()| tenant.worktree(&session));
    let [worker] = workers_of(&session)[..] else {
        panic!("there is not exactly one");
    };
    let seen = fs::read_to_string(format!("/proc/{worker}/mountinfo")).unwrap();
    assert!(seen.contains(id_in(&session)) && !seen.contains(id_in(&other_session)));

    for worktree in &worktrees {
        let note = json!({ "path": "/tmp/note", "content": worktree });
        tenant.tool(worktree, "write_file", note).ok();
    }
    let beside = format!("{}/README.md", tenant.get(&worktrees[0]).field("path"));
    assert_eq!(read(&tenant, &worktrees[0], &beside), "hello\n");
    tenant
        .tool(&worktrees[1], "read_text_file", json!({ "path": beside }))
        .fails(403, "workspace_path_escape");
    // The bytes of a refused upload must not be taken for the next job.
    tenant
        .send(
            "PUT",
            &format!("{session}/attachments/a%0Ab"),
            "left over\n",
        )
        .fails(400, "request_invalid");
    thread::scope(|scope| {
        for worktree in worktrees.iter().cycle().take(8) {
            scope.spawn(|| assert_eq!(read(&tenant, worktree, "/tmp/note"), *worktree));
        }
    });
    assert_eq!(workers_of(&session), [worker]);

    let (_, namespaces) = tenant.sh(&worktrees[0], "cd /proc/self/ns; readlink pid mnt net ipc");
    assert_eq!(namespaces.lines().count(), 4);
    for kind in ["pid", "mnt", "net", "ipc"] {
        let of_worker = fs::read_link(format!("/proc/{worker}/ns/{kind}")).unwrap();
        assert!(!namespaces.contains(of_worker.to_str().unwrap()));
    }

    // One that has died is replaced.
    let launcher_has_gone = || {
        let metrics = server.with_token(ADMIN).get("/metrics").text;
        metrics.contains("paddock_workers 0\n")
    };
    kill_process(Pid::from_raw(worker).unwrap(), Signal::KILL).unwrap();
    wait_until(launcher_has_gone);
    assert_eq!(read(&tenant, &worktrees[0], "README.md"), "hello\n");
}

fn workers_are_bounded_in_number_and_in_idle_time(site: Site) {
    let server = site.serve(&["--max-workers=2"]);
    let tenant = server.tenant();
    let sessions = [(); 3].map(|()| tenant.session());
    let list = |tenant: &Tenant, session| tenant.get(&format!("{session}/attachments")).ok();
    for index in [0, 1, 0, 2] {
        list(&tenant, &sessions[index]);
    }
    let counts = || sessions.each_ref().map(|session| workers_of(session).len());
    assert_eq!(counts(), [1, 0, 1]);
    drop(server);
    wait_until(|| counts() == [0; 3]);

    let server = site.serve(&["--max-workers=0"]);
    list(&tenant.at(&server), &sessions[0]);
    assert_eq!(counts(), [0; 3]);

    let server = site.serve(&["--worker-idle-time=1s"]);
    list(&tenant.at(&server), &sessions[0]);
    wait_until(|| counts() == [0; 3]);
}

fn deletion_ends_the_workers_on_every_server(site: Site) {
    let servers = [(); 2].map(|()| site.serve(&[]));
    let tenant = servers[0].tenant();
    for deletes_workspace in [false, true] {
        let session = tenant.session();
        for server in &servers {
            tenant
                .at(server)
                .get(&format!("{session}/attachments"))
                .ok();
        }
        assert_eq!(workers_of(&session).len(), 2);
        let workspace = format!("/api/workspaces/{}", tenant.id);
        tenant
            .delete(if deletes_workspace {
                &workspace
            } else {
                &session
            })
            .ok();
        assert_eq!(workers_of(&session), [0; 0]);
    }
}
