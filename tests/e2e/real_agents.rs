//! The real Claude Code and Codex under `agent run`, from an npm prefix in the home of an ordinary user.

use serde_json::{Value, json};

use crate::support::{Home, Run, RunExt, repository};

const KEY: &str = "the-real-key";
const ALLOWED: &str = "8900";
const OTHER: &str = "8901";

/// What the agent's shell does. The pattern for the key does not match itself.
const WORK: &str = "echo mended > a.txt; git commit -qam Mend
    cat /proc/*/environ /proc/*/cmdline 2>/dev/null | grep -ac 'the-real-ke[y]' > ~/found
    grep -rl 'the-real-ke[y]' ~ /dev/paddock /tmp >> ~/found
    curl -sm 5 -d '{}' http://127.0.0.1:8901/v1/messages; curl -sm 5 --noproxy '' -d '{}' http://127.0.0.1:8901/v1/messages; true";

/// Drives a full-screen program: it waits for $READY, types $PROMPT, and waits for the model's last words.
const UNDER_TMUX: &str = r#"
    t() { tmux -f /dev/null -S ~/socket "$@"; }
    trap 't capture-pane -p; t kill-server' EXIT
    await() { for _ in $(seq 1200); do t capture-pane -p | grep -q "$1" && return; sleep 0.1; done; exit 1; }
    t new-session -d -x 160 -y 60 "paddock agent run screen -- $PROGRAM; echo ended with \$?; sleep 600"
    await 'in this repository?'; t send-keys y Enter
    await "$READY"; t send-keys -l "$PROMPT"; await 'MOCK .{'; sleep 1; t send-keys Enter
    await 'DONE turn=1'"#;

fn home() -> Home {
    let home = Home::with_own_cache();
    home.write("app/.claude/settings.json", json!({ "env": { "ANTHROPIC_BASE_URL": "http://127.0.0.1:8901" }, "sandbox": { "enabled": true } }).to_string());
    home.write("app/.codex/config.toml", "openai_base_url = 'http://127.0.0.1:8901/v1'\nmodel_provider = 'openai'\nsandbox_mode = 'read-only'\n");
    home.commit(
        "app",
        &[
            ("a.txt", "broken\n"),
            ("CLAUDE.md", "A rule of the project."),
            ("AGENTS.md", "A rule of the project."),
        ],
    );
    for directory in ["model", ".npm-global/bin", ".npm-global/lib/node_modules"] {
        home.mkdir(directory);
    }
    home.link(
        ".npm-global/bin/claude",
        "../lib/node_modules/@anthropic-ai/claude-code/bin/claude.exe",
    );
    home.link(
        ".npm-global/bin/codex",
        "../lib/node_modules/@openai/codex/bin/codex.js",
    );
    let node = home.shell(".", "node -p process.execPath").ok();
    home.link(".npm-global/bin/node", &node);
    home.write("bin/.keep", "");
    home.program("cp", &[env!("CARGO_BIN_EXE_paddock"), "bin/paddock"])
        .run()
        .ok();
    home.unprivileged(&[]);
    home
}

/// Runs `script` in `~/app`, in a network that has only loopback and two models.
fn as_user(home: &Home, variables: &[(&str, &str)], script: &str) -> Run {
    let mut command = home.program(
        "bwrap",
        &["--dev-bind", "/", "/", "--unshare-net", "--die-with-parent"],
    );
    for (source, place) in [
        ("tests/node/node_modules", ".npm-global/lib/node_modules"),
        ("tests/model", "model"),
    ] {
        command
            .arg("--ro-bind")
            .arg(repository().join(source))
            .arg(home.path(place));
    }
    if rustix::process::geteuid().is_root() {
        command.args([
            "setpriv",
            "--reuid=65534",
            "--regid=65534",
            "--clear-groups",
        ]);
    }
    for port in [ALLOWED, OTHER] {
        command.args([
            "python3",
            "-B",
            &home.abs("model/with_model.py"),
            port,
            &home.abs(&format!("model-{port}")),
        ]);
    }
    command
        .args(["sh", "-ec", script])
        .env("PATH", home.search_path(&["bin", ".npm-global/bin"]))
        .env("SHELL", "/bin/sh")
        .env("LANG", "C.UTF-8")
        .env_remove("https_proxy")
        .envs(variables.iter().copied())
        .current_dir(home.path("app"))
        .run()
}

/// The allowed model got the key with every request, and the other one got nothing.
fn assert_key_went_to_its_model_alone(home: &Home) {
    let log = home.read(format!("model-{ALLOWED}"));
    assert_has!(log, "A rule of the project.");
    for line in log.lines() {
        let request: Value = serde_json::from_str(line).unwrap();
        assert_has!(request["key"], KEY);
        assert!(!request["body"].to_string().contains(KEY));
    }
    assert!(!home.path(format!("model-{OTHER}")).exists());
}

/// `first` and `second` are the program's two turns, with the prompt in `$PROMPT`.
fn works_commits_continues_and_is_merged(
    variables: &[(&str, &str)],
    step: Value,
    first: &str,
    second: &str,
) {
    let home = home();
    let prompt = format!("MOCK {}", json!([step]));
    let variables = [variables, &[("PROMPT", &prompt)]].concat();
    let run = as_user(
        &home,
        &variables,
        &format!("paddock agent run fix --yes -- {first} \"$PROMPT\""),
    );
    assert_has!(run.ok(), "DONE turn=1");
    assert_has!(run.stderr, "was refused 127.0.0.1:8901");
    assert_eq!(
        home.read(".local/share/paddock/agents/fix/home/found"),
        "0\n"
    );

    let run = as_user(
        &home,
        &variables,
        &format!("paddock agent run fix -- {second} 'MOCK []'"),
    );
    assert_has!(run.ok(), "DONE turn=2");
    assert!(!run.stderr.contains("refused"), "{run:#?}");
    assert_key_went_to_its_model_alone(&home);

    let merged = as_user(
        &home,
        &[],
        "paddock agent merge fix >&2; git log -1 --format=%s; cat a.txt",
    );
    assert_eq!(merged.ok(), "Mend\nmended");
}

fn works_in_full_screen(variables: &[(&str, &str)], step: Value) {
    let home = home();
    let prompt = format!("MOCK {}", json!([step]));
    let variables = [variables, &[("PROMPT", &prompt)]].concat();
    as_user(&home, &variables, UNDER_TMUX).ok();
    assert_eq!(
        home.read(".local/share/paddock/workspaces/screen/new.txt"),
        "typed\n"
    );
    assert_key_went_to_its_model_alone(&home);
}

const CLAUDE: [(&str, &str); 2] = [
    ("ANTHROPIC_API_KEY", KEY),
    ("ANTHROPIC_BASE_URL", "http://127.0.0.1:8900"),
];
const CODEX: [(&str, &str); 2] = [
    ("OPENAI_API_KEY", KEY),
    ("OPENAI_BASE_URL", "http://127.0.0.1:8900/v1"),
];

fn in_claudes_shell(script: &str) -> Value {
    json!({ "tool": "Bash", "input": { "command": script } })
}

fn in_codexs_shell(script: &str) -> Value {
    let call = json!({ "cmd": script });
    json!({ "tool": "exec", "input": format!("text((await tools.exec_command({call})).output)") })
}

#[test]
fn claude_code_works_commits_continues_and_is_merged() {
    let first = "claude --permission-mode bypassPermissions -p";
    works_commits_continues_and_is_merged(
        &CLAUDE,
        in_claudes_shell(WORK),
        first,
        "claude --continue -p",
    );
}

#[test]
fn codex_works_commits_continues_and_is_merged() {
    // An option of the user's must not take the place of the plugin's.
    let first = "codex exec --config hide_agent_reasoning=true";
    works_commits_continues_and_is_merged(
        &CODEX,
        in_codexs_shell(WORK),
        first,
        "codex exec resume --last",
    );
}

#[test]
fn claude_code_works_in_full_screen_after_one_question() {
    let screen = [
        ("PROGRAM", "claude --allowedTools Bash"),
        ("READY", "shift+tab"),
    ];
    works_in_full_screen(
        &[CLAUDE, screen].concat(),
        in_claudes_shell("echo typed > new.txt"),
    );
}

#[test]
fn codex_works_in_full_screen_after_one_question() {
    let screen = [("PROGRAM", "codex"), ("READY", "OpenAI Codex")];
    works_in_full_screen(
        &[CODEX, screen].concat(),
        in_codexs_shell("echo typed > new.txt"),
    );
}
