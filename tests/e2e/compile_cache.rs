use std::{
    fs::{self, File, Permissions},
    mem::MaybeUninit,
    os::unix::fs::{MetadataExt, PermissionsExt},
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    fs::inotify,
    process::{Pid, PidfdFlags, pidfd_open},
};
use serde_json::{Value, json};

use crate::support::{Home, Mcp, RunExt, repository, wait_until};

const COMPILED: &str = ".cache/paddock/compiled";

#[test]
fn compiled_code_is_private_reused_and_rebuilt_when_damaged() {
    let home = Home::with_empty_cache();
    let path = home.run(&["resolve", "a/b"]).ok();
    let entry = home.path(COMPILED).join(&home.names(COMPILED)[0]);
    let code = fs::read(&entry).unwrap();
    let metadata = fs::metadata(&entry).unwrap();
    assert_eq!(
        (
            metadata.mode() & 0o777,
            fs::metadata(home.path(COMPILED)).unwrap().mode() & 0o777
        ),
        (0o600, 0o700)
    );

    home.run(&["resolve", "a/b"]).ok();
    assert_eq!(
        fs::metadata(&entry).unwrap().modified().unwrap(),
        metadata.modified().unwrap()
    );

    let mut flipped = code.clone();
    flipped[code.len() / 4] ^= 1;
    for damaged in [flipped, code[..9].to_vec()] {
        fs::write(&entry, damaged).unwrap();
        assert_eq!(home.run(&["resolve", "a/b"]).ok(), path);
        assert!(fs::read(&entry).unwrap() == code);
    }
}

#[test]
fn a_cache_that_others_can_write_is_not_used() {
    let home = Home::with_empty_cache();
    fs::set_permissions(home.mkdir(COMPILED), Permissions::from_mode(0o777)).unwrap();
    let run = home.run(&["resolve", "a/b"]);
    assert_has!(run.stderr, "others can write");
    assert_eq!((run.status, home.names(COMPILED)), (0, vec![]));
}

/// A home with an empty cache and the project `~/app`. `files` is its only tool plugin, which is
/// enough, and is quicker to compile.
fn first_start() -> Home {
    let home = Home::with_empty_cache();
    home.write("app/a.txt", "text");
    home.run(&["plugin", "disable", "search"]).ok();
    home
}

/// While this is held, no process of this home gets to compile that plugin for the cache.
fn block_compiling(home: &Home, name: &str) -> File {
    let plugin = home.runtime().plugin(name).unwrap();
    paddock_common::store::lock(
        &home
            .path(".cache/paddock/compiling")
            .join(&plugin.digest().hex()[..2]),
    )
    .unwrap()
}

fn compiled_code(home: &Home) -> Vec<String> {
    let mut names = home.names(COMPILED);
    names.retain(|name| name.ends_with(".cwasm"));
    names
}

#[test]
fn a_first_start_answers_before_the_cache_is_filled_and_then_uses_it() {
    let home = first_start();
    let blocked = block_compiling(&home, "files");
    let mut mcp = Mcp::start(&home, &["app"]);
    let read = json!({ "path": "a.txt" });
    assert_eq!(mcp.call("read_text_file", read.clone()), "text");
    assert_eq!(compiled_code(&home), [""; 0]);

    drop(blocked);
    wait_until(|| {
        assert_eq!(mcp.call("read_text_file", read.clone()), "text");
        fs::read_to_string(format!("/proc/{}/maps", mcp.child.id()))
            .unwrap()
            .contains(".cwasm")
    });
}

#[test]
fn first_starts_that_are_all_killed_fill_the_cache_once() {
    let home = first_start();
    let blocked = block_compiling(&home, "files");
    let watch =
        inotify::init(inotify::CreateFlags::NONBLOCK | inotify::CreateFlags::CLOEXEC).unwrap();
    paddock_common::store::create_private_dir(&home.path(COMPILED)).unwrap();
    inotify::add_watch(&watch, home.path(COMPILED), inotify::WatchFlags::CREATE).unwrap();

    let servers = [(); 4].map(|()| Mcp::start(&home, &["app"]));
    let compilers = servers.each_ref().map(|server| {
        let children = format!("/proc/{0}/task/{0}/children", server.child.id());
        let id = fs::read_to_string(children)
            .unwrap()
            .trim()
            .parse()
            .unwrap();
        pidfd_open(Pid::from_raw(id).unwrap(), PidfdFlags::empty()).unwrap()
    });
    drop(servers);
    drop(blocked);
    for compiler in &compilers {
        poll(&mut [PollFd::new(compiler, PollFlags::IN)], None).unwrap();
    }

    assert_eq!(compiled_code(&home).len(), 1);
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let mut events = inotify::Reader::new(&watch, &mut buffer);
    assert!(events.next().is_ok());
    assert!(
        events.next().is_err(),
        "a second process wrote compiled code"
    );
}

#[test]
fn an_installed_plugin_waits_for_the_optimising_compiler() {
    let home = first_start();
    home.run(&["plugin", "disable", "files"]).ok();
    home.install("unruly-tool", "unruly", "kind = 'tool'");
    for code in compiled_code(&home) {
        fs::remove_file(home.path(COMPILED).join(code)).unwrap();
    }
    let mut mcp = Mcp::start(&home, &["app"]);
    assert_eq!(mcp.call("misbehave", json!({ "how": "count" })), "0");
    // Baseline code would have answered long before this.
    assert_eq!(compiled_code(&home).len(), 1);
}

#[test]
fn the_bundled_descriptions_are_what_the_plugins_say() {
    let home = Home::new();
    for name in ["files", "search"] {
        let component = repository().join(format!("host/runtime/bundled/{name}.wasm"));
        let bundled = fs::read(component.with_extension("tools.json")).unwrap();
        let said = home
            .run(&["plugin", "describe-tools", component.to_str().unwrap()])
            .json();
        assert_eq!(serde_json::from_slice::<Value>(&bundled).unwrap(), said);
    }
}

#[test]
fn a_cache_on_a_noexec_mount_is_still_used() {
    let home = Home::with_empty_cache();
    home.mkdir(".cache");
    let script = r#"mount -t tmpfs -o noexec tmpfs .cache
        for _ in 1 2; do "$0" resolve a/b >/dev/null; stat --format='%i %y' .cache/paddock/compiled/*; done"#;
    let unshare = [
        "--map-root-user",
        "--mount",
        "sh",
        "-ec",
        script,
        env!("CARGO_BIN_EXE_paddock"),
    ];
    let shown = home.program("unshare", &unshare).run().ok();
    let (first, second) = shown.split_once('\n').unwrap();
    assert_eq!(first, second);
}
