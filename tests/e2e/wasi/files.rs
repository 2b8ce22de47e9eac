//! The scope's rules, as a program's file calls meet them.

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt},
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use rustix::fs::{CWD, RenameFlags, renameat_with};
use serde_json::{Value, json};

use super::{Calls, both_forms, module};
use crate::support::{Home, RunExt};

/// Runs `check` in a new project, for each generation of WASI.
fn in_both_forms(options: &[&str], prepare: fn(&Home), check: fn(&Home, &mut Calls)) {
    for program in both_forms() {
        let home = Home::with_project();
        prepare(&home);
        check(&home, &mut Calls::start(&home, &program, options));
    }
}

#[test]
fn a_hidden_file_is_out_of_reach_by_any_way() {
    let prepare = |home: &Home| {
        home.write("app/conf/.env", "secret");
        home.write("app/deploy/keys/id", "secret");
        home.write("app/staging/keys/id", "harmless");
        home.link("app/alias", "conf/.env");
        home.link("app/door", "deploy");
    };
    let options = ["--hide", ".env", "--hide", "/*[yx]/keys/"];
    in_both_forms(&options, prepare, |home, calls| {
        calls.expect(
            "open 1 0 conf/.env r => ACCES
            open 1 0 conf/.ENV r => ACCES
            open 1 0 alias r => ACCES
            open 1 0 door/keys/id r => ACCES
            open 1 0 deploy/keys/../keys/id r => ACCES
            stat 0 conf/.env => ACCES
            stat 0 deploy/keys/missing => ACCES
            open 1 0 .env wc => ACCES
            link 0 conf/.env 0 copy => ACCES
            symlink 0 pointer conf/.env => PERM
            rename 0 conf/.env 0 plain => ACCES
            rename 0 a.txt 0 .env => ACCES
            rename 0 deploy 0 elsewhere => ACCES
            rename 0 staging 0 box => ACCES
            unlink 0 conf/.env => ACCES
            rmdir 0 conf => ACCES
            open 1 0 conf rd
            list 1
            open 2 0 staging rd",
        );
        home.write("app/conf/later/.env", "secret");
        fs::rename(home.path("app/staging"), home.path("app/box")).unwrap();
        calls.expect(
            "open 3 1 later/.env r => ACCES
            open 3 2 keys/id r => ACCES
            list 2",
        );
        assert_eq!(home.read("app/conf/.env"), "secret");
    });
}

#[test]
fn what_is_protected_or_read_only_can_only_be_read() {
    let prepare = |home: &Home| {
        home.write("app/.githooks/pre-commit", "hook");
        home.write("app/locked/file", "locked");
        home.write("app/vendor/lib/.git/HEAD", "head");
        home.mkdir("app/linked/store");
        home.link("app/linked/.git", "store");
        home.link("app/hooks", ".githooks");
        home.git("app", &["init", "--quiet"]);
        home.git("app", &["config", "core.hooksPath", ".githooks"]);
        home.configure("[scope]\nprotect = ['locked/file', 'future/file']");
    };
    in_both_forms(&["--read", "../outside"], prepare, |home, calls| {
        calls.expect(
            "open 1 0 .git/config r
            ftouch 1 5 => ACCES
            open 1 0 .git/config w => ACCES
            open 1 0 .git/config rt => ACCES
            open 1 0 .git/hooks/pre-push wc => ACCES
            open 1 0 linked/.git/config wc => ACCES
            open 1 0 hooks/pre-commit wt => ACCES
            link 0 .githooks/pre-commit 0 mine => ACCES
            rename 0 a.txt 0 .githooks/pre-push => ACCES
            touch 0 locked/file 5 => ACCES
            rename 0 locked 0 unlocked => ACCES
            rename 0 vendor 0 moved => ACCES
            mkdir 0 .GIT => ACCES
            symlink 0 future a.txt => ACCES
            mkdir 0 future
            open 1 0 future/file wc => ACCES
            open 1 0 ../outside/secret r
            read 1 9 => ok secret
            open 1 0 ../outside/secret w => ROFS
            unlink 0 ../outside/secret => ROFS
            link 0 ../outside/secret 0 mine => ROFS
            mkdir 0 ../outside => EXIST
            open 1 0 team.gitconfig wc",
        );
        home.git("app", &["config", "include.path", "../team.gitconfig"]);
        calls.expect("open 1 0 team.gitconfig w => ACCES");
    });
}

#[test]
fn nothing_outside_is_reached_and_no_link_is_left_that_leads_there() {
    let prepare = |home: &Home| {
        home.link("app/out", "../outside");
        home.link("app/back", &home.abs("app/a.txt"));
        home.mkdir("app/a/b");
        home.program("mkfifo", &["app/fifo"]).run().ok();
    };
    in_both_forms(&[], prepare, |home, calls| {
        calls.expect(
            "open 1 0 ../outside/secret r => PERM
            open 1 0 ../outside/missing r => PERM
            open 1 0 out/secret r => PERM
            open 1 0 out/new wc => PERM
            open 1 0 .. rd => PERM
            open 1 0 ../app/back r
            open 1 0 fifo r => NOTSUP
            symlink 0 l ../outside/secret => PERM
            symlink 0 l /etc/hostname => PERM
            symlink 0 l out/secret => PERM
            symlink 0 l later/../a.txt => PERM
            symlink 0 a/b/up ../../a.txt
            rename 0 a/b/up 0 up => PERM
            link 0 a/b/up 0 up => PERM
            rename 0 a/b 0 b => PERM
            rename 0 a 0 c
            rename 0 out 0 renamed
            open 1 0 c rd
            open 2 1 ../a.txt r => PERM
            open 2 1 b/up r",
        );
        fs::rename(home.path("app/c"), home.path("outside/c")).unwrap();
        calls.expect("open 2 1 new wc => PERM\nlist 1 => PERM");
        assert_eq!(home.names("outside/c"), ["b"]);
    });
}

#[test]
fn a_write_does_not_go_through_a_hard_link_that_the_program_has_not_made() {
    let prepare = |home: &Home| {
        let secret = home.path("outside/secret");
        fs::set_permissions(&secret, fs::Permissions::from_mode(0o750)).unwrap();
        for name in ["appended", "emptied", "touched", "read", "relinked"] {
            fs::hard_link(&secret, home.path("app").join(name)).unwrap();
        }
    };
    in_both_forms(&[], prepare, |home, calls| {
        let modified = || fs::metadata(home.path("outside/secret")).unwrap().mtime();
        let before = modified();
        calls.expect(
            "open 1 0 appended wa
            write 1 !
            open 1 0 emptied wt
            touch 0 touched 5 => ok 5
            open 1 0 read r
            ftouch 1 5 => ACCES
            link 0 relinked 0 again",
        );
        // Now it has as many names as the program knows of, and one of them is still outside.
        for name in ["app/read", "app/relinked"] {
            fs::remove_file(home.path(name)).unwrap();
        }
        calls.expect(
            "open 1 0 again w
            write 1 S
            link 0 a.txt 0 own
            open 1 0 own wt
            write 1 shared",
        );
        let texts = [
            "outside/secret",
            "app/appended",
            "app/emptied",
            "app/again",
            "app/a.txt",
        ];
        assert_eq!(
            texts.map(|name| home.read(name)),
            ["secret", "secret!", "", "Secret", "shared"]
        );
        assert_eq!(modified(), before);
        let mode = fs::metadata(home.path("app/appended")).unwrap().mode();
        assert_eq!(mode & 0o777, 0o750);
    });
}

#[test]
fn a_directory_that_turns_into_a_link_and_back_leads_nowhere_else() {
    let home = Home::with_project();
    home.write("app/box/secret", "harmless");
    home.link("app/swap", &home.abs("outside"));
    let mut calls = Calls::start(&home, module(), &[]);
    let done = AtomicBool::new(false);
    let answers: Vec<String> = thread::scope(|threads| {
        threads.spawn(|| {
            let (one, other) = (home.path("app/box"), home.path("app/swap"));
            while !done.load(Ordering::Relaxed) {
                renameat_with(CWD, &one, CWD, &other, RenameFlags::EXCHANGE).unwrap();
            }
        });
        let requests = [
            "open 1 0 box/secret rw",
            "read 1 20",
            "pwrite 1 h 0",
            "open 2 0 box rd",
            "mkdir 2 made",
            "rmdir 0 box/made",
        ];
        let requests = requests.iter().cycle().take(3000);
        let answers = requests.map(|request| calls.ask(request)).collect();
        done.store(true, Ordering::Relaxed);
        answers
    });
    let count = |text: &str| answers.iter().filter(|answer| *answer == text).count();
    assert!(count("ok harmless") > 0 && count("PERM") > 0);
    assert_eq!(count("ok secret"), 0);
    assert_eq!(home.names("outside"), ["secret"]);
    assert_eq!(home.read("outside/secret"), "secret");
}

#[test]
fn each_change_and_refusal_is_recorded_once_and_before_the_program_ends() {
    in_both_forms(
        &[],
        |_| (),
        |home, calls| {
            calls.expect(
                "mkdir 0 d
            mkdir 0 d => EXIST
            open 1 0 d/new wc
            fill 1 20
            open 2 0 a.txt r
            stat 0 missing => NOENT",
            );
            // Another process adds to the chain between two events of the program.
            home.call("create_directory", json!({ "path": "other" }), &[])
                .ok();
            calls.expect(
                "touch 0 d/new 7 => ok 7
            symlink 0 l d/new
            rename 0 d/new 0 a.txt
            unlink 0 l
            open 1 0 ../outside/secret w => PERM",
            );
            let events = home.run(&["audit", "show", "--json"]).rows();
            let summary = |event: &Value| {
                let [kind, tool, path] =
                    ["event_type", "tool", "path"].map(|key| event[key].as_str().unwrap());
                format!("{kind} {tool} {}", path.replace(&home.abs("app"), "."))
            };
            assert_eq!(
                events.iter().map(summary).collect::<Vec<_>>(),
                [
                    "command_run run .",
                    "directory_created run ./d",
                    "file_written run ./d/new",
                    "directory_created create_directory ./other",
                    "times_set run ./d/new",
                    "link_created run ./l",
                    "path_moved run ./d/new",
                    "path_removed run ./l",
                    "workspace_violation run ../outside/secret",
                ]
            );
            assert_eq!(events[8]["reason"], "workspace_path_traversal");
            home.run(&["audit", "verify"]).ok();
        },
    );
}

#[test]
fn nothing_changes_while_the_audit_log_cannot_be_written() {
    let home = Home::with_project();
    let mut calls = Calls::start(&home, module(), &[]);
    calls.expect("open 1 0 a.txt r");
    let log = ".local/state/paddock/audit.jsonl";
    fs::remove_file(home.path(log)).unwrap();
    home.mkdir(log);
    calls.expect("open 1 0 a.txt wt => IO\nunlink 0 a.txt => IO");
    assert_eq!(home.read("app/a.txt"), "one\ntwo\nthree\n");
}

#[test]
fn even_with_all_allowed_paddocks_own_memory_and_variables_are_hidden() {
    let home = Home::with_project();
    home.link("app/proc", "/proc/self");
    Calls::start(&home, module(), &["--allow-all"]).expect(
        "open 1 0 proc/status r
        open 1 0 proc/environ r => ACCES
        open 1 0 proc/mem rw => ACCES",
    );
}

#[test]
fn a_per_run_policy_holds() {
    let home = Home::with_project();
    Calls::start(&home, module(), &["--runtime", ".", "--run-id", "r"]).expect(
        "mkdir 0 d
        open 1 0 d/new wc
        stat 0 d/../d => PERM
        stat 0 missing => NOENT",
    );
    assert_eq!(home.names("app/workspace/runs/r/d"), ["new"]);
    let refusals = home.events("workspace_violation");
    assert_eq!((refusals.len(), &refusals[0]["run_id"]), (1, &json!("r")));
}
