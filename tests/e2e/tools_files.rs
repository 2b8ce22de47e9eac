//! The `files` plugin, on files as they really are.

use std::{
    fs::{self, File, Permissions},
    os::unix::fs::{FileExt, MetadataExt, PermissionsExt, chown},
};

use serde_json::{Value, json};

use crate::support::{Home, Mcp, RunExt, on_terminal};

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn edits(path: &str, pairs: &[(&str, &str)]) -> Value {
    json!({ "path": path, "edits": pairs.iter().map(|(old, new)| json!({ "oldText": old, "newText": new })).collect::<Vec<_>>() })
}

#[test]
fn results_have_the_shapes_of_the_npm_server() {
    let home = Home::with_project();
    home.write("app/sub/b.rs", vec![b'x'; 1536]);
    home.write("app/sub/p.png", b"\x89PNG");
    let app = home.abs("app");
    for (tool, arguments, expected) in [
        (
            "read_file",
            json!({ "path": "a.txt", "head": 2 }),
            "one\ntwo".to_owned(),
        ),
        (
            "read_multiple_files",
            json!({ "paths": ["a.txt", "no"] }),
            "a.txt:\none\ntwo\nthree\n\n\n---\nno: Error - cannot read no: it does not exist"
                .into(),
        ),
        (
            "list_directory",
            json!({ "path": "." }),
            "[FILE] a.txt\n[DIR] sub".into(),
        ),
        (
            "list_directory_with_sizes",
            json!({ "path": "sub", "sortBy": "size" }),
            format!(
                "[FILE] {:30}    1.50 KB\n[FILE] {:30}        4 B\n\nTotal: 2 files, 0 directories\nCombined size: 1.50 KB",
                "b.rs", "p.png"
            ),
        ),
        (
            "search_files",
            json!({ "path": ".", "pattern": "**/*.{rs,txt}" }),
            format!("{app}/a.txt\n{app}/sub/b.rs"),
        ),
        (
            "search_files",
            json!({ "path": ".", "pattern": "**/*.rs", "excludePatterns": ["sub"] }),
            "No matches found".into(),
        ),
        (
            "list_allowed_directories",
            json!({}),
            format!("Allowed directories:\n{app}"),
        ),
        (
            "create_directory",
            json!({ "path": "sub" }),
            "Successfully created directory sub".into(),
        ),
    ] {
        let expected = json!({ "content": [{ "type": "text", "text": expected }], "structuredContent": { "content": expected } });
        assert_eq!(home.call(tool, arguments, &[]).json(), expected);
    }
    let tree: Value = serde_json::from_str(
        &home
            .call(
                "directory_tree",
                json!({ "path": ".", "excludePatterns": ["b.rs"] }),
                &[],
            )
            .text(),
    )
    .unwrap();
    assert_eq!(
        tree,
        json!([{ "name": "a.txt", "type": "file" }, { "name": "sub", "type": "directory", "children": [{ "name": "p.png", "type": "file" }] }])
    );
    let media = |path| {
        home.call("read_media_file", json!({ "path": path }), &[])
            .json()["content"][0]
            .take()
    };
    assert_eq!(
        media("sub/p.png"),
        json!({ "type": "image", "data": "iVBORw==", "mimeType": "image/png" })
    );
    assert_eq!(
        media("a.txt")["resource"]["uri"],
        format!("file://{app}/a.txt")
    );
    assert_has!(
        home.call("get_file_info", json!({ "path": "a.txt" }), &[])
            .text(),
        "size: 14\ncreated: ",
        "isDirectory: false\nisFile: true\npermissions: 6"
    );
}

#[test]
fn lines_are_found_in_any_encoding_and_across_chunks() {
    let home = Home::with_project();
    let text: String = (1..=40_000)
        .map(|number| format!("é {number}\r\n"))
        .collect();
    let legacy = text.chars().map(|c| c as u8).collect();
    for bytes in [
        text.clone().into_bytes(),
        utf16(&format!("\u{feff}{text}")),
        utf16(&text.replacen('é', "e", 1)),
        legacy,
    ] {
        home.write("app/f", bytes);
        for (range, expected) in [
            (json!({ "tail": 2 }), "é 39999\r\né 40000\r\n"),
            (
                json!({ "start_line": 35_000, "end_line": 35_001 }),
                "é 35000\r\né 35001",
            ),
            (json!({ "start_line": 40_000 }), "é 40000"),
            (json!({ "start_line": 50_000 }), ""),
        ] {
            let mut arguments = range;
            arguments["path"] = json!("f");
            assert_eq!(home.call("read_text_file", arguments, &[]).text(), expected);
        }
    }
    assert_eq!(
        home.call(
            "read_text_file",
            json!({ "path": "f", "tail": 99_999 }),
            &[]
        )
        .text(),
        text
    );
}

#[test]
fn a_2_gib_file_is_read_and_searched_within_a_small_memory_limit() {
    let home = Home::with_project();
    home.configure("[limits]\nmemory_mib = 32\ntool_ms = 600000");
    // Sparse: text at both ends, and a line break in every mebibyte between them.
    let file = File::create(home.path("app/huge")).unwrap();
    file.write_all_at("first\n".repeat(2000).as_bytes(), 0)
        .unwrap();
    (1..=2048).for_each(|mebibyte| file.write_all_at(b"\n", mebibyte << 20).unwrap());
    file.write_all_at(b"\nneedle\n", 2 << 30).unwrap();
    assert_eq!(
        home.call("read_text_file", json!({ "path": "huge", "head": 1 }), &[])
            .text(),
        "first"
    );
    assert_eq!(
        home.call("read_text_file", json!({ "path": "huge", "tail": 1 }), &[])
            .text(),
        "needle\n"
    );
    assert_eq!(
        home.call("grep", json!({ "path": "huge", "pattern": "needle" }), &[])
            .text(),
        "huge:4049:needle"
    );
    assert_has!(
        home.call("read_text_file", json!({ "path": "huge" }), &[])
            .fails(1, "file_too_large"),
        "head, tail"
    );
}

#[test]
fn an_edit_changes_only_the_bytes_that_it_names() {
    let home = Home::with_project();
    for (before, after) in [
        (
            b"\xef\xbb\xbfa\r\nold\r\ntext\n\xff".to_vec(),
            b"\xef\xbb\xbfa\r\n$1\r\n\xc3\xa9\n\xff".to_vec(),
        ),
        (b"\xe9 old\ntext".to_vec(), b"\xe9 $1\n\xe9".to_vec()),
        (
            utf16("\u{feff}日本 old\r\ntext"),
            utf16("\u{feff}日本 $1\r\né"),
        ),
    ] {
        home.write("app/f", before);
        assert_has!(
            home.call("edit_file", edits("f", &[("old\ntext", "$1\né")]), &[])
                .text(),
            "```diff\n",
            "\n+é"
        );
        assert_eq!(fs::read(home.path("app/f")).unwrap(), after);
    }
}

#[test]
fn edits_apply_all_or_not_at_all() {
    let home = Home::with_project();
    for (old, reason, says) in [
        ("", "edit_empty", "empty"),
        ("four", "edit_no_match", "0 matches"),
        ("t", "edit_ambiguous", "2 matches"),
    ] {
        assert_has!(
            home.call(
                "edit_file",
                edits("a.txt", &[("one", "1"), (old, "x")]),
                &[]
            )
            .fails(1, reason),
            "edit 2 of 2",
            says
        );
    }
    let mut preview = edits("a.txt", &[("one", "1")]);
    preview["dryRun"] = json!(true);
    assert_has!(
        home.call("edit_file", preview, &["--read-only"]).text(),
        "-one\n+1\n"
    );
    assert_eq!(
        (home.names("app").len(), &*home.read("app/a.txt")),
        (1, "one\ntwo\nthree\n")
    );
}

#[test]
fn a_write_keeps_what_the_file_was_and_does_not_go_through_a_hard_link() {
    let home = Home::with_project();
    let file = home.path("app/script");
    fs::hard_link(home.path("outside/secret"), &file).unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o750)).unwrap();
    // Only root can give a file away; anyone else checks that it stays their own.
    let _ = chown(&file, Some(4321), Some(4322));
    home.link("app/link", "script");
    let identity = || {
        fs::metadata(&file)
            .map(|found| (found.mode(), found.uid(), found.gid()))
            .unwrap()
    };
    let before = identity();

    home.call(
        "write_file",
        json!({ "path": "link", "content": "new" }),
        &[],
    )
    .ok();
    assert_eq!(
        (
            home.read("app/script"),
            home.read("outside/secret"),
            identity()
        ),
        ("new".into(), "secret".into(), before)
    );
    assert!(home.path("app/link").is_symlink());
}

#[test]
fn a_move_never_overwrites_and_a_delete_takes_only_what_it_names() {
    let home = Home::with_project();
    home.write("app/d/b", "b");
    home.link("app/d/out", &home.abs("outside"));
    home.call(
        "move_file",
        json!({ "source": "a.txt", "destination": "d/b" }),
        &[],
    )
    .fails(1, "workspace_path_exists");
    home.call("delete_path", json!({ "path": "d" }), &[])
        .fails(1, "workspace_path_exists");
    home.call(
        "move_file",
        json!({ "source": "d", "destination": "e/f" }),
        &[],
    )
    .ok();
    assert_eq!(home.read("app/e/f/b"), "b");
    home.call(
        "delete_path",
        json!({ "path": "e", "recursive": true }),
        &[],
    )
    .ok();
    assert_eq!(
        (home.names("app"), home.names("outside")),
        (vec!["a.txt".into()], vec!["secret".into()])
    );
}

#[test]
fn a_file_moves_to_another_file_system() {
    let home = Home::with_project();
    let other = tempfile::tempdir_in("/dev/shm").unwrap();
    let target = other.path().join("a.txt");
    home.call(
        "move_file",
        json!({ "source": "a.txt", "destination": target }),
        &["--write", other.path().to_str().unwrap()],
    )
    .ok();
    assert_eq!(
        (
            home.names("app").len(),
            &*fs::read_to_string(target).unwrap()
        ),
        (0, "one\ntwo\nthree\n")
    );
}

#[test]
fn devices_fifos_and_binaries_are_refused_at_once() {
    let home = Home::with_project();
    home.program("mkfifo", &["app/fifo"]).run().ok();
    for path in ["fifo", "/dev/zero", "."] {
        home.call(
            "read_text_file",
            json!({ "path": path }),
            &["--read", "/dev"],
        )
        .fails(1, "workspace_wrong_kind");
    }
    home.call("write_file", json!({ "path": "fifo", "content": "" }), &[])
        .fails(1, "workspace_wrong_kind");
    home.write("app/binary", b"\x7fELF\0\0\x01");
    assert_has!(
        home.call("read_text_file", json!({ "path": "binary" }), &[])
            .fails(1, "file_not_text"),
        "read_media_file"
    );
}

#[test]
fn a_pipe_gets_the_text_itself_and_a_terminal_gets_no_commands() {
    let home = Home::with_project();
    home.write("app/f", "a\tb\x1b[2J\n");
    let args = [
        "tool",
        "call",
        "read_text_file",
        r#"{"path":"f"}"#,
        "--dir",
        "app",
    ];
    assert_eq!(home.run(&args).stdout, "a\tb\x1b[2J\n");
    assert_eq!(
        on_terminal(home.command(&args), "").stdout,
        "a\tb\\u{1b}[2J\r\n"
    );
}

#[test]
fn writing_back_what_was_read_keeps_the_encoding_and_the_mark() {
    let home = Home::with_project();
    let mut mcp = Mcp::start(&home, &["app"]);
    for (before, after) in [
        (
            b"\xef\xbb\xbfold \xc3\xa9".to_vec(),
            b"\xef\xbb\xbfnew \xc3\xa9".to_vec(),
        ),
        (utf16("\u{feff}old 日本\r\n"), utf16("\u{feff}new 日本\r\n")),
        (utf16("old text"), utf16("new text")),
        (
            b"old \xcf\xf0\xe8\xe2\xe5\xf2".to_vec(),
            b"new \xcf\xf0\xe8\xe2\xe5\xf2".to_vec(),
        ),
        (
            b"old\n\xc3\xa9\xc3\xa9 \xff\n\xe9".to_vec(),
            b"new\n\xc3\xa9\xc3\xa9 \xff\n\xe9".to_vec(),
        ),
    ] {
        let file = home.write("app/f", before);
        let text = mcp
            .call("read_text_file", json!({ "path": "f" }))
            .replace("old", "new");
        mcp.call("write_file", json!({ "path": "f", "content": text }));
        assert_eq!(fs::read(file).unwrap(), after);
    }
}

#[test]
fn no_letter_is_added_in_a_code_page_that_was_only_guessed() {
    let home = Home::with_project();
    let file = home.write("app/f", b"caf\xe9 noir\n");
    let write = |content| {
        home.call(
            "write_file",
            json!({ "path": "f", "content": content }),
            &[],
        )
    };
    let edit = |new| home.call("edit_file", edits("f", &[("noir", new)]), &[]);
    assert_has!(edit("glacé").fails(1, "edit_unencodable"), "glacé", "UTF-8");
    write("café noir\nthé\n").fails(1, "edit_unencodable");
    assert_eq!(fs::read(&file).unwrap(), b"caf\xe9 noir\n");

    edit("ou café").ok();
    assert_eq!(fs::read(&file).unwrap(), b"caf\xe9 ou caf\xe9\n");
    // Nothing of the old text is left, and so nothing has to be guessed.
    write("thé").ok();
    assert_eq!(home.read("app/f"), "thé");
}

#[test]
fn arguments_are_taken_as_models_send_them() {
    let home = Home::with_project();
    let mut mcp = Mcp::start(&home, &["app"]);
    for arguments in [
        json!({ "path": "a.txt", "head": 2.0, "tail": null }),
        json!({ "path": "a.txt", "head": "2", "tail": 0, "start_line": 0, "end_line": 0 }),
    ] {
        assert_eq!(mcp.call("read_text_file", arguments), "one\ntwo");
    }
    let search = json!({ "pattern": "two", "path": null, "output_mode": null, "max_bytes": 0, "context": 0 });
    assert_eq!(mcp.call("grep", search), "a.txt:2:two");
    let edit = json!({ "path": "a.txt", "dryRun": "true", "edits": r#"[{"oldText":"one","newText":"[1]"}]"# });
    assert_has!(mcp.call("edit_file", edit), "+[1]");
    assert_eq!(home.read("app/a.txt"), "one\ntwo\nthree\n");

    assert_has!(
        mcp.call("list_allowed_directories", Value::Null),
        home.abs("app")
    );

    for wrong in [
        json!({ "path": null }),
        json!({ "path": "a.txt", "head": "two" }),
    ] {
        assert_has!(mcp.call("read_text_file", wrong), "tool_arguments_invalid");
    }
}
