//! One table of policy cases, through every way in which a command can be run.

use std::net::TcpListener;

use serde_json::{Value, json};

use super::{Kind, Site, client::id_in};
use crate::support::{Home, Mcp, which_succeed};

const STRICT: &str = "
    scope.protect = ['.env']
    [[plugins.roles.role]]
    writable = ['src', 'docs', '.env']
    protect = ['src/generated']
    network = false";

const OPEN: &str = "
    agents.network = true
    [[plugins.roles.role]]
    env.ROLE = 'open'
    network = true";

/// These work under both settings.
const ALWAYS: [&str; 4] = [
    "touch src/new docs/new /tmp/new",
    "test \"$FROM_THE_REPOSITORY\" = yes",
    "git add src",
    "git commit -m work",
];

/// These work only under the open settings.
const ONLY_IF_OPEN: [&str; 6] = [
    "echo changed >.env",
    "touch src/generated/new",
    "mv src/generated src/moved",
    "touch new",
    "test \"$ROLE\" = open",
    "bash -c ': </dev/tcp/127.0.0.1/PORT'",
];

const SECRET: &str = "a-secret-on-the-command-line";

/// A site whose repository, at `~/source` and on the git server, has what the cases need.
fn site_with(settings: &str) -> Site {
    let site = Site::new(Kind::Sqlite);
    let files = [
        (".env", "original"),
        (".sesame.toml", "env.FROM_THE_REPOSITORY = 'yes'"),
        ("docs/index.md", ""),
        ("src/generated/old", ""),
    ];
    site.publish(&files);
    site.home.configure(settings);
    site
}

/// `run` gets a script, and returns its output and the text of the audit log.
fn check(tool: &str, run: impl Fn(&Site, &str) -> (String, String)) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port().to_string();
    let all = [&ALWAYS[..], &ONLY_IF_OPEN].concat();
    let script = format!("{}: {SECRET}", which_succeed(&all).replace("PORT", &port));

    for (settings, expected) in [(STRICT, &ALWAYS[..]), (OPEN, &all)] {
        let (output, log) = run(&site_with(settings), &script);
        assert_eq!(
            output.trim_end(),
            expected.join("\n").replace("PORT", &port),
            "{settings}"
        );

        let events = log
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        let commands: Vec<_> = events
            .filter(|event| event["event_type"] == "command_run")
            .collect();
        assert_eq!(commands.len(), 1);
        assert_eq!(commands[0]["tool"], tool);
        assert_eq!(
            commands[0]["network"],
            if settings == OPEN { "shared" } else { "none" }
        );
        assert!(!log.contains(SECRET));
    }
}

fn audit_log(home: &Home) -> String {
    home.read(".local/state/paddock/audit.jsonl")
}

#[test]
fn exec() {
    check("exec", |Site { home, .. }, script| {
        home.run(&["agent", "create", "a", "--repo", "source"]).ok();
        (home.as_agent("a", script).ok(), audit_log(home))
    });
}

#[test]
fn agent_run() {
    check("exec", |Site { home, .. }, script| {
        let run = home.run(&[
            "agent", "run", "a", "--repo", "source", "--", "sh", "-c", script,
        ]);
        (run.ok(), audit_log(home))
    });
}

#[test]
fn run_command() {
    check("run_command", |Site { home, .. }, script| {
        home.run(&["agent", "create", "a", "--repo", "source"]).ok();
        let mut mcp = Mcp::start(home, &["--agent", "a", "--allow-exec"]);
        let answer = mcp.ask("run_command", json!({ "command": script }));
        let output = answer["result"]["structuredContent"]["stdout"]
            .as_str()
            .unwrap();
        (output.to_owned(), audit_log(home))
    });
}

#[test]
fn the_server() {
    check("command", |site, script| {
        let server = site.serve(&["--network"]);
        let tenant = server.tenant();
        let session = tenant.session();
        let (_, output) = tenant.sh(&tenant.worktree(&session), script);
        let log = format!(
            "vibecoder_workspace/sessions/{}/logs/audit.jsonl",
            id_in(&session)
        );
        (output, site.home.read(site.home_of(&tenant.id).join(log)))
    });
}

#[test]
fn a_plugin_from_the_first_sdk_keeps_the_servers_network() {
    let site = Site::new(Kind::Sqlite);
    site.publish(&[("CODEOWNERS", "/src/ @pay\n")]);
    let plugin = crate::support::repository().join("tests/fixtures/0.1.0/provision.wasm");
    site.home
        .run(&["plugin", "install", plugin.to_str().unwrap(), "--yes"])
        .ok();

    let server = site.serve(&["--network"]);
    let tenant = server.tenant();
    let worktrees = format!("{}/worktrees", tenant.session());
    let made = tenant.post(&worktrees, json!({ "metadata": { "team": "@pay" } }));
    assert_eq!(made.field("writable"), "some");
    let connect = format!(
        "bash -c ': </dev/tcp/{}'",
        site.git.address.replace(':', "/")
    );
    assert_eq!(
        tenant
            .sh(
                &format!("{worktrees}/{}", made.field("worktreeId")),
                &connect
            )
            .0,
        0
    );
}

#[test]
fn what_the_settings_hide_is_hidden_on_the_server() {
    for (settings, is_open) in [("scope.hide = ['/.env']", false), ("", true)] {
        let site = site_with(settings);
        let server = site.serve(&[]);
        let tenant = server.tenant();
        let worktree = tenant.worktree(&tenant.session());
        let found = tenant.tool(&worktree, "grep", json!({ "pattern": "original" }));
        assert_eq!(found.ok().to_string().contains(".env"), is_open);
        assert_eq!(tenant.sh(&worktree, "cat .env").0 == 0, is_open);

        let commit = "touch new; git add -A && git commit -qm new && git status -s && git show --format= --name-only";
        assert_eq!(tenant.sh(&worktree, commit), (0, "new\n".to_owned()));
        tenant.sh(&worktree, "git reset -q --hard HEAD~");
        let removed = tenant.delete(&worktree).ok().to_string();
        assert!(!removed.contains("saved-"), "{removed}");
    }
}

#[test]
fn a_plugins_state_is_the_tenants_and_its_requests_go_nowhere() {
    let site = Site::new(Kind::Sqlite);
    let manifest = format!(
        "kind = 'tool'\naccess = ['state']\nnetwork = ['{}']",
        site.git.address
    );
    site.home.install("online-tool", "online", &manifest);
    let server = site.serve(&[]);
    let (one, other) = (server.tenant(), server.tenant());
    let counts = [&one, &one, &other].map(|tenant| {
        let worktree = tenant.worktree(&tenant.session());
        let mut result = tenant
            .tool(&worktree, "run", json!({ "steps": [{ "increment": "a" }] }))
            .ok();
        result["structuredContent"]["last"].take()
    });
    assert_eq!(counts, [1, 2, 1]);

    let worktree = one.worktree(&one.session());
    assert_ne!(
        one.sh(&worktree, "ls /home/*/vibecoder_workspace/plugin-state")
            .0,
        0
    );
    let request =
        json!({ "steps": [{ "simple": { "url": format!("http://{}/", site.git.address) } }] });
    one.tool(&worktree, "run", request)
        .fails(422, "network_failed");
}
