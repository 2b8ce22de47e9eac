//! A command's system calls, limits and surroundings.

use std::fs;

use serde_json::json;

use crate::support::{Home, Mcp, Run, RunExt};

#[test]
fn the_filter_refuses_its_calls_unless_the_settings_turn_it_off() {
    let home = Home::with_project();
    let source = include_str!("support/calls.c");
    home.write("app/calls.c", source);
    assert_eq!(
        home.exec(
            &[],
            "cc -o calls calls.c; strace -o /dev/null ./calls; unshare --user true"
        )
        .ok(),
        ""
    );

    home.configure("sandbox.seccomp = false");
    let unfiltered = home.exec(&[], "./calls").ok();
    // A kernel's own settings may refuse the others too.
    assert_has!(
        unfiltered,
        "io_uring",
        "keyctl",
        "add_key",
        "perf",
        "vsock",
        "old packet",
        "typing, with high bits"
    );
    assert_eq!(unfiltered.contains("32-bit"), cfg!(target_arch = "x86_64"));
}

/// As this user and as an ordinary one. For root, the first is with cgroups and the second without.
fn as_each_user(check: impl Fn(&dyn Fn(&str, &str) -> Run)) {
    let home = Home::with_own_cache();
    home.mkdir("app");
    let words = |flag: &str, script: &str| {
        ["exec", "--dir", "app", flag, "sh", "-c", script].map(str::to_owned)
    };
    check(&|flag, script| home.command(&[]).args(words(flag, script)).run());
    check(&|flag, script| home.unprivileged(&[]).args(words(flag, script)).run());
}

#[test]
fn the_memory_limit_is_for_all_processes_and_files_together() {
    let hold = "{ head -c 30M /dev/zero; sleep $wait; } | tail -c 30M >/dev/null";
    as_each_user(|run| {
        let script = |wait: u32| {
            format!("wait={wait}; head -c 30M /dev/zero > ~/file; {hold} & {hold} & wait")
        };
        run("--memory=300M", &script(0)).ok();
        let ended = run("--memory=80M", &script(600));
        assert_eq!(ended.status, 137, "{ended:#?}");
        assert_has!(ended.stderr, "ended at its memory limit of 80 MiB");
    });
}

#[test]
fn the_process_limit_is_for_the_whole_tree() {
    as_each_user(|run| {
        let script = "for number in $(seq 12); do setsid sleep 600 & echo $number; done";
        assert!(run("--max-processes=20", script).ok().ends_with("12"));
        let ended = run("--max-processes=6", script);
        assert!(
            ended.status != 0 && ended.stdout.ends_with("5\n"),
            "{ended:#?}"
        );
        assert_has!(ended.stderr, "its limit of 6 processes");
    });
}

#[test]
fn the_time_limit_ends_all_of_it() {
    as_each_user(|run| {
        let ended = run("--timeout=200ms", "trap '' TERM; setsid sleep 600 & wait");
        assert_eq!(ended.status, 124);
        assert_has!(ended.stderr, "its time limit of 200ms");
        assert_eq!(run("--timeout=1h", "exit 7").status, 7);
    });
}

#[test]
fn a_plan_can_only_lower_a_limit_and_a_flag_replaces_it() {
    let home = Home::with_repository();
    home.configure("sandbox.memory = '200M'\nplugins.roles.role = [{ name = 'low', memory = '100M' }, { memory = '1G', timeout = '1s' }]");
    let size = "df --output=size -BM /dev /dev/shm | tail -2 | tr -d ' \n'";
    let run = |name, flag| {
        home.run(&[
            "agent", "run", name, "--repo", "app", flag, "--", "sh", "-c", size,
        ])
        .ok()
    };
    assert_eq!(
        [
            run("low", "--timeout=1m"),
            run("high", "--timeout=1m"),
            run("low", "--memory=300M")
        ],
        ["100M100M", "200M200M", "300M300M"]
    );
    let mut mcp = Mcp::start(&home, &["--agent", "high", "--allow-exec"]);
    assert_eq!(
        mcp.call("run_command", json!({ "command": "sleep 600" })),
        "[killed at its time limit of 1s]"
    );
    home.configure("");
    assert_eq!(home.exec(&[], size).ok(), "4096M4096M");
}

#[test]
fn ten_thousand_arguments_arrive_as_they_are() {
    let home = Home::with_project();
    let arguments: Vec<String> = (0..10_000)
        .map(|number| format!("it's $(x) \\\n\"{number}"))
        .collect();
    let run = home
        .command(&["exec", "--dir", "app", "printf", "%s|"])
        .args(&arguments)
        .run();
    assert_eq!(run.ok(), arguments.join("|") + "|");
}

/// Runs `script` where `/etc`, `/run` and `/opt` are its own to change.
fn on_private_machine(home: &Home, script: &str) -> Run {
    let prepare = "cp -r /etc etc 2>/dev/null || true; mount --bind etc /etc; mount -t tmpfs none /run; mount -t tmpfs none /opt";
    home.write("script", format!("{prepare}\n{script}"));
    home.shell(".", "unshare --map-root-user --mount sh -e script")
}

#[test]
fn a_resolver_file_behind_several_links_is_there() {
    let home = Home::with_project();
    let script = "
        mkdir /run/a /run/b; echo 'nameserver 127.0.0.9' > /run/b/real; ln -s ../b/real /run/a/middle
        ln -s ../run/a/middle /etc/first; ln -sf first /etc/resolv.conf; paddock exec --dir app --network cat /etc/resolv.conf";
    assert_eq!(
        on_private_machine(&home, script).ok(),
        "nameserver 127.0.0.9"
    );
}

/// A Nix profile is a link in the home to a directory that every sandbox has.
#[test]
fn doctor_runs_the_git_that_a_command_would() {
    let home = Home::with_project();
    let git = home.shell(".", "command -v git").ok();
    let script = |body: &str| {
        format!("mkdir -p /opt/store/bin; printf '#!/bin/sh\n{body}' > /opt/store/bin/git; chmod +x /opt/store/bin/git
                 ln -sfn /opt/store .profile; PATH=~/.profile/bin:$PATH paddock doctor")
    };
    let works = on_private_machine(
        &home,
        &script(&format!("{git} \"$@\" | sed s/^git.version.*/\\\\&.own/")),
    );
    assert_has!(
        works.ok(),
        ".own in it",
        "ok      limits",
        "memory is limited by"
    );
    fs::remove_dir_all(home.path("etc")).unwrap();
    home.link("only-outside", &git);
    let broken = on_private_machine(
        &home,
        &script(&format!("exec {} \"$@\"", home.abs("only-outside"))),
    );
    assert_eq!(broken.status, 1);
    assert_has!(
        broken.stdout,
        "ok      git",
        "git does not work in the sandbox"
    );
}
