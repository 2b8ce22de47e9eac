//! `paddock run`.

use std::{
    io::{Read, Write},
    os::unix::process::ExitStatusExt,
    process::Stdio,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use super::{Calls, both_forms, module};
use crate::support::{Home, Run, RunExt, Web, guest};

fn plain(home: &Home, options: &[&str], args: &[&str]) -> Run {
    home.wasm(&[options, &[&guest("plain-program"), "--"], args].concat())
        .run()
}

#[test]
fn it_gets_its_arguments_and_only_the_variables_that_are_given() {
    let home = Home::with_project();
    for program in both_forms() {
        let options = [
            "--env", "A=b=c", "--argv0", "cc", &program, "--", "-o", "--json", "",
        ];
        let run = home.wasm(&options).feed("args\nvariables\n");
        assert_eq!(run.ok(), "ok cc -o --json \nok A=b=c");
    }
    // In a home, which could not be a project root, and with no bubblewrap to be found.
    let mut command = home.command(&["run", "--no-files", module()]);
    let run = command
        .env("PATH", "/nowhere")
        .feed("args\nvariables\nstat 0 .\n");
    assert_eq!(run.ok(), "ok calls.wasm\nok\nBADF");
}

#[test]
fn relative_and_absolute_paths_work_as_typed() {
    let home = Home::with_project();
    home.link("shortcut", "outside");
    let [own, other, linked] =
        ["app/a.txt", "outside/secret", "shortcut/secret"].map(|path| home.abs(path));
    let paths = [
        "read",
        "a.txt",
        "./a.txt",
        &own,
        "../outside/secret",
        &other,
        &linked,
    ];
    let read = plain(&home, &["--read", &home.abs("shortcut")], &paths).ok();
    assert_eq!(
        read,
        "one\ntwo\nthree\n".repeat(3) + "secret\nsecret\nsecret"
    );
    assert_eq!(
        plain(&home, &["--allow-all"], &["read", &other]).ok(),
        "secret"
    );

    plain(&home, &[], &["write", &home.abs("app/new"), "text"]).ok();
    assert_eq!(home.read("app/new"), "text");
    assert_eq!(plain(&home, &[], &["list", "."]).ok(), "a.txt\nnew");

    plain(&home, &["--alias-tmp"], &["write", "/tmp/scratch", "x"]).ok();
    assert_eq!(home.names("app"), ["a.txt", "new"]);
    // To wasi-libc this is the same path, and the project's own directory comes first.
    home.mkdir("app/tmp");
    plain(&home, &["--alias-tmp"], &["write", "tmp/kept", "x"]).ok();
    assert_eq!(home.names("app/tmp"), ["kept"]);
}

#[test]
fn a_root_can_have_another_name() {
    let home = Home::with_project();
    home.write("docs/page", "page");
    let roots = [
        "--dir",
        ".::/work",
        "--dir",
        "../outside::/out",
        "--read",
        "../docs::/usr/share/",
    ];
    let read = plain(
        &home,
        &roots,
        &[
            "read",
            "/work/a.txt",
            "a.txt",
            "/out/secret",
            "/usr/share/page",
        ],
    );
    assert_eq!(read.ok(), "one\ntwo\nthree\n".repeat(2) + "secret\npage");
    plain(&home, &roots, &["write", "/out/new", "x"]).ok();
    assert_eq!(home.read("outside/new"), "x");
    assert_eq!(
        plain(&home, &roots, &["write", "/usr/share/page", "x"]).status,
        1
    );
    assert_eq!(
        plain(&home, &["--dir", "../docs::/"], &["read", "/page", "page"]).ok(),
        "page\npage"
    );

    assert_eq!(
        plain(&home, &["--dir", "../docs::."], &["read", "page"]).ok(),
        "page"
    );

    for wrong in [
        &["--dir", ".::"][..],
        &["--dir", ".::/a", "--read", "../docs::/a"],
    ] {
        plain(&home, &[&["--json"], wrong].concat(), &[]).fails(2, "usage");
    }
}

#[test]
fn a_program_that_fails_is_followed_by_what_it_was_refused() {
    let home = Home::with_project();
    home.write("app/.env", "secret");
    let run = plain(&home, &["--hide", ".env"], &["read", ".env"]);
    assert_eq!((run.status, &*run.stdout), (1, ""));
    assert_has!(
        run.stderr,
        "Permission denied",
        "note: cannot read .env: it is hidden by --hide"
    );
}

#[test]
fn a_pipe_carries_any_bytes_and_its_closing_ends_the_program() {
    let home = Home::with_project();
    let bytes: Vec<u8> = (0..5_000_000_u32)
        .map(|index| (index % 251) as u8)
        .collect();
    home.write("input", [b"copy\n", &bytes[..]].concat());
    for program in both_forms() {
        let paddock = env!("CARGO_BIN_EXE_paddock");
        let script = r#"cat input | "$0" run --no-files "$1" | cat >output"#;
        home.program("sh", &["-c", script, paddock, &program])
            .run()
            .ok();
        assert!(std::fs::read(home.path("output")).unwrap() == [&bytes[..], b"ok\n"].concat());

        let mut command = home.wasm(&[&program]);
        let mut process = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        process.stdin.take().unwrap().write_all(b"flood\n").unwrap();
        process
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 10])
            .unwrap();
        assert_eq!(process.wait().unwrap().code(), Some(141));
    }
}

#[test]
fn the_status_is_the_programs_own_or_says_what_stopped_it() {
    let home = Home::with_project();
    for status in [0, 1, 7, 200] {
        let run = home
            .wasm(&[module()])
            .feed(format!("complain oh\nexit {status}\n"));
        assert_eq!((run.status, &*run.stderr), (status, "oh"));
    }
    for program in both_forms() {
        assert_eq!(home.wasm(&[&program]).feed("exit 1\n").status, 1);
        let crash = home.wasm(&[&program]).feed("crash\n");
        assert_eq!(crash.status, 134);
        assert_has!(crash.stderr, "unreachable", "backtrace", "0: ", "1: ");
        assert_eq!(
            home.wasm(&[&program]).feed("recurse 200000\n").ok(),
            "ok 200000"
        );
        assert_eq!(
            home.wasm(&[&program]).feed("recurse 900000000\n").status,
            134
        );
    }
    plain(&home, &["--memory", "32M"], &["allocate", "16"]).ok();
    let over = plain(&home, &["--memory", "32M"], &["allocate", "48"]);
    assert_eq!(over.status, 137);
    assert_has!(over.stderr, "32 MiB");
}

#[test]
fn a_time_limit_ends_it_whatever_it_is_doing() {
    let home = Home::with_project();
    for program in both_forms() {
        // The last two wait for input, and for a reader.
        let runs = ["spin", "sleep 999999", "args", "flood"].map(|request| {
            let mut calls = Calls::start(&home, &program, &["--timeout", "200ms"]);
            calls.send(request);
            calls
        });
        for mut calls in runs {
            let _stays_open = calls.process.stdin.take();
            assert_eq!(calls.process.wait().unwrap().code(), Some(124));
        }
    }
}

#[test]
fn ctrl_c_ends_it_and_its_playground_is_removed() {
    let home = Home::with_project();
    for options in [&[][..], &["--temp"]] {
        let mut calls = Calls::start(&home, module(), options);
        calls.expect("sleep 1");
        let _stays_open = calls.process.stdin.take();
        kill_process(Pid::from_child(&calls.process), Signal::INT).unwrap();
        let status = calls.process.wait().unwrap();
        assert_eq!(
            status.code().or(status.signal().map(|signal| 128 + signal)),
            Some(130)
        );
    }
    let temporary = home.runtime().config().dirs().temporary();
    assert!(temporary.is_dir() && home.names(temporary).is_empty());
}

#[test]
fn it_reaches_only_the_allowed_hosts_and_never_sees_a_key() {
    const SECRET: &str = "s3cret-of-the-user";
    let home = Home::with_project();
    let api = Web::api(&home);
    let fetch = ["fetch", &api.host, "/echo"];
    let refused = plain(&home, &[], &fetch);
    assert_has!(refused.stderr, "HttpRequestDenied", "--allow-host");
    assert_eq!(
        (api.seen().len(), home.events("network_denied").len()),
        (0, 1)
    );
    assert_has!(
        plain(&home, &["--allow-host", &api.host], &fetch).ok(),
        "GET"
    );

    home.write("app/token", SECRET);
    let key = format!("TOKEN@{}=token", api.host);
    let printed = plain(&home, &["--key", &key], &fetch).ok();
    assert_has!(printed, "TOKEN=paddock-placeholder", "Bearer ******");
    assert_has!(api.seen(), format!("Bearer {SECRET}"));
    assert!(!printed.contains(SECRET));
    assert_eq!(plain(&home, &["--key", &key], &["read", "token"]).status, 1);
}

#[test]
fn a_dry_run_shows_the_grant_and_runs_nothing() {
    let home = Home::with_project();
    home.configure("[sandbox]\ntimeout = '5m'\nmax_processes = 9");
    let options = [
        "--dry-run",
        "--json",
        "--allow-host",
        "example.test",
        "--env",
        "A=b",
    ];
    let parts = plain(&home, &options, &["write", "new", "x"]).rows();
    let kinds: Vec<_> = parts.iter().map(|part| &part["kind"]).collect();
    assert_eq!(
        json!(kinds),
        json!(["write", "timeout", "host", "variable"])
    );
    assert_eq!(home.names("app"), ["a.txt"]);
}

#[test]
fn it_runs_in_an_agents_workspace() {
    let home = Home::with_repository();
    let created = home
        .run(&["agent", "create", "a", "--repo", "app", "--json"])
        .json();
    Calls::start(&home, module(), &["--agent", "a"])
        .expect("open 1 0 new wc\nunlink 0 .git => ACCES");
    assert!(
        home.path(created["path"].as_str().unwrap())
            .join("new")
            .exists()
    );
    assert_eq!(home.events("command_run")[0]["agent"], "a");
}
