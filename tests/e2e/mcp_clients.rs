//! The real Claude Code and Codex as clients, with a scripted model and an empty cache.

use std::process::Command;

use serde_json::json;

use crate::support::{Home, RunExt, repository};

const PADDOCK: &str = env!("CARGO_BIN_EXE_paddock");
const MODEL_PORT: &str = "8900";

fn home() -> Home {
    let home = Home::with_empty_cache();
    home.write("app/a.txt", "in the project");
    home.write("docs/b.txt", "in the other directory");
    home
}

/// A client in `~/app`, in a network that has only loopback and the model.
fn client(home: &Home, program: &str) -> Command {
    let mut command = home.program(
        "bwrap",
        &[
            "--dev-bind",
            "/",
            "/",
            "--unshare-net",
            "--unshare-pid",
            "--proc",
            "/proc",
            "--die-with-parent",
        ],
    );
    command
        .args(["python3", "-B"])
        .arg(repository().join("tests/model/with_model.py"))
        .args([MODEL_PORT, &home.abs("model.jsonl")])
        .arg(
            repository()
                .join("tests/node/node_modules/.bin")
                .join(program),
        )
        .env_remove("https_proxy")
        .env("TMPDIR", home.mkdir("tmp"))
        .current_dir(home.path("app"));
    command
}

/// What Claude Code says after it has read a file in each directory, through `paddock mcp ARGS…`.
fn claude_reads_both(home: &Home, args: &[&str]) -> String {
    let servers = json!({ "mcpServers": { "files": { "command": PADDOCK, "args": args } } });
    let read = |path| json!({ "tool": "read_text_file", "input": { "path": path, "tail": null } });
    let script = json!([read("a.txt"), read("../docs/b.txt")]);
    client(home, "claude")
        .args([
            "-p",
            &format!("MOCK {script}"),
            "--allowedTools",
            "mcp__files",
        ])
        .args(["--mcp-config", &servers.to_string()])
        .env("ANTHROPIC_API_KEY", "made-up")
        .env(
            "ANTHROPIC_BASE_URL",
            format!("http://127.0.0.1:{MODEL_PORT}"),
        )
        .env("ENABLE_TOOL_SEARCH", "false")
        .env("CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "1")
        .env("DISABLE_TELEMETRY", "1")
        .env("DISABLE_AUTOUPDATER", "1")
        .run()
        .ok()
}

#[test]
fn claude_code_reaches_a_second_directory_once_its_roots_are_ignored() {
    let home = home();
    let docs = home.abs("docs");
    let said = claude_reads_both(&home, &["mcp", "--roots", "ignore", ".", "--read", &docs]);
    assert_has!(said, "in the project", "in the other directory");
    assert_has!(home.read("model.jsonl"), format!("{docs} (read-only)"));

    let said = claude_reads_both(&home, &["mcp", ".", &docs]);
    assert_has!(said, "in the project", "[2] ERROR", "--roots ignore");
    let said = claude_reads_both(&home, &["mcp", "--roots", "serve"]);
    assert_has!(said, "in the project", "[2] ERROR", "outside the workspace");

    home.commit("app", &[]);
    let workspace = home.create("a", &[]);
    home.write(format!("{workspace}/a.txt"), "in the workspace");
    assert_has!(
        claude_reads_both(&home, &["mcp", "--agent", "a"]),
        "in the workspace"
    );
}

#[test]
fn codex_reads_and_writes_in_both_directories() {
    let home = home();
    let call = |tool: &str, arguments| {
        let code = format!("text(await tools.mcp__files__{tool}({arguments}))");
        json!({ "tool": "exec", "input": code })
    };
    let script = json!([
        call("read_text_file", json!({ "path": "a.txt" })),
        call(
            "write_file",
            json!({ "path": "../docs/new.txt", "content": "from Codex" })
        ),
    ]);
    let settings = [
        format!("openai_base_url='http://127.0.0.1:{MODEL_PORT}/v1'"),
        "check_for_update_on_startup=false".to_owned(),
        "analytics.enabled=false".to_owned(),
        "feedback.enabled=false".to_owned(),
        "features.plugins=false".to_owned(),
        format!("mcp_servers.files.command={}", json!(PADDOCK)),
        format!(
            "mcp_servers.files.args={}",
            json!(["mcp", home.abs("app"), home.abs("docs")])
        ),
        "mcp_servers.files.default_tools_approval_mode='approve'".to_owned(),
    ];
    let said = client(&home, "codex")
        .args(["exec", "--skip-git-repo-check"])
        .args(settings.iter().flat_map(|setting| ["--config", setting]))
        .arg(format!("MOCK {script}"))
        .env("CODEX_API_KEY", "made-up")
        .run()
        .ok();
    assert_has!(said, "in the project");
    assert_eq!(home.read("docs/new.txt"), "from Codex");
}
