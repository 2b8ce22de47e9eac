//! Each kind of write, cut short by a kill or by a full disk. Agents and the server have their own.

use std::{collections::BTreeMap, fs, path::Path};

use crate::support::{Home, RunExt, guest, kill_at_each_step};

type Files = BTreeMap<String, Vec<u8>>;

/// `args` is cut short in every way, in a home from `prepare`.
fn survives(prepare: impl Fn() -> Home, args: &[&str]) {
    let home = prepare();
    let old = files(&home);
    home.run(args).ok();
    let new = files(&home);
    assert_ne!(old, new);

    let check = |home: &Home| {
        let found = files(home);
        for name in old.keys().chain(new.keys()).chain(found.keys()) {
            assert!(
                [old.get(name), new.get(name)].contains(&found.get(name)),
                "{name} is neither old nor new"
            );
        }
        if found != new {
            home.run(args).ok();
        }
        assert!(files(home) == new, "the next run did not finish the work");
        home.run(&["audit", "verify"]).ok();
    };
    assert!(kill_at_each_step(&prepare, args, check) > 0);

    // With more and more room, until it fits.
    let failures = (0..)
        .map(|step: usize| (step * step) << 12)
        .take_while(|&room| {
            let (status, after) = on_a_full_disk(&prepare(), room, args);
            assert!(
                status != 0 || files(&after) == new,
                "it reported success with {room} bytes free"
            );
            check(&after);
            status != 0
        });
    assert!(failures.count() > 0);
}

/// Runs paddock with its home on a small disk, and returns its status and a copy of that home.
fn on_a_full_disk(home: &Home, room: usize, args: &[&str]) -> (i32, Home) {
    const SCRIPT: &str = r#"
        mount -t tmpfs -o size=4m tmpfs "$HOME" && cp -a . "$HOME" && cd "$HOME" || exit 99
        cat /dev/zero >filler 2>/dev/null; truncate --size=-$ROOM filler
        "$@"; status=$?
        rm filler && rm -r "$COPY"/.[a-z]* && cp -a . "$COPY" && exit $status; exit 99"#;
    let copy = Home::new();
    let mut command = home.program(
        "unshare",
        &[
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            SCRIPT,
            "sh",
            env!("CARGO_BIN_EXE_paddock"),
        ],
    );
    let run = command
        .args(args)
        .env("ROOM", room.to_string())
        .env("COPY", copy.path(""))
        .run();
    // git does not always say why it cannot write.
    assert!(
        run.status == 0
            || ["No space left", "git: "]
                .iter()
                .any(|cause| run.stderr.contains(cause)),
        "{run:#?}"
    );
    (run.status, copy)
}

/// All but the log and the list of roots, which only grow, and staged files, which nothing reads.
fn files(home: &Home) -> Files {
    fn add(home: &Home, directory: &Path, files: &mut Files) {
        for name in home.names(directory).iter().filter(|name| {
            !name.starts_with(".paddock-")
                && !["audit.jsonl", "writable-roots", ".cache"].contains(&name.as_str())
        }) {
            let path = directory.join(name);
            match fs::read(home.path(&path)) {
                Ok(content) => drop(files.insert(path.display().to_string(), content)),
                Err(_) => add(home, &path, files),
            }
        }
    }
    let mut files = Files::new();
    add(home, Path::new(""), &mut files);
    files
}

fn tool_survives(name: &str, arguments: &str) {
    survives(
        Home::with_project,
        &["tool", "call", name, arguments, "--dir", "app"],
    );
}

#[test]
fn a_tools_writes() {
    tool_survives(
        "write_file",
        &format!(
            r#"{{"path":"new/b.txt","content":"{}"}}"#,
            "x".repeat(20_000)
        ),
    );
    tool_survives(
        "edit_file",
        r#"{"path":"a.txt","edits":[{"oldText":"two","newText":"2"}]}"#,
    );
    tool_survives(
        "move_file",
        r#"{"source":"a.txt","destination":"new/b.txt"}"#,
    );
    tool_survives("delete_path", r#"{"path":"a.txt"}"#);
}

#[test]
fn settings() {
    survives(Home::new, &["link", "/usr", "work"]);
    // The root is written to the file, so it has to be the same for every home.
    let root = Home::new();
    survives(Home::new, &["init", "--root", &root.abs("src")]);
    survives(Home::new, &["plugin", "disable", "search"]);
}

#[test]
fn installing_a_plugin() {
    let manifest = crate::support::repository().join("plugins/examples/acme-forge/plugin.toml");
    survives(
        Home::new,
        &[
            "plugin",
            "install",
            &guest("acme-forge"),
            "--manifest",
            manifest.to_str().unwrap(),
            "--yes",
        ],
    );
}

#[test]
fn compiled_code() {
    let check = |home: &Home| {
        assert!(
            home.run(&["resolve", "a/b"])
                .ok()
                .ends_with("/github.com/a/b")
        )
    };
    assert!(kill_at_each_step(Home::with_empty_cache, &["resolve", "a/b"], check) > 0);
    let (status, after) = on_a_full_disk(&Home::with_empty_cache(), 64 << 10, &["resolve", "a/b"]);
    assert_eq!(
        (status, after.names(".cache/paddock/compiled")),
        (0, vec![])
    );
    check(&after);
}

#[test]
fn a_clone() {
    let prepare = || Home::with_remote("acme/app", &[("README", "hello")]);
    let failures = (0..)
        .map(|step: usize| (step * step) << 12)
        .take_while(|&room| {
            let (status, after) = on_a_full_disk(&prepare(), room, &["clone", "acme/app"]);
            let found = fs::read_to_string(after.path("root/dev/github.com/acme/app/README")).ok();
            assert_eq!(found.as_deref(), (status == 0).then_some("hello"));
            assert_eq!(
                after.run(&["list"]).ok().lines().count(),
                usize::from(status == 0)
            );
            status != 0
        });
    assert!(failures.count() > 0);
}
