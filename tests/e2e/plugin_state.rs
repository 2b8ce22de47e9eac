//! A plugin's lasting values.

use std::{fs, path::PathBuf, process::Stdio, thread};

use paddock_common::Cancel;
use paddock_fs::Scope;
use serde_json::{Value, json};

use crate::support::{Home, Run, Web, wait_until};

const STATE: &str = ".local/share/paddock/plugin-state";

fn home_with(rest: &str) -> Home {
    let home = Home::with_project();
    install(&home, "online", rest);
    home
}

fn install(home: &Home, name: &str, rest: &str) {
    home.install(
        "online-tool",
        name,
        &format!("kind = 'tool'\naccess = ['state']\n{rest}"),
    );
}

fn run(home: &Home, steps: Value) -> Run {
    home.call("run", json!({ "steps": steps }), &[])
}

fn last(run: Run) -> Value {
    run.json()["structuredContent"]["last"].take()
}

fn get(home: &Home, key: &str) -> Value {
    last(home.call("look", json!({ "steps": [{ "get": key }] }), &[]))
}

fn state_file(home: &Home) -> PathBuf {
    let plugin = home.path(STATE).join("online");
    plugin.join(&home.names(&plugin)[0]).join("state.json")
}

#[test]
fn state_lasts_and_is_private_to_the_plugin_and_the_project() {
    let home = home_with("");
    let odd = "../a\0é";
    let steps = json!([{ "set": [odd, "1"] }, { "set": ["b/1", "2"] }, { "set": ["b/2", "3"] }, { "remove": "b/2" }]);
    run(&home, steps).ok();
    assert_eq!(get(&home, odd), "1");
    assert_eq!(last(run(&home, json!([{ "keys": "b/" }]))), json!(["b/1"]));
    let all_keys = json!({ "steps": [{ "keys": "" }] });
    assert_eq!(
        last(home.call("run", all_keys.clone(), &["--dir", "../outside"])),
        json!([])
    );
    let path = json!({ "path": state_file(&home) });
    home.call("read_text_file", path, &["--allow-all"])
        .fails(3, "workspace_path_protected");

    home.run(&["plugin", "disable", "online"]).ok();
    install(&home, "other", "");
    assert_eq!(get(&home, odd), Value::Null);
    home.run(&["plugin", "remove", "other"]).ok();
    home.run(&["plugin", "enable", "online"]).ok();

    home.install("online-tool", "online", "kind = 'tool'");
    assert_has!(
        home.call("run", all_keys, &[])
            .fails(3, "plugin_access_denied"),
        "access = [\"state\"]"
    );
    install(&home, "online", "description = 'An upgrade.'");
    assert_eq!(get(&home, odd), "1");
    home.run(&["plugin", "remove", "online"]).ok();
    assert!(home.names(STATE).is_empty());
}

#[test]
fn a_tenants_directory_holds_one_state_for_all_its_projects() {
    let home = home_with("");
    let count = |(tenant, project): (&str, &str)| {
        let runtime = home.runtime().with_state_in(home.path(tenant));
        let scope = Scope::builder(home.path(project))
            .open_ambient(runtime.config())
            .unwrap();
        let steps = json!({ "steps": [{ "increment": "a" }] });
        let output = runtime
            .toolbox()
            .unwrap()
            .call("run", steps, &scope, &Cancel::default());
        output.unwrap().structured_content.unwrap()["last"].take()
    };
    assert_eq!(
        [("ann", "app"), ("ann", "outside"), ("bob", "app")].map(count),
        [1, 2, 1]
    );
}

#[test]
fn a_call_that_does_not_succeed_writes_nothing() {
    let home = home_with("");
    run(&home, json!([{ "set": ["a", "old"] }])).ok();
    let write_and = |end| {
        run(
            &home,
            json!([{ "remove": "a" }, { "set": ["b", "new"] }, end]),
        )
    };
    write_and("fail").fails(1, "told_to");
    write_and("crash").fails(1, "plugin_trapped");
    home.configure("[limits]\ntool_ms = 500");
    write_and("write_unsent").fails(1, "plugin_timeout");
    home.configure("");
    let write = json!({ "steps": [{ "set": ["b", "new"] }] });
    assert_has!(
        home.call("look", write, &[])
            .fails(3, "plugin_access_denied"),
        "read-only"
    );
    assert_eq!(
        (get(&home, "a"), get(&home, "b")),
        (json!("old"), Value::Null)
    );
}

#[test]
fn the_quota_holds_and_a_lower_one_loses_nothing() {
    let home = home_with("");
    home.configure("[limits]\nstate_kib = 2");
    // An entry counts for its key, its value with two quotes, and 32 bytes.
    let set = |key: &str, size: usize| run(&home, json!([{ "set": [key, "x".repeat(size - 35)] }]));
    assert_has!(set("a", 2049).fails(3, "plugin_state_limit"), "state_kib");
    set("a", 2048).ok();
    set("a", 2048).ok();
    set("b", 35).fails(3, "plugin_state_limit");

    home.configure("[limits]\nstate_kib = 1");
    assert_eq!(get(&home, "a").as_str().unwrap().len(), 2048 - 35);
    set("a", 1500).ok();
    set("a", 1501).fails(3, "plugin_state_limit");
}

#[test]
fn processes_at_once_lose_no_write_and_show_no_half() {
    let home = Home::with_project();
    let api = Web::api(&home);
    install(&home, "online", &format!("network = ['{}']", api.host));
    // The request between the two writes lets the other processes run.
    let steps = json!([{ "increment": "a" }, { "simple": { "url": format!("{}/echo", api.url) } }, { "increment": "b" }]);
    let mut counts: Vec<u64> = thread::scope(|scope| {
        let calls = [(); 12].map(|()| scope.spawn(|| last(run(&home, steps.clone()))));
        calls
            .map(|call| call.join().unwrap().as_u64().unwrap())
            .into()
    });
    counts.sort_unstable();
    assert_eq!(counts, Vec::from_iter(1..=12));

    let stalled = json!({ "steps": [{ "increment": "a" }, { "simple": { "url": format!("{}/stall/head", api.url) } }] });
    let mut holder = home
        .command(&["tool", "call", "--dir", "app", "run", &stalled.to_string()])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    wait_until(|| api.seen().contains("/stall"));
    assert_eq!(get(&home, "a"), 12);
    home.configure("[limits]\ntool_ms = 200");
    let waiting = run(&home, json!([{ "increment": "a" }]));
    holder.kill().unwrap();
    holder.wait().unwrap();
    waiting.fails(1, "plugin_timeout");
    home.configure("");
    assert_eq!(last(run(&home, json!([{ "increment": "a" }]))), 13);
}

#[test]
fn a_newer_or_damaged_file_is_refused_and_kept() {
    let home = home_with("");
    run(&home, json!([{ "increment": "a" }])).ok();
    let file = state_file(&home);
    assert_eq!(home.read(&file), r#"{"version":1,"values":{"a":"MQ=="}}"#);
    for (text, reason) in [
        (r#"{"version":2,"values":[]}"#, "format_newer"),
        (r#"{"version":1,"val"#, "io_failed"),
    ] {
        fs::write(&file, text).unwrap();
        run(&home, json!([{ "increment": "a" }])).fails(1, reason);
        assert_eq!(home.read(&file), text);
    }
}

#[test]
fn state_follows_an_adopted_checkout_and_goes_with_an_agent() {
    let home = home_with("");
    home.commit("app", &[("a", "")]);
    home.git(
        "app",
        &["remote", "add", "origin", "https://github.com/acme/app"],
    );
    let count = |scope: &[&str]| {
        let steps = json!({ "steps": [{ "increment": "a" }] }).to_string();
        last(home.run(&[&["tool", "call", "run", "--json", &steps], scope].concat()))
    };
    for _ in 0..2 {
        home.create("w", &[]);
        assert_eq!(count(&["--agent", "w"]), 1);
        home.run(&["agent", "remove", "w"]).ok();
    }
    assert_eq!(count(&["--dir", "app"]), 1);
    home.run(&["adopt", "app"]).ok();
    assert_eq!(count(&["--dir", "root/dev/github.com/acme/app"]), 2);
}
