//! Commands and providers. A stand-in takes the providers' place.

use serde_json::{Value, json};

use super::{Kind, Site, suite};
use crate::support::repository;

suite!([sqlite = Sqlite, redis = Redis, linux_user = LinuxUser]:
    output_is_streamed_and_kept,
    a_provider_gets_three_directories_and_its_credentials,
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
    let server = site.serve(&["--provider", "codex=/bin/true"]);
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

    let missing = tenant.post(
        &format!("{worktree}/messages"),
        json!({ "provider": "codex", "text": "", "wait": true }),
    );
    assert_eq!(missing.ok()["error"]["reason"], "provider_failed");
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

fn a_provider_gets_three_directories_and_its_credentials(site: Site) {
    std::fs::copy(
        repository().join("tests/e2e/server/stand-in.sh"),
        site.home.path("stand-in"),
    )
    .unwrap();
    let server = site.serve(&[
        "--provider",
        "claude=stand-in",
        "--provider",
        "codex=stand-in",
    ]);
    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    let _beside = tenant.worktree(&session);
    let top = tenant.get(&session).field("path");
    let path = tenant.get(&worktree).field("path");
    let three = [
        format!("{top}/repository"),
        path.clone(),
        format!("{top}/attachments"),
    ];
    let messages = format!("{worktree}/messages");
    let say = |provider, text| {
        tenant.post(
            &messages,
            json!({ "provider": provider, "text": text, "wait": true }),
        )
    };
    let given = |what| tenant.sh(&worktree, &format!("cat given-{what}")).1;

    assert_eq!(say("claude", "--help; $(id)").ok()["status"], "succeeded");
    let arguments = given("arguments");
    let added: Vec<_> = arguments
        .split("--add-dir\n")
        .skip(1)
        .map(str::trim)
        .collect();
    assert_eq!(
        (added, &*given("input")),
        (three.iter().map(String::as_str).collect(), "--help; $(id)")
    );
    let mut mounts = [
        &three[..],
        &[".claude", ".codex"].map(|own| format!("/home/{}/{own}", tenant.id)),
    ]
    .concat();
    mounts.sort();
    assert_eq!(given("mounts").lines().collect::<Vec<_>>(), mounts);
    assert_has!(
        given("keys"),
        r#""OPENAI_API_KEY": "codex-key""#,
        r#""ANTHROPIC_API_KEY": "claude-key""#
    );
    assert_eq!(
        say("claude", "fail").ok()["error"],
        json!({ "reason": "provider_failed", "message": "claude: no credit" })
    );
    assert_has!(given("arguments"), "--resume\nconversation-1\n");

    assert_eq!(say("codex", "fix it").ok()["status"], "succeeded");
    assert_has!(
        given("arguments"),
        format!(
            "app-server\n-c\nsandbox_workspace_write.writable_roots={}\n",
            json!(three)
        )
    );
    assert_has!(
        given("input"),
        "thread/start",
        format!(r#""cwd":"{path}""#),
        r#""text":"fix it""#
    );
    say("codex", "go on").ok();
    assert_has!(given("input"), "thread/resume");
    tenant
        .post(
            &messages,
            json!({ "provider": "codex", "text": "again", "newConversation": true, "wait": true }),
        )
        .ok();
    assert_has!(given("input"), "thread/start");
    let said: Vec<_> = tenant
        .get(&messages)
        .items()
        .iter()
        .map(|message| format!("{} {}", message["role"], message["text"]))
        .collect();
    assert_eq!(
        said[3..6],
        [
            r#""assistant" "claude did it""#,
            r#""user" "fix it""#,
            r#""assistant" "codex did it""#
        ]
    );

    tenant
        .send(
            "PUT",
            &format!("/api/workspaces/{}/providers", tenant.id),
            "{}",
        )
        .ok();
    say("codex", "more").fails(409, "provider_disabled");
}
