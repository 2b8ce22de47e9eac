//! The memory and the processes of a workspace.

use super::{Kind, Site, Tenant, suite};

suite!([sqlite = Sqlite, linux_user = LinuxUser]: a_workspaces_commands_share_its_limits);

/// A script that holds so many MiB, and then does `next`.
fn hold(mebibytes: u32, next: &str) -> String {
    format!("python3 -c 'import os; held = b\"x\" * ({mebibytes} << 20); os.system(\"{next}\")'")
}

/// A script that has so many further processes, and then does `next`.
fn fork(count: u32, next: &str) -> String {
    format!("for _ in $(seq {count}); do sleep 600 & done; {next}")
}

fn a_workspaces_commands_share_its_limits(site: Site) {
    let server = site.serve(&["--max-memory=200M", "--max-processes=40"]);
    let two_worktrees = |tenant: &Tenant| {
        let session = tenant.session();
        [(); 2].map(|()| tenant.worktree(&session))
    };
    let tenant = server.tenant();
    let neighbour = server.tenant();
    let [first, second] = two_worktrees(&tenant);
    let next_door = neighbour.worktree(&neighbour.session());

    let (status, output) = tenant.sh(&first, &hold(300, "sleep 600"));
    assert_eq!(status, 137);
    assert_has!(output, "memory limit of 200");
    assert_ne!(tenant.sh(&first, &fork(60, "sleep 600")).0, 0);

    type Use = fn(u32, &str) -> String;
    for (take, less, more, limit) in [
        (hold as Use, 70, 140, "the memory limit of 200"),
        (fork, 14, 28, "the limit of 40 processes"),
    ] {
        let mut events = tenant.socket("");
        tenant
            .start(&first, &take(less, "echo ready; sleep 600"))
            .ok();
        assert!(events.any(|event| event["text"] == "ready\n"));
        assert_eq!(neighbour.sh(&next_door, &take(more, "sleep 0.3")).0, 0);

        let (status, output) = tenant.sh(&second, &take(more, "sleep 600"));
        assert_eq!(status, 137);
        assert_has!(output, "together passed", limit);
        assert_eq!(tenant.get(&first).ok()["isRunning"], true);
        tenant.send("POST", &format!("{first}/stop"), "").ok();
        assert_eq!(tenant.sh(&second, &take(more, "sleep 0.3")).0, 0);
    }
}
