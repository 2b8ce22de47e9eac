//! Programs as tools, and the names of tools.

use serde_json::{Value, json};

use super::{both_forms, module};
use crate::support::{Home, Mcp, Run, RunExt, guest};

/// Installs a copy of `program`, which is then named `name`.
fn install(home: &Home, program: &str, name: &str, options: &[&str]) -> Run {
    let file = format!("{name}.wasm");
    home.write(&file, std::fs::read(program).unwrap());
    home.run(&[&["plugin", "install", "--yes", &file], options].concat())
}

fn feed(home: &Home, tool: &str, stdin: &str) -> Value {
    home.call(tool, json!({ "stdin": stdin }), &[]).json()["structuredContent"].take()
}

/// Each tool that is not bundled, with its plugin.
fn offered(home: &Home) -> Vec<String> {
    let tools = home.run(&["tool", "list", "--json"]).rows();
    let names = tools
        .iter()
        .map(|tool| ["name", "plugin"].map(|key| tool[key].as_str().unwrap()));
    names
        .filter(|[_, plugin]| !["files", "search"].contains(plugin))
        .map(|[name, plugin]| format!("{name} of {plugin}"))
        .collect()
}

#[test]
fn a_program_is_one_tool_with_its_plugins_name() {
    for program in both_forms() {
        let home = Home::with_project();
        install(&home, &program, "calls", &[]).ok();
        assert_eq!(offered(&home), ["calls of calls"]);

        let arguments = json!({ "args": ["-x"], "stdin": "args\nvariables\nstat 0 a.txt\ncomplain oh\nexit 1\n" });
        let expected =
            json!({ "stdout": "ok calls -x\nok\nBADF\nok\n", "stderr": "oh", "status": 1 });
        assert_eq!(
            home.call("calls", arguments, &[]).json()["structuredContent"],
            expected
        );
        assert_eq!(feed(&home, "run", "")["status"], 0);
        assert_eq!(feed(&home, "calls", "bytes\n")["stdout_base64"], "/wBvawo=");
        let crash = home.call("calls", json!({ "stdin": "complain oh\ncrash\n" }), &[]);
        assert_has!(crash.fails(1, "plugin_trapped"), "oh");

        let megabyte = "x".repeat(1 << 20);
        let mut mcp = Mcp::start(&home, &["app"]);
        let answer = mcp.call("calls", json!({ "stdin": format!("copy\n{megabyte}") }));
        assert!(answer.contains(&megabyte));
        // The user's own run of it gets the scope.
        assert_eq!(
            home.wasm(&["calls"]).feed("stat 0 a.txt\n").ok(),
            "ok REGULAR_FILE 14 1"
        );
    }
}

#[test]
fn it_gets_files_by_its_access_and_within_the_limits() {
    for program in both_forms() {
        let home = Home::with_project();
        let script = "open 1 0 a.txt r\nopen 1 0 new wc\n";
        install(&home, &program, "calls", &["--access", "read"]).ok();
        assert_eq!(feed(&home, "calls", script)["stdout"], "ok\nROFS\n");
        let asked = install(&home, &program, "calls", &["--access", "write"]);
        assert_has!(asked.stderr, "+ write files");
        assert_eq!(feed(&home, "calls", script)["stdout"], "ok\nok\n");
        assert_eq!(home.events("file_written")[0]["plugin"], "calls");

        home.configure("[limits]\nwrite_mib = 1\nhandles = 40");
        let answers = |script| {
            feed(&home, "calls", script)["stdout"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        assert_eq!(
            answers("open 1 0 new wt\nfill 1 256\nhoard 0 a.txt 20\n"),
            "ok\nok\nok\n"
        );
        for over in [
            "fill 1 257\nfill 1 1",
            "truncate 1 2000000",
            "pwrite 1 x 2000000",
        ] {
            let answer = feed(&home, "calls", &format!("open 1 0 new wt\n{over}\n"));
            assert_has!(answer["stdout"], "DQUOT");
            assert!(home.read("app/new").len() <= 1 << 20);
        }
        let refusals = home.events("workspace_violation");
        let is_limit = |event: &&Value| event["reason"] == "workspace_write_limit";
        assert_eq!(refusals.iter().filter(is_limit).count(), 3);
        home.call("calls", json!({ "stdin": "hoard 0 a.txt 41\n" }), &[])
            .fails(1, "plugin_handle_limit");
    }
}

#[test]
fn a_name_stays_with_the_tool_that_had_it() {
    let home = Home::with_project();
    let said = install(&home, module(), "grep", &[]).stderr;
    assert_has!(said, "`grep` is taken", "`grep_grep`");
    assert_has!(
        home.call("grep", json!({ "pattern": "two" }), &[]).text(),
        "a.txt"
    );

    // The later one comes first by name, and an upgrade changes nothing.
    install(&home, module(), "early", &[]).ok();
    install(&home, module(), "grep", &["--access", "read"]).ok();
    assert_eq!(feed(&home, "run", "args\n")["stdout"], "ok grep\n");

    // `grep_grep` is taken too, and so is the newcomer's.
    install(&home, module(), "grep_grep", &[]).ok();
    assert_eq!(
        offered(&home),
        [
            "early of early",
            "grep_grep of grep",
            "grep_grep_grep_grep of grep_grep"
        ]
    );
    home.run(&["plugin", "remove", "grep"]).ok();
    for name in ["grep_grep", "grep_grep_grep_grep"] {
        assert_eq!(feed(&home, name, "args\n")["stdout"], "ok grep_grep\n");
    }
}

#[test]
fn the_servers_own_tool_removes_none_either() {
    let home = Home::with_project();
    install(&home, module(), "run_command", &[]).ok();
    let mut mcp = Mcp::start(&home, &["app", "--allow-exec"]);
    mcp.request("tools/list", json!({}));
    assert_has!(
        mcp.receive(),
        r#""run_command""#,
        r#""run_command_run_command""#
    );
    assert_has!(
        mcp.call("run_command_run_command", json!({ "stdin": "args\n" })),
        "ok run_command"
    );
}

#[test]
fn every_offered_name_and_number_fits_the_model_apis() {
    let home = Home::with_project();
    for name in ["short", &"long".repeat(16)] {
        home.install("plain-component", name, "kind = 'tool'");
    }
    let tools = home.run(&["tool", "list", "--json"]);
    for tool in tools.rows() {
        let name = tool["name"].as_str().unwrap();
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        assert!(name.len() <= 64 && name.chars().all(is_allowed), "{name}");
    }
    let offered = offered(&home);
    let of_short = offered.iter().filter(|tool| tool.ends_with("of short"));
    assert_eq!(offered.len(), 2 * of_short.count());
    let mut numbers = tools.stdout.split(|c: char| !c.is_ascii_digit());
    assert!(numbers.all(|digits| digits.len() < 16));
    assert_eq!(home.call("values_name", json!({}), &[]).text(), "values");
}

#[test]
fn a_component_returns_a_megabyte_of_bytes_and_reads_its_own_settings() {
    let home = Home::with_project();
    install(&home, &guest("plain-component"), "plain", &[]).ok();
    let bytes = home.call("zeros", json!({ "count": 1 << 20 }), &[]).json();
    assert_eq!(
        bytes["structuredContent"]["result"]
            .as_array()
            .unwrap()
            .len(),
        1 << 20
    );
    home.call("zeros", json!({ "count": 17 << 20 }), &[])
        .fails(1, "plugin_result_too_large");

    home.configure("[plugins.plain]\ngreeting = 'ahoy'\n[plugins.files]\n[scope]\nhide = ['x']");
    let setting = |key: &str| home.call("setting", json!({ "key": key }), &[]).text();
    assert_eq!([setting("greeting"), setting("hide")], ["ahoy", "null"]);
}
