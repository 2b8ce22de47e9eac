//! Commands.

use serde_json::{Value, json};

use super::{Kind, Site, suite};

suite!([sqlite = Sqlite, redis = Redis, linux_user = LinuxUser]:
    output_is_streamed_and_kept,
);
suite!([sqlite = Sqlite, redis = Redis]: a_run_is_held_to_its_limits);

fn output_is_streamed_and_kept(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let mut events = tenant.socket("");
    // The two bytes of the last character come in two reads.
    let script = r"cat; printf 'caf\303'; until test -e go; do sleep 0.05; done; printf '\251'; sleep 0.1; echo bad >&2; exit 7";
    assert_eq!(tenant.start(&worktree, script).ok()["status"], "running");
    assert_eq!(events.nth(1).unwrap()["text"], "caf");
    assert_eq!(tenant.get(&worktree).ok()["isRunning"], true);
    tenant.start(&worktree, "true").fails(409, "agent_in_use");
    tenant.delete(&worktree).fails(409, "agent_in_use");

    tenant
        .tool(
            &worktree,
            "write_file",
            json!({ "path": "go", "content": "" }),
        )
        .ok();
    let ended = events.find(|event| event["exitCode"] == 7).unwrap();
    assert_eq!(
        (&ended["type"], &ended["status"]),
        (&json!("action"), &json!("failed"))
    );
    let logs = tenant.get(&format!("{worktree}/logs?after=1")).items();
    let pieces: Vec<_> = logs
        .iter()
        .map(|log| json!([log["seq"], log["stream"], log["text"]]))
        .collect();
    assert_eq!(
        pieces,
        [json!([2, "stdout", "é"]), json!([3, "stderr", "bad\n"])]
    );
    assert_eq!(tenant.socket("&after=1").next().unwrap()["text"], "caf");

    tenant.start(&worktree, "sleep 600").ok();
    tenant.send("POST", &format!("{worktree}/stop"), "").ok();
    assert_eq!(
        tenant
            .get(&format!("{worktree}/actions"))
            .items()
            .pop()
            .unwrap()["status"],
        "stopped"
    );
    assert_eq!(tenant.get(&worktree).ok()["isRunning"], false);
}

fn a_run_is_held_to_its_limits(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let run = |command: Value| json!({ "command": command, "wait": true });
    let commands = format!("{worktree}/commands");
    tenant
        .post(&commands, run(json!([])))
        .fails(400, "request_invalid");
    assert_eq!(
        tenant
            .post(&commands, run(json!(["no such; program"])))
            .ok()["exitCode"],
        127
    );

    let (_, alternating) = tenant.sh(
        &worktree,
        "for _ in $(seq 5000); do echo a; echo b >&2; done",
    );
    assert_eq!(alternating.lines().count(), 10_000);

    assert_eq!(
        tenant
            .post(
                &commands,
                run(json!(["sh", "-c", "yes | head -c 20000000"]))
            )
            .ok()["exitCode"],
        0
    );
    let mut after = json!(1);
    let mut kept = String::new();
    while let page = tenant
        .get(&format!("{worktree}/logs?after={after}"))
        .items()
        && let Some(last) = page.last()
    {
        after = last["seq"].clone();
        kept.extend(page.iter().map(|log| log["text"].as_str().unwrap()));
    }
    assert!(kept.len() >> 20 == 16 && kept.ends_with("[output cut at 16 MiB]\n"));

    let hasty = site.serve(&["--run-time", "1s"]);
    assert_eq!(
        tenant
            .at(&hasty)
            .post(&commands, run(json!(["sleep", "600"])))
            .ok()["error"]["reason"],
        "timed_out"
    );
}
