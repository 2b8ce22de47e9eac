//! What `--dry-run`, `doctor` and refusals say of a grant, and what a refused command leaves.

use std::{
    fs,
    io::{BufRead, BufReader, Read},
    process::Stdio,
    thread,
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::support::{Home, wait_until};

#[test]
fn a_linked_worktree_shows_its_repository_and_shares_its_consent() {
    let home = Home::with_repository();
    home.configure("[[plugins.launch.entry]]\nname = 'mine'\nneeds.env.GIVEN = 'yes'");
    home.shell(
        "app",
        "git worktree add -q ../side; paddock exec --yes -- true",
    )
    .ok();
    assert_eq!(
        home.shell("side", "paddock exec -- printenv GIVEN").ok(),
        "yes"
    );
    let parts = home
        .shell("side", "paddock exec --json --dry-run -- true")
        .rows();
    assert!(
        parts
            .iter()
            .any(|part| part["kind"] == "write" && part["value"] == home.abs("app/.git"))
    );

    // A command can write such a file, but the repository does not name it in return.
    home.write("forged/.git", home.read("side/.git"));
    assert_ne!(
        home.shell("forged", "paddock exec -- printenv GIVEN")
            .status,
        0
    );
}

#[test]
fn a_refused_command_is_not_audited_and_costs_no_undo_and_no_agent() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.run_agent("a", "touch made").ok();
    let history = home.run(&["agent", "history", "--json", "a"]).rows().len();
    for name in ["a", "b"] {
        home.run(&[
            "agent",
            "run",
            "--json",
            "--publish",
            "x",
            name,
            "--",
            "true",
        ])
        .fails(2, "usage");
    }
    assert_ne!(
        home.shell("app", "paddock exec --cwd missing -- true")
            .status,
        0
    );
    assert_eq!(
        home.run(&["agent", "history", "--json", "a"]).rows().len(),
        history
    );
    assert_eq!(home.agents("name"), ["a"]);
    assert_eq!(home.events("command_run").len(), 1);
}

#[test]
fn no_message_prints_a_key_that_was_pasted_into_the_settings() {
    let home = Home::with_repository();
    for pasted in [
        "keys.A = 'made-up'",
        "keys = 'made-up'",
        "sandbox.keys = 'A@a.test=made-up'",
        "sandbox.keys = ['A@a.test=made-up']",
    ] {
        home.configure(pasted);
        for command in ["paddock doctor", "paddock exec -- true"] {
            let run = home.shell("app", command);
            assert_ne!(run.status, 0, "{command} with {pasted}");
            assert!(!format!("{run:?}").contains("made-up"), "{run:?}");
        }
    }
}

#[test]
fn a_secret_is_trimmed_as_a_key_is() {
    let home = Home::with_repository();
    home.write("secret", "\u{feff} made-up \r\n\r\n");
    assert_eq!(
        home.shell(
            "app",
            "paddock exec --secret-env S=../secret -- sh -c 'echo \"[$S]\"'"
        )
        .ok(),
        "[made-up]"
    );
}

#[test]
fn no_refusal_advises_granting_credentials() {
    let home = Home::with_project();
    let refusal = |path: &str| {
        home.write(path, "");
        home.call(
            "read_text_file",
            json!({ "path": format!("../{path}") }),
            &[],
        )
        .rows()[0]
            .to_string()
    };
    for path in [".ssh/id_ed25519", ".netrc", ".config/notes", ".gemini/a/b"] {
        assert!(!refusal(path).contains("--read"), "{path}");
    }
    assert_has!(refusal("notes/a"), "--read");
}

#[test]
fn too_many_hidden_files_are_named_as_the_cause() {
    let home = Home::with_repository();
    for number in 0..3100 {
        home.write(format!("app/modules/{number}.map"), "");
    }
    assert_has!(
        home.shell("app", "paddock exec --hide '*.map' -- true")
            .stderr,
        "3100 files are hidden",
        "app/modules"
    );
}

#[test]
fn a_signal_during_set_up_ends_it_and_leaves_no_agent() {
    let home = Home::with_repository();
    home.configure("agents.setup = true\n[[plugins.roles.role]]\nsetup = [['sh', '-c', 'echo begun; exec sleep 1000']]");
    let mut run = home
        .command(&["agent", "run", "--repo", "app", "a", "--", "true"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut said = BufReader::new(run.stderr.take().unwrap());
    assert!(said.by_ref().lines().any(|line| line.unwrap() == "begun"));
    kill_process(Pid::from_child(&run), Signal::INT).unwrap();
    // The end of the pipe comes only when the set-up command has gone too.
    said.read_to_end(&mut Vec::new()).unwrap();
    assert_eq!(
        (run.wait().unwrap().code(), home.traces()),
        (Some(130), vec![])
    );
}

#[test]
fn a_kill_as_the_sandbox_starts_leaves_nothing_running() {
    let home = Home::with_project();
    for step in 0..60 {
        let mut command = home.command(&["exec", "--", "sleep", "1000"]);
        let mut run = command
            .current_dir(home.path("app"))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let has_bubblewrap = || {
            let children =
                fs::read_to_string(format!("/proc/{0}/task/{0}/children", run.id())).unwrap();
            let mut names = children
                .split_whitespace()
                .map(|child| fs::read_to_string(format!("/proc/{child}/comm")));
            names.any(|name| name.is_ok_and(|name| name == "bwrap\n"))
        };
        let started = std::time::Instant::now();
        while !has_bubblewrap() {
            assert!(
                started.elapsed() < Duration::from_secs(300),
                "no sandbox was started"
            );
            thread::sleep(Duration::from_micros(100));
        }
        thread::sleep(Duration::from_micros(step * step * 5));
        run.kill().unwrap();
        run.wait().unwrap();
        let mut output = run.stdout.take().unwrap();
        let reader = thread::spawn(move || output.read_to_end(&mut Vec::new()));
        wait_until(|| reader.is_finished());
    }
}
