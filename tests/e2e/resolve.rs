use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::Stdio,
};

use serde_json::json;

use crate::support::{Home, RunExt};

const WORKSPACES: &str = ".config/pds/workspaces.toml";

#[test]
fn prints_the_documented_fields_and_leaves_the_root_alone() {
    let home = Home::new();
    let expected = json!({
        "server": "gitlab.com", "namespace": ["mill", "tools"], "repo": "grain",
        "path": home.abs("root/dev/gitlab.com/mill/tools/grain"),
        "clone_url": "https://gitlab.com/mill/tools/grain.git", "is_workspace_git": false, "plugin": "forges",
        "page": { "kind": "issue", "number": 3 },
    });
    assert_eq!(
        home.run(&[
            "resolve",
            "--json",
            "https://gitlab.com/mill/tools/grain/-/issues/3"
        ])
        .json(),
        expected
    );
    assert!(!home.path("root").exists());
}

#[test]
fn the_root_and_the_user_follow_their_order_of_precedence() {
    let home = Home::new();
    let resolve = |extra: &[&str]| home.command(&[&["resolve", "a/b"], extra].concat());
    assert_eq!(
        resolve(&["--root", "/flag"])
            .env("SESAME_WORKSPACE_ROOT", "/env")
            .run()
            .ok(),
        "/flag/dev/github.com/a/b"
    );
    assert_eq!(
        resolve(&[]).env("SESAME_WORKSPACE_ROOT", "/env").run().ok(),
        "/env/dev/github.com/a/b"
    );
    home.write(WORKSPACES, "[settings]\nuser = 'file'");
    assert_eq!(resolve(&[]).run().ok(), "/workspace/file/github.com/a/b");
    home.write(WORKSPACES, "[settings]\nuser = ''\nroot = '~/ghq/'");
    assert_eq!(resolve(&[]).run().ok(), home.abs("ghq/github.com/a/b"));
    fs::remove_file(home.path(WORKSPACES)).unwrap();
    assert_eq!(
        resolve(&[]).env_remove("USER").run().ok(),
        "/workspace/user/github.com/a/b"
    );
    assert_has!(
        resolve(&["--json"])
            .env("USER", "../x")
            .run()
            .fails(3, "name_unsafe"),
        "paddock init --user"
    );
}

#[test]
fn init_records_the_layout_and_keeps_the_rest_of_the_file() {
    let home = Home::new();
    home.write(
        WORKSPACES,
        "# mine\r\n[settings]\r\nroot = '/old' # why\r\n\r\n[links]\r\n'/a' = 'work'\r\n",
    );
    home.run(&["init", "--root", "~/code"]).ok();
    let expected = format!(
        "# mine\r\n[settings]\r\nroot = \"{}\" # why\r\nuser = \"dev\"\r\n\r\n[links]\r\n'/a' = 'work'\r\n",
        home.abs("code")
    );
    assert_eq!(home.read(WORKSPACES), expected);
    assert!(home.path("code/dev").is_dir());
    assert_eq!(
        home.run(&["resolve", "a/b"]).ok(),
        home.abs("code/dev/github.com/a/b")
    );
}

#[test]
fn a_workspace_repository_takes_its_organisations_directory() {
    let home = Home::new();
    for (url, path, is_workspace) in [
        ("mill/workspace", "github.com/mill", true),
        (
            "gitlab.com/mill/tools/workspace",
            "gitlab.com/mill/tools/workspace",
            false,
        ),
        (
            "https://forge.test/workspace.git",
            "forge.test/workspace",
            false,
        ),
    ] {
        let row = home.run(&["resolve", "--json", url]).json();
        assert_eq!(
            (&row["path"], &row["is_workspace_git"]),
            (
                &json!(home.path("root/dev").join(path)),
                &json!(is_workspace)
            )
        );
    }
}

#[test]
fn the_clone_url_follows_what_was_typed() {
    let home = Home::new();
    home.configure("[repos.aliases]\nwork = 'github.com'");
    let clone_url = |args: &[&str]| {
        home.run(&[&["resolve", "--json"], args].concat()).json()["clone_url"].take()
    };
    for (args, expected) in [
        (
            &["https://www.GitHub.com/a/b"][..],
            "https://www.GitHub.com/a/b",
        ),
        (
            &["ssh://me:pw@ssh.github.com:443/a/b.git#v1"],
            "ssh://me@ssh.github.com:443/a/b.git",
        ),
        (
            &["git+https://github.com/a/b.git"],
            "https://github.com/a/b.git",
        ),
        (
            &["https://github.com/a/b/tree/main/b.git"],
            "https://github.com/a/b.git",
        ),
        (
            &["http://forge.test:3000/a/b/-/issues?page=2"],
            "http://forge.test:3000/a/b.git",
        ),
        (&["a/b"], "git@github.com:a/b.git"),
        (
            &["go.googlesource.com/go"],
            "https://go.googlesource.com/go",
        ),
        (&["work:a/b"], "work:a/b"),
        (
            &["codecommit::eu-west-1://dev@Shop"],
            "codecommit::eu-west-1://dev@Shop",
        ),
        (&["--https", "work:a/b"], "https://github.com/a/b.git"),
        (
            &["--https", "http://forge.test/a/b.git"],
            "https://forge.test/a/b.git",
        ),
        (
            &["--ssh", "https://dev.azure.com/a/b/_git/c"],
            "git@ssh.dev.azure.com:v3/a/b/c",
        ),
    ] {
        assert_eq!(clone_url(args), expected, "{args:?}");
    }
    home.run(&["resolve", "--json", "--ssh", "go.googlesource.com/go"])
        .fails(1, "protocol_unavailable");
    home.write(WORKSPACES, "[settings]\ndefault_ssh = false");
    assert_eq!(clone_url(&["a/b"]), "https://github.com/a/b.git");
}

#[test]
fn settings_name_self_hosted_forges_aliases_and_dot_names() {
    let home = Home::new();
    assert_eq!(
        home.run(&["resolve", "a/.github"]).ok(),
        home.abs("root/dev/github.com/a/.github")
    );
    assert_has!(
        home.run(&["resolve", "--json", "a/.vim"])
            .fails(3, "name_unsafe"),
        "repos.dot_names"
    );
    home.configure(
        "[repos]\ndefault_server = 'git.corp.test'\ndot_names = ['.vim']\naliases = { Corp = 'git.corp.test' }
         [plugins.forges.hosts]\n'git.corp.test' = 'gitea'",
    );
    for url in [
        "a/.vim",
        "git@corp:a/.vim.git",
        "https://git.corp.test/a/.vim/src/branch/main",
    ] {
        assert_eq!(
            home.run(&["resolve", url]).ok(),
            home.abs("root/dev/git.corp.test/a/.vim")
        );
    }
}

#[test]
fn a_wrong_setting_is_named_with_file_line_and_key() {
    let home = Home::new();
    for (toml, complaint) in [
        (
            "\n[plugins.forges.hosts]\n'a.test' = 'gitlob'",
            "config.toml:3: `plugins.forges.hosts.a.test`: unknown variant `gitlob`",
        ),
        (
            "[plugins.forges]\nhost = {}",
            "config.toml:2: `plugins.forges.host`: unknown key; did you mean `hosts`?",
        ),
        (
            "[plugins.role]",
            "config.toml:1: `plugins.role`: unknown key; did you mean `roles`?",
        ),
        (
            "[settings]",
            "config.toml:1: `settings`: this table belongs in ",
        ),
        (
            "[limit]",
            "config.toml:1: `limit`: unknown key; did you mean `limits`?",
        ),
        (
            "[repos.aliases]\nwork = 'https://a.test'",
            "config.toml:2: `repos.aliases.work`: expected a host name",
        ),
    ] {
        home.configure(toml);
        assert_has!(
            home.run(&["resolve", "--json", "a/b"])
                .fails(1, "settings_invalid"),
            complaint
        );
    }
    home.configure(&"#".repeat((1 << 20) + 1));
    home.run(&["resolve", "--json", "a/b"])
        .fails(3, "settings_too_large");

    home.configure("");
    home.write(
        WORKSPACES,
        "[settings]\nworkspace_auto = 'never'\nrot = '/x'",
    );
    let run = home.run(&["resolve", "a/b"]);
    assert_eq!((run.status, run.stderr.lines().count()), (0, 1));
    assert_has!(
        run.stderr,
        "warning:",
        "workspaces.toml:3: `settings.rot`: unknown key; did you mean `root`?"
    );
}

#[test]
fn cleartext_works_with_a_warning() {
    let run = Home::new().run(&["resolve", "http://forge.test/a/b"]);
    assert_has!(run.ok(), "forge.test/a/b");
    assert_has!(run.stderr, "warning:", "cleartext");
}

#[test]
fn no_output_shows_a_secret() {
    let home = Home::with_unruly_forge("'unruly.test'");
    let long = format!("https://s3cret{}@github.com/a/b", "x".repeat(9000));
    for url in [
        "https://s3cret@github.com/a/b",
        "http://me:s3cret@github.com/a",
        "https://me:s3cret@github.com:port/a/b",
        "https://me:s3cret/x@github.com/a/b",
        "s3cret@github.com/a/b",
        "me:s3cret@github.com/a/b",
        "https://s3cret:s3cret@unruly.test/echo?access_token=s3cret",
        &long,
    ] {
        for args in [
            &["resolve", "--explain", "-v", url][..],
            &["resolve", "--explain", "--json", url],
            &[url],
            &["plugin", "list", url],
        ] {
            let run = home.run(args);
            assert!(!format!("{run:?}").contains("s3cret"), "{run:#?}");
        }
    }
}

#[test]
fn lists_work_as_people_paste_them() {
    let home = Home::new();
    let list = "\u{feff}a/one\r\n\r\n  a/twö\u{a0}\t\n# a note\ra/three";
    let expected = ["one", "twö", "three"]
        .map(|name| home.abs(&format!("root/dev/github.com/a/{name}")))
        .join("\n");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    for bytes in [
        list.into(),
        utf16(list, u16::to_le_bytes),
        utf16(list, u16::to_be_bytes),
        utf16(&list[3..], u16::to_le_bytes),
    ] {
        assert_eq!(home.command(&["resolve", "-"]).feed(bytes).ok(), expected);
    }
    assert_has!(
        home.command(&["resolve", "--json", "-"])
            .feed(b"a/caf\xe9")
            .fails(1, "url_invalid"),
        "UTF-8"
    );
}

#[test]
fn one_bad_line_does_not_stop_the_others() {
    let home = Home::new();
    let padded = |length: usize| format!("https://github.com/a/b/{}", "x".repeat(length - 23));
    let list = [
        "nonsense",
        &padded(8192),
        &padded(8193),
        &padded(300_000),
        "a/c",
    ]
    .join("\n");
    let run = home.command(&["resolve", "--json", "-"]).feed(list);
    let outcomes: Vec<_> = run
        .rows()
        .iter()
        .map(|row| row.get("repo").unwrap_or(&row["error"]["reason"]).clone())
        .collect();
    assert_eq!(
        outcomes,
        ["url_invalid", "b", "url_too_long", "url_too_long", "c"]
    );
    assert_eq!(run.status, 3);
}

#[test]
fn each_line_is_answered_before_the_next_and_a_closed_pipe_ends_it_quietly() {
    let home = Home::new();
    let mut child = home
        .command(&["resolve", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    writeln!(stdin, "a/b").unwrap();
    assert_has!(
        BufReader::new(child.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap(),
        "github.com/a/b"
    );
    while writeln!(stdin, "a/c").is_ok() {}
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]));
}

#[test]
fn wrong_usage_is_status_2() {
    Home::new()
        .run(&["resolve", "--json", "--ssh", "--https", "a/b"])
        .fails(2, "usage");
}

#[test]
fn a_list_that_is_shared_among_threads_keeps_its_order() {
    let home = Home::new();
    // Every 100th names no repository.
    let name = |number: usize| {
        if number.is_multiple_of(100) {
            String::new()
        } else {
            format!("r{number}")
        }
    };
    let list: String = (0..3000)
        .map(|number| format!("https://github.com/org/{}\n", name(number)))
        .collect();
    let rows = home.command(&["resolve", "-", "--json"]).feed(list).rows();
    let found: Vec<_> = rows
        .iter()
        .map(|row| row["repo"].as_str().unwrap_or_default())
        .collect();
    assert_eq!(found, (0..3000).map(name).collect::<Vec<_>>());
}
