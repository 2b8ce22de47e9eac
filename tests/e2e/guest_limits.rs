//! Each limit, met by a real guest: once within it and once over it.

use crate::support::{Home, Run, RunExt};

/// Roomy, so that a busy machine cannot turn another limit's test into a timeout.
const PATIENT: &str = "[limits]\nforge_ms = 60000\n";

fn ask(settings: &str, behaviours: &[&str]) -> Run {
    let home = Home::with_unruly_forge("'unruly.test'");
    home.configure(settings);
    let urls: Vec<_> = behaviours
        .iter()
        .map(|behaviour| format!("https://unruly.test/{behaviour}"))
        .collect();
    home.command(&["resolve", "--json", "-"])
        .feed(urls.join("\n"))
}

/// `within` works before and after `over` fails, all in one process. Returns the failure's message.
#[track_caller]
fn stops(settings: &str, within: &str, over: &str, reason: &str) -> String {
    let run = ask(settings, &[within, over, within]);
    let rows = run.rows();
    assert_eq!(
        [
            &rows[0]["repo"],
            &rows[1]["error"]["reason"],
            &rows[2]["repo"]
        ],
        ["fine", reason, "fine"],
        "{run:#?}"
    );
    assert_eq!(run.status, 1);
    let message = rows[1]["error"]["message"].as_str().unwrap();
    assert_has!(message, "plugin unruly");
    message.to_owned()
}

#[test]
fn a_loop_is_stopped() {
    assert_has!(stops("", "fine", "loop", "plugin_timeout"), "1s");
}

#[test]
fn a_sleep_is_stopped() {
    assert_has!(
        stops(
            "[limits]\nforge_ms = 2000",
            "sleep/1",
            "sleep/86400000",
            "plugin_timeout"
        ),
        "2s"
    );
}

#[test]
fn a_memory_bomb_is_stopped() {
    stops(PATIENT, "memory/250", "memory/256", "plugin_memory_limit");
    stops(
        &format!("{PATIENT}memory_mib = 8"),
        "memory/4",
        "memory/8",
        "plugin_memory_limit",
    );
}

#[test]
fn a_stack_bomb_is_stopped() {
    stops(PATIENT, "fine", "stack", "plugin_stack_overflow");
}

#[test]
fn a_huge_result_is_stopped() {
    stops(PATIENT, "fine", "result/17", "plugin_result_too_large");
    // One just within the limit arrives, and is then refused as a name.
    ask(PATIENT, &["result/15"]).fails(3, "name_unsafe");
}

#[test]
fn a_flood_of_output_is_stopped_and_none_of_it_shows() {
    stops(PATIENT, "print/200", "print/9999999", "plugin_output_limit");
    let run = ask(PATIENT, &["print/200"]);
    assert_eq!((run.rows().len(), &*run.stderr), (1, ""));
}

#[test]
fn a_flood_of_logging_is_cut_and_then_stopped() {
    stops(PATIENT, "log/1", "log/9999999", "plugin_output_limit");
    let run = ask(PATIENT, &["log/200"]);
    assert_eq!((run.status, run.stderr.lines().count()), (0, 66));
    assert!(!run.stderr.contains('\x1b'));
}

#[test]
fn a_panic_shows_its_message_and_place() {
    assert_has!(
        stops(PATIENT, "fine", "panic", "plugin_trapped"),
        "the guest gave up",
        "src/lib.rs:"
    );
}

#[test]
fn an_exit_ends_only_the_call() {
    stops(PATIENT, "fine", "exit", "plugin_exited");
}

#[test]
fn nothing_is_granted_by_default() {
    let home = Home::with_unruly_forge("'unruly.test'");
    home.configure(PATIENT);
    let run = home
        .command(&["resolve", "--json", "https://unruly.test/probe"])
        .feed("for the host");
    assert_has!(
        run.fails(1, "probe"),
        r#"variables=0 arguments=0 input="" files=false network=false"#
    );
}

#[test]
fn plugins_run_under_a_cap_on_address_space() {
    let home = Home::new();
    let run = home
        .program(
            "sh",
            &[
                "-c",
                "ulimit -v 1000000 && exec \"$0\" resolve a/b",
                env!("CARGO_BIN_EXE_paddock"),
            ],
        )
        .run();
    assert_has!(run.ok(), "github.com/a/b");
}
