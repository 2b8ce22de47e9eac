//! The one glob dialect of `glob`, `grep` and `search_files`.

use serde_json::{Value, json};

use crate::support::{Home, Mcp};

fn home() -> Home {
    let home = Home::with_project();
    for path in [
        "src/a.ts",
        "src/a.min.ts",
        "src/deep/b.ts",
        "src/[id]/page",
        "docs/cafe\u{301}.md",
        "lib/src/c.ts",
    ] {
        home.write(format!("app/{path}"), "text");
    }
    home.write("beside/d.ts", "text");
    home.link("app/link", "src");
    home.link("app/src/again", ".");
    home.link("app/out", "../outside");
    home
}

/// The paths that a call gives, on one line, and from `~/app` or else from `~`.
fn found(home: &Home, mcp: &mut Mcp, tool: &str, arguments: Value) -> String {
    mcp.call(tool, arguments)
        .replace(&format!("{}/", home.abs("app")), "")
        .replace(&home.abs(""), "~")
        .replace('\n', " ")
}

#[test]
fn the_three_tools_read_a_glob_alike() {
    let home = home();
    let mut mcp = Mcp::start(&home, &["app", "beside"]);
    let app = home.abs("app");
    for (glob, expected) in [
        ("src/a{,.min}.ts", "src/a.min.ts src/a.ts"),
        ("./src//a.ts", "src/a.ts"),
        ("/src/**/[b-c].ts", "src/deep/b.ts"),
        ("src/!(*.min).ts", "src/a.ts"),
        ("docs/caf[é].md", "docs/cafe\u{301}.md"),
        ("src/[id]/*", "src/[id]/page"),
        (&format!("{app}/src/?.ts"), "src/a.ts"),
        (&format!("file://{app}/src/a.ts"), "src/a.ts"),
        ("~/app/lib/**/*.ts", "lib/src/c.ts"),
        ("docs/../src/a.ts", "src/a.ts"),
        ("{../beside,src}/?.ts", "src/a.ts ~/beside/d.ts"),
        ("link/**/b.ts", "link/deep/b.ts"),
        ("**/again/**/b.ts", "src/again/deep/b.ts"),
        ("src/?.ts ", "src/a.ts"),
        ("src/*.rs", "No matches found"),
    ] {
        for (tool, arguments) in [
            ("glob", json!({ "pattern": glob })),
            ("search_files", json!({ "pattern": glob, "path": "." })),
            (
                "grep",
                json!({ "glob": glob, "pattern": "t", "output_mode": "files_with_matches" }),
            ),
        ] {
            assert_eq!(
                found(&home, &mut mcp, tool, arguments),
                expected,
                "{tool} {glob}"
            );
        }
    }
}

#[test]
fn anchors_slashes_and_exclusions_mean_what_they_do_to_ripgrep() {
    let home = home();
    let mut mcp = Mcp::start(&home, &["app"]);
    for (path, glob, expected) in [
        (".", "c.ts", "lib/src/c.ts"),
        (".", "/*.txt", "a.txt"),
        (".", "deep/", "src/deep/b.ts"),
        (".", "!src/", "a.txt docs/cafe\u{301}.md"),
        ("lib", "!/vendor/**", "lib/src/c.ts"),
        ("src", "src/deep/*.ts", "src/deep/b.ts"),
        ("src", "../**/?.ts", "src/a.ts src/deep/b.ts lib/src/c.ts"),
    ] {
        let arguments = json!({ "path": path, "glob": glob, "pattern": "t", "output_mode": "files_with_matches" });
        assert_eq!(
            found(&home, &mut mcp, "grep", arguments),
            expected,
            "{glob}"
        );
    }
    let directories =
        json!({ "path": ".", "pattern": "**/src/", "excludePatterns": [home.abs("app/lib")] });
    assert_eq!(found(&home, &mut mcp, "search_files", directories), "src");
}

#[test]
fn what_cannot_be_searched_is_an_error_or_a_note() {
    let home = home();
    let mut mcp = Mcp::start(&home, &["app"]);
    let outside = home.abs("outside/*");
    for (glob, expected) in [
        ("", "glob_invalid"),
        ("src/{a", "glob_invalid"),
        ("*/../a.txt", "glob_invalid"),
        ("@(a|+(b))", "glob_invalid"),
        ("C:/work/*.ts", "workspace_path_escape"),
        (&outside, "workspace_path_escape"),
        ("../outside/*", "workspace_path_traversal"),
        ("out/*", "workspace_symlink_escape"),
        ("**/out/*", "[not searched: out: a symbolic link"),
    ] {
        assert_has!(mcp.call("glob", json!({ "pattern": glob })), expected);
    }
    let mut wider = Mcp::start(&home, &["app", "outside"]);
    for glob in [&outside, "../outside/*", "out/*"] {
        assert!(
            wider
                .call("glob", json!({ "pattern": glob }))
                .ends_with("/secret")
        );
    }
}

#[test]
fn no_glob_reaches_a_hidden_path() {
    let home = home();
    home.write(".ssh/key", "");
    home.write(".other/key", "");
    home.link("app/home", "..");
    let glob = |pattern| home.call("glob", json!({ "pattern": pattern }), &["--allow-all"]);
    assert_eq!(glob("home/.{ssh,other}/key").text(), "home/.other/key");
    assert_eq!(glob("~/.{ss?,othe?}/key").text(), home.abs(".other/key"));
    glob("~/.ssh/*").fails(3, "workspace_path_protected");
}
