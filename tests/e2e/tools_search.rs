//! The `search` plugin.

use serde_json::{Value, json};

use crate::support::{Home, RunExt};

fn home() -> Home {
    let home = Home::with_project();
    for (path, content) in [
        (".gitignore", "target/\n*.log\n"),
        (".git/info/exclude", "local\n"),
        (".git/config", "Needle"),
        (".hidden/h.rs", "Needle"),
        ("local", "Needle"),
        ("src/.gitignore", "!kept.log\n"),
        ("src/a.rs", "no\r\nNeedle one\r\nneedle two\r\n"),
        ("src/binary.rs", "Needle\0"),
        ("src/dropped.log", "Needle"),
        ("src/kept.log", "Needle"),
        ("target/t.rs", "Needle"),
    ] {
        home.write(format!("app/{path}"), content);
    }
    home.write("outside/o.rs", "Needle");
    home.link("app/out", "../outside");
    home.program("mkfifo", &["app/src/fifo"]).run().ok();
    home
}

fn lines(home: &Home, tool: &str, arguments: Value) -> String {
    home.call(tool, arguments, &[]).text().replace('\n', " | ")
}

#[test]
fn grep_prunes_what_is_ignored_and_has_three_modes() {
    let home = home();
    for (arguments, expected) in [
        (
            json!({ "pattern": "Needle" }),
            ".hidden/h.rs:1:Needle | src/a.rs:2:Needle one | src/kept.log:1:Needle",
        ),
        (
            json!({ "pattern": "needle", "case_insensitive": true, "output_mode": "count", "glob": "*.rs" }),
            ".hidden/h.rs:1 | src/a.rs:2",
        ),
        (
            json!({ "pattern": "Needle", "path": "src/", "output_mode": "files_with_matches" }),
            "src/a.rs | src/kept.log",
        ),
        (
            json!({ "pattern": "Needle", "include_gitignored": true, "glob": "!src", "output_mode": "files_with_matches" }),
            ".hidden/h.rs | local | target/t.rs",
        ),
        (
            json!({ "pattern": "^needle \\w+$", "path": "src/a.rs" }),
            "src/a.rs:3:needle two",
        ),
        (json!({ "pattern": "no\\s+Needle" }), "No matches found"),
    ] {
        assert_eq!(lines(&home, "grep", arguments), expected);
    }
    home.call("grep", json!({ "pattern": "(" }), &[])
        .fails(1, "pattern_invalid");
}

#[test]
fn glob_follows_the_same_rules() {
    let home = home();
    assert_eq!(
        lines(&home, "glob", json!({ "pattern": "**/*.rs" })),
        ".hidden/h.rs | src/a.rs | src/binary.rs"
    );
    assert_eq!(
        lines(&home, "glob", json!({ "pattern": "*.log", "path": "src" })),
        "src/kept.log"
    );
    assert_eq!(
        lines(
            &home,
            "glob",
            json!({ "pattern": "*/{t.rs,config}", "include_gitignored": true })
        ),
        "target/t.rs"
    );
    home.call("glob", json!({ "pattern": "[" }), &[])
        .fails(1, "glob_invalid");
}

#[test]
fn grep_reads_utf16_legacy_and_large_files() {
    let home = Home::with_project();
    home.write("app/legacy", b"caf\xe9\n");
    home.write(
        "app/utf16",
        "\u{feff}x\r\ncafé\r\n"
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect::<Vec<_>>(),
    );
    home.write("app/large", format!("{}café", "line\n".repeat(100_000)));
    assert_eq!(
        lines(&home, "grep", json!({ "pattern": "café" })),
        "large:100001:café | legacy:1:café | utf16:2:café"
    );
}

#[test]
fn cut_output_says_so() {
    let home = Home::with_project();
    home.write("app/many", "match\n".repeat(20_000));
    let text = home.call("grep", json!({ "pattern": "match" }), &[]).text();
    assert!((49_900..50_100).contains(&text.len()));
    assert_has!(text.lines().last().unwrap(), "output cut at 50000 bytes");
    assert_has!(
        lines(&home, "glob", json!({ "pattern": "*", "max_bytes": 6 })),
        "a.txt | [output cut"
    );
}

#[test]
fn a_walk_has_a_limit_on_its_depth() {
    let home = Home::with_project();
    home.write(format!("app/{}f", "d/".repeat(255)), "deep");
    assert_has!(
        lines(&home, "grep", json!({ "pattern": "deep" })),
        "d/f:1:deep"
    );
    home.mkdir(format!("app/{}", "d/".repeat(256)));
    home.call("glob", json!({ "pattern": "**" }), &[])
        .fails(3, "workspace_walk_too_deep");
}
