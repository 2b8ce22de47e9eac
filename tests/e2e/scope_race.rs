//! A directory turns into an outward symlink and back while the tools are at work in it.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use paddock_common::Cancel;
use paddock_fs::Scope;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use serde_json::json;

use crate::support::Home;

#[test]
fn nothing_outside_is_read_or_changed() {
    let home = Home::with_project();
    home.write("outside/only-outside", "secret");
    home.write("app/box/secret", "harmless");
    home.link("app/swap", &home.abs("outside"));
    let runtime = home.runtime();
    let toolbox = runtime.toolbox().unwrap();
    let scope = Scope::builder(home.path("app"))
        .open_ambient(runtime.config())
        .unwrap();
    let operations = [
        ("read_text_file", json!({ "path": "box/secret" })),
        (
            "write_file",
            json!({ "path": "box/secret", "content": "harmless" }),
        ),
        (
            "edit_file",
            json!({ "path": "box/secret", "edits": [{ "oldText": "secret", "newText": "edited" }] }),
        ),
        ("create_directory", json!({ "path": "box/made/deep" })),
        (
            "move_file",
            json!({ "source": "box/only-outside", "destination": "stolen" }),
        ),
        ("delete_path", json!({ "path": "box/only-outside" })),
        ("list_directory", json!({ "path": "box" })),
        ("grep", json!({ "pattern": "." })),
    ];

    let done = AtomicBool::new(false);
    let outcomes: Vec<_> = thread::scope(|threads| {
        threads.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                renameat_with(
                    CWD,
                    home.path("app/box"),
                    CWD,
                    home.path("app/swap"),
                    RenameFlags::EXCHANGE,
                )
                .unwrap();
            }
        });
        let calls = operations.iter().cycle().take(3200);
        let outcomes = calls
            .map(|(tool, arguments)| {
                toolbox.call(tool, arguments.clone(), &scope, &Cancel::default())
            })
            .collect();
        done.store(true, Ordering::Relaxed);
        outcomes
    });

    let texts: Vec<_> = outcomes
        .iter()
        .flatten()
        .map(|output| output.text())
        .collect();
    let leaks = |text: &&String| {
        *text == "secret"
            || text.contains(":secret")
            || text.contains("only-outside")
            || text.contains("edited")
    };
    assert_eq!(texts.iter().find(leaks), None);
    assert_eq!(
        (home.names("outside").join(" "), home.read("outside/secret")),
        ("only-outside secret".into(), "secret".into())
    );
    // Both sides of the race must really have been seen.
    let refused = outcomes.iter().filter(|outcome| {
        outcome
            .as_ref()
            .is_err_and(|error| error.reason().as_str() == "workspace_symlink_escape")
    });
    assert!(refused.count() > 50 && texts.iter().filter(|text| *text == "harmless").count() > 10);
}
