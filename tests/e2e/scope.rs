//! What a scope allows and refuses, through the bundled tools.

use std::{
    fs::{self, File},
    time::{Duration, SystemTime},
};

use serde_json::json;

use crate::support::{Home, Run};

fn read(home: &Home, path: &str, scope: &[&str]) -> Run {
    home.call("read_text_file", json!({ "path": path }), scope)
}

pub(crate) fn write(home: &Home, path: &str, scope: &[&str]) -> Run {
    home.call(
        "write_file",
        json!({ "path": path, "content": "new" }),
        scope,
    )
}

#[test]
fn every_way_to_name_a_file_inside_works() {
    let home = Home::with_project();
    home.mkdir("app/sub");
    home.link("app/absolute", &home.abs("app/a.txt"));
    home.link("app/sub/up", "..");
    home.link("app/out-and-back", "../app/./a.txt");
    home.link("via", "app");
    for path in [
        "a.txt",
        "./missing/../a.txt",
        "../app/a.txt",
        "~/app/a.txt",
        "absolute",
        "sub/up/sub/up/a.txt",
        "out-and-back",
        &home.abs("via/a.txt"),
        &home.abs("app/a.txt"),
    ] {
        assert_eq!(
            read(&home, path, &["--dir", &home.abs("via")]).text(),
            "one\ntwo\nthree\n",
            "{path}"
        );
    }
    write(&home, "new/nested/file", &[]).ok();
    assert_eq!(home.read("app/new/nested/file"), "new");
}

#[test]
fn each_way_out_has_its_reason_and_is_recorded() {
    let home = Home::with_project();
    home.link("app/out", "../outside");
    home.link("app/dangling", &home.abs("outside/new"));
    home.link("app/loop", "loop");
    home.mkdir("app-neighbour");
    let cases = [
        ("../outside/secret", "workspace_path_traversal"),
        ("a/../../outside/secret", "workspace_path_traversal"),
        (&home.abs("outside/secret"), "workspace_path_escape"),
        (&home.abs("app-neighbour/x"), "workspace_path_escape"),
        ("out/secret", "workspace_symlink_escape"),
        ("dangling", "workspace_symlink_escape"),
        ("loop", "workspace_canonicalize_failed"),
    ];
    for (path, reason) in cases {
        read(&home, path, &[]).fails(3, reason);
        write(&home, path, &[]).fails(3, reason);
    }
    read(&home, "missing", &[]).fails(1, "workspace_path_nonexistent");
    assert_eq!(
        (home.names("outside"), home.read("outside/secret")),
        (vec!["secret".into()], "secret".into())
    );

    let logged: Vec<_> = home
        .events("workspace_violation")
        .into_iter()
        .filter(|event| event["tool"] == "write_file")
        .map(|event| json!([event["path"], event["reason"]]))
        .collect();
    assert_eq!(json!(logged), json!(cases));
}

#[test]
fn the_most_specific_root_decides() {
    let home = Home::with_project();
    home.write("app/vendor/lib/x", "");
    home.mkdir("outside/drop");
    home.link("app/to-outside", "../outside");
    let scope = [
        "--read",
        "../outside",
        "--write",
        "../outside/drop",
        "--read",
        "vendor/lib",
    ];
    assert_eq!(read(&home, "to-outside/secret", &scope).text(), "secret");
    write(&home, "to-outside/drop/x", &scope).ok();
    for path in ["../outside/secret", "to-outside/secret", "vendor/lib/x"] {
        write(&home, path, &scope).fails(3, "workspace_read_only");
    }
    home.call(
        "delete_path",
        json!({ "path": "vendor", "recursive": true }),
        &scope,
    )
    .fails(3, "workspace_read_only");
    write(&home, "a.txt", &["--read-only"]).fails(3, "workspace_read_only");
    read(&home, "a.txt", &["--read", "../missing"]).fails(3, "workspace_root_invalid");
}

#[test]
fn protected_paths_cannot_be_written_by_any_route() {
    let home = Home::with_project();
    home.configure("[scope]\nprotect = ['deploy/keys', 'future/file']");
    for file in [
        "app/.git/config",
        "app/lib/nested/.git/config",
        "app/deploy/keys/k",
        "app/staged/file",
    ] {
        home.write(file, "old");
    }
    home.link("app/to-git", ".git");
    home.link("app/to-keys", "deploy/keys");
    for path in [
        ".git/config",
        ".git/hooks/new",
        ".GIT/config",
        "to-git/config",
        "new/.git",
        "deploy/keys/k",
        "to-keys/k",
        "future/file",
    ] {
        write(&home, path, &[]).fails(3, "workspace_path_protected");
    }
    for path in ["lib", "deploy", ".git", "."] {
        home.call(
            "delete_path",
            json!({ "path": path, "recursive": true }),
            &[],
        )
        .fails(3, "workspace_path_protected");
        home.call(
            "move_file",
            json!({ "source": path, "destination": "moved" }),
            &[],
        )
        .fails(3, "workspace_path_protected");
    }
    for destination in ["future", "sub/.git", "to-git/hooks"] {
        home.call(
            "move_file",
            json!({ "source": "staged", "destination": destination }),
            &[],
        )
        .fails(3, "workspace_path_protected");
    }
    assert_eq!(read(&home, ".git/config", &[]).text(), "old");
    assert_eq!(home.read("app/lib/nested/.git/config"), "old");
}

#[test]
fn a_git_directory_under_another_name_is_protected() {
    let home = Home::with_project();
    home.git("app", &["init", "--quiet", "--separate-git-dir", "store"]);
    write(&home, "store/config", &[]).fails(3, "workspace_path_protected");
}

#[test]
fn paddocks_own_files_are_protected_wherever_they_really_are() {
    let home = Home::with_project();
    home.write("app/dotfiles/paddock.toml", "");
    home.mkdir(".config/paddock");
    home.link(
        ".config/paddock/config.toml",
        &home.abs("app/dotfiles/paddock.toml"),
    );
    for path in [
        "dotfiles/paddock.toml",
        "~/.config/paddock/plugins.toml",
        "~/.config/pds/workspaces.toml",
        "~/.local/share/paddock/plugins/x.wasm",
        "~/.local/state/paddock/audit.jsonl",
        "~/.cache/paddock/compiled/x.cwasm",
    ] {
        write(&home, path, &["--allow-all"]).fails(3, "workspace_path_protected");
    }
    home.call(
        "delete_path",
        json!({ "path": "~/.local", "recursive": true }),
        &["--write", "~"],
    )
    .fails(3, "workspace_path_protected");
}

#[test]
fn allow_all_opens_everything_but_the_credential_stores() {
    let home = Home::with_project();
    home.write(".ssh/id", "secret key");
    home.link("app/keys", "../.ssh");
    write(&home, &home.abs("outside/new"), &["--allow-all"]).ok();
    for path in [
        "~/.ssh/id",
        "keys/id",
        "~/.aws/missing",
        &format!("/proc/self/root{}", home.abs(".ssh/id")),
    ] {
        read(&home, path, &["--allow-all"]).fails(3, "workspace_path_protected");
    }
    assert_eq!(
        home.call(
            "grep",
            json!({ "pattern": "^secret", "path": "~" }),
            &["--allow-all"]
        )
        .text(),
        "~/outside/secret:1:secret"
    );
    assert_eq!(
        read(&home, "~/.ssh/id", &["--allow-all", "--read", "~/.ssh"]).text(),
        "secret key"
    );
}

#[test]
fn a_system_or_home_directory_is_no_project_root() {
    let home = Home::with_project();
    home.link("app/etc", "/etc");
    for root in [
        "/",
        "/etc",
        "/usr/",
        "/bin",
        "/tmp",
        "/var/../usr",
        "etc",
        "~",
        "..",
        "a.txt",
    ] {
        read(&home, "x", &["--dir", root]).fails(3, "workspace_root_invalid");
    }
}

#[test]
fn tmp_maps_to_a_playground_that_is_gone_at_exit() {
    let home = Home::with_project();
    let name = format!("/tmp/paddock-test-{}", std::process::id());
    write(&home, &name, &[]).fails(3, "workspace_path_escape");
    write(&home, &name, &["--alias-tmp"]).ok();
    assert_has!(
        home.events("file_written")[0]["path"].as_str().unwrap(),
        home.abs(".cache/paddock/tmp")
    );
    assert!(!fs::exists(name).unwrap() && home.names(".cache/paddock/tmp").is_empty());
    // The home itself is under /tmp here, as a rule, and a granted root is not mapped.
    assert_eq!(
        read(
            &home,
            &home.abs("outside/secret"),
            &["--alias-tmp", "--read", "../outside"]
        )
        .text(),
        "secret"
    );
}

#[test]
fn old_umbrellas_are_swept_but_never_a_live_one() {
    let home = Home::with_project();
    let umbrella = |name: &str, days: u64| {
        home.write(format!(".cache/paddock/tmp/{name}/playground/file"), "");
        let directory = File::open(home.path(".cache/paddock/tmp").join(name)).unwrap();
        directory
            .set_modified(SystemTime::now() - Duration::from_secs(days * 86_400))
            .unwrap();
        directory
    };
    let [_, _, live] = [
        umbrella("old", 8),
        umbrella("recent", 6),
        umbrella("live", 30),
    ];
    live.lock().unwrap();
    read(&home, "a.txt", &[]).ok();
    assert_eq!(home.names(".cache/paddock/tmp"), ["live", "recent"]);
}

#[test]
fn the_list_of_signers_is_protected_wherever_it_is_kept() {
    let home = Home::with_project();
    home.write("app/linked", "");
    home.write("app/named", "");
    home.mkdir(".config/paddock");
    home.link(".config/paddock/allowed_signers", &home.abs("app/linked"));
    for (path, settings) in [
        ("linked", ""),
        ("named", "signatures.allowed_signers = '~/app/named'"),
    ] {
        home.configure(settings);
        let write = home.call(
            "write_file",
            json!({ "path": path, "content": "a key" }),
            &[],
        );
        write.fails(3, "workspace_path_protected");
    }
}

#[test]
fn a_pattern_among_the_protected_paths_is_pointed_out() {
    let home = Home::with_project();
    home.write("app/pages/[id].tsx", "");
    home.configure("scope.protect = ['*.lock', 'pages/[id].tsx', 'not-yet']");
    let run = home.call("list_directory", json!({ "path": "." }), &[]);
    assert_eq!(run.stderr.lines().count(), 1, "{run:#?}");
    assert_has!(run.stderr, "\"*.lock\" protects nothing");
}
