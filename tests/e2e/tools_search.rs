//! The `search` plugin.

use serde_json::{Value, json};

use crate::support::{Home, Mcp, RunExt};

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

#[test]
fn grep_finds_each_line_as_a_read_shows_it() {
    let home = Home::with_project();
    let filler = "filler\n".repeat(40_000);
    home.write("app/late", [filler.as_bytes(), b"na\xefve\n"].concat());
    home.write(
        "app/mixed",
        b"\xef\xbb\xbfna\xefve\nna\xc3\xafve\n\xe9\xe9\n",
    );
    let expected = "late:40001:naïve | mixed:1:naïve | mixed:2:naïve";
    for pattern in ["naïve", "^na.ve$", r"na\wve", r"na\xefve", "^na"] {
        assert_eq!(
            lines(&home, "grep", json!({ "pattern": pattern })),
            expected,
            "{pattern}"
        );
    }
    assert_eq!(
        lines(&home, "read_text_file", json!({ "path": "mixed" })),
        "naïve | naïve | éé | "
    );
}

#[test]
fn grep_takes_the_patterns_of_ripgrep() {
    let home = Home::with_project();
    home.write("app/f", b"dos\r\nunix\n\xce\xbb \xff\n");
    for (pattern, expected) in [
        (r"\r$", "f:1"),
        (r"s\x0d$", "f:1"),
        (r"^(dos|unix)\r?$", "f:2"),
        (r"\p{Greek}", "f:1"),
        (r"(?-u:\xff)", "f:1"),
        (r"(?x) \< [[:alpha:]]{4} \>", "f:1"),
    ] {
        let arguments = json!({ "pattern": pattern, "path": "f", "output_mode": "count" });
        assert_eq!(lines(&home, "grep", arguments), expected, "{pattern}");
    }
}

#[test]
fn a_long_line_is_cut_around_its_match() {
    let home = Home::with_project();
    home.write("app/min.js", format!("{0}findMe(){0}", "é".repeat(5000)));
    let line = lines(&home, "grep", json!({ "pattern": "findMe" }));
    assert_has!(line, "min.js:1:[line cut] é", "éfindMe()é", "é [line cut]");
    assert!(line.len() < 2100);
}

#[test]
fn grep_says_what_it_could_not_search() {
    let home = Home::with_own_cache();
    home.write("app/log", "hit\n\0\0\0\n");
    let grep = |arguments: &str| {
        home.unprivileged(&["tool", "call", "grep", arguments, "--dir=app"])
            .run()
            .ok()
    };
    assert_has!(
        grep(r#"{"pattern":"hit"}"#),
        "[not searched: log: it is binary"
    );
    assert_eq!(grep(r#"{"pattern":"hit","path":"log"}"#), "log:1:hit");
    let filler = "a line\n".repeat(10_000);
    home.write("app/large", format!("\0\0\0\n{filler}late\n{filler}"));
    assert_has!(
        grep(r#"{"pattern":"late"}"#),
        "[not searched: large: it is binary"
    );

    home.write("app/shut/a", "hit");
    home.write("app/private", "hit");
    let set_mode = |mode| {
        home.program("chmod", &[mode, "app/shut", "app/private"])
            .run()
            .ok()
    };
    set_mode("000");
    let text = grep(r#"{"pattern":"hit"}"#);
    set_mode("700");
    assert_has!(text, "[not searched: private: ", "[not searched: shut: ");
    assert_eq!(grep(r#"{"pattern":"hit"}"#), "private:1:hit\nshut/a:1:hit");
}

#[test]
fn grep_names_a_link_that_it_passed_over_unless_it_searched_the_target() {
    let home = Home::with_project();
    home.mkdir("app/sub");
    home.link("app/sub/link.md", "../a.txt");
    home.link("app/sub/out.md", "../../outside/secret");
    let mut mcp = Mcp::start(&home, &["app"]);
    let noted =
        "No matches found\n[not searched: sub/link.md: it is a symbolic link; give it as the path]";
    for (arguments, expected) in [
        (json!({ "pattern": "two" }), "a.txt:2:two"),
        (json!({ "pattern": "two", "path": "sub" }), noted),
        (json!({ "pattern": "two", "glob": "*.md" }), noted),
        (
            json!({ "pattern": "two", "path": "sub/link.md" }),
            "sub/link.md:2:two",
        ),
    ] {
        assert_eq!(mcp.call("grep", arguments), expected);
    }
}

#[test]
fn a_search_from_a_uri_gives_paths_that_can_be_opened() {
    let home = Home::with_project();
    let file = home.write("app/a b/100%25", "filler\n".repeat(40_000) + "hit");
    let uri = format!("file://{}/a%20b", home.abs("app"));
    assert_eq!(
        lines(&home, "grep", json!({ "pattern": "hit", "path": uri })),
        format!("{}:40001:hit", file.display())
    );
}

#[test]
fn pages_add_up_to_the_whole_result_with_its_context() {
    let home = Home::with_project();
    home.write("app/b", "1\nhit\n3\n4\n5\nhit\nhit\n");
    home.write("app/c", "hit\n");
    let mut mcp = Mcp::start(&home, &["app"]);
    let whole = "b-1-1\nb:2:hit\nb-3-3\n--\nb-5-5\nb:6:hit\nb:7:hit\n--\nc:1:hit";
    assert_eq!(
        mcp.call("grep", json!({ "pattern": "hit", "context": 1 })),
        whole
    );

    let mut page_at = |offset: &str| {
        mcp.call(
            "grep",
            json!({ "pattern": "hit", "context": 1, "max_bytes": 16, "offset": offset }),
        )
    };
    let mut joined = page_at("0");
    while let Some((lines, note)) = joined.split_once("[output cut at 16 bytes; go on with offset ")
    {
        joined = lines.to_owned() + &page_at(note.split(',').next().unwrap());
    }
    assert_eq!(joined, whole);
    assert_eq!(page_at("20"), "[the output ends at offset 9]");
    assert_eq!(
        mcp.call("glob", json!({ "pattern": "*", "offset": 2 })),
        "c"
    );
}
