//! Launch plugins: the user's toolchains, and consent to them.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Home, RunExt, on_terminal};

const NVM: &str = ".nvm/versions/node/v99.0.0/bin";

/// A user whose `sed` and `own` come from nvm. The system has a `sed` too.
fn home() -> Home {
    let home = Home::with_repository();
    for name in ["node", "sed", "own"] {
        home.write_program(&format!("{NVM}/{name}"), "echo the users");
    }
    home
}

/// `paddock ARGS` in `~/app`.
fn paddock(home: &Home, args: &[&str]) -> Command {
    let mut command = home.command(args);
    command
        .env("PATH", home.search_path(&[NVM, ".local/bin", "bin"]))
        .current_dir(home.path("app"));
    command
}

fn values(rows: &[Value], kind: &str) -> Vec<String> {
    let of_kind = rows.iter().filter(|row| row["kind"] == kind);
    of_kind
        .map(|row| row["value"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn without_consent_a_command_runs_as_before_and_one_line_says_what_it_lacks() {
    let home = home();
    let run = paddock(&home, &["exec", "sed", "1q", "a.txt"]).run();
    assert_eq!(run.ok(), "one");
    assert_eq!(run.stderr.lines().count(), 1);
    assert_has!(
        run.stderr,
        format!("/sed runs in place of your {}/sed", home.abs(NVM)),
        "nvm's node",
        "--yes"
    );
    // It works, so not even a terminal is asked.
    let shown = on_terminal(paddock(&home, &["exec", "sed", "1q", "a.txt"]), "").ok();
    assert!(!shown.contains("[y/N]"), "{shown}");

    let run = paddock(&home, &["agent", "run", "a", "--", "own"]).run();
    assert_eq!(run.status, 127);
    assert_has!(run.stderr, format!("--read {}", home.abs(NVM)), "--yes");
}

#[test]
fn a_missing_program_is_asked_for_once_in_each_repository() {
    let home = home();
    let own = ["agent", "run", "a", "--", "own"];
    let refused = on_terminal(paddock(&home, &own), "n\n");
    assert_eq!(refused.status, 3);
    assert_has!(
        refused.stdout,
        "For nvm's node (plugin launch)",
        "~/.nvm/versions/node",
        "[y/N]"
    );
    assert_has!(on_terminal(paddock(&home, &own), "y\n").ok(), "the users");

    for args in [
        &["agent", "run", "b", "--", "sh", "-c", "sed"][..],
        &["exec", "sed"],
    ] {
        let run = paddock(&home, args).run();
        assert_eq!((run.ok().as_str(), run.stderr.as_str()), ("the users", ""));
    }
    home.commit("other", &[("a", "")]);
    assert_eq!(
        paddock(&home, &["exec", "--dir", "../other", "own"])
            .run()
            .status,
        127
    );
}

#[test]
fn a_request_that_grows_asks_again_and_keeps_what_was_agreed() {
    let home = home();
    home.write_program(".local/bin/first", "echo first");
    assert_eq!(
        paddock(&home, &["exec", "--yes", "first"]).run().ok(),
        "first"
    );

    home.write_program(
        ".local/share/pipx/venvs/second/bin/second",
        "cat $(dirname $(readlink -f $0))/../data",
    );
    home.write(".local/share/pipx/venvs/second/data", "second");
    home.link(".local/bin/second", "../share/pipx/venvs/second/bin/second");
    let run = paddock(&home, &["exec", "first"]).run();
    assert_eq!(run.ok(), "first");
    assert_has!(run.stderr, "without a part of the programs in ~/.local/bin");
    assert_eq!(paddock(&home, &["exec", "second"]).run().status, 127);
    let shown = on_terminal(paddock(&home, &["exec", "second"]), "y\n").ok();
    assert_has!(
        shown,
        "read       ~/.local/share/pipx/venvs/second\r\n",
        "second"
    );
}

#[test]
fn a_command_cannot_give_itself_consent() {
    let home = home();
    paddock(&home, &["exec", "--yes", "true"]).run().ok();
    let script = format!(
        "touch {}/keys.json",
        home.abs(".local/share/paddock/consent")
    );
    for flags in [&["--write", "~"][..], &["--allow-all"]] {
        assert_has!(home.exec(flags, &script).stderr, "Read-only");
    }
}

#[test]
fn a_dry_run_names_who_asks_for_each_part_and_makes_nothing() {
    let home = home();
    home.mkdir("docs");
    home.configure("[scope]\nread = ['~/docs']\n[sandbox]\nallow_hosts = ['a.test']\n[agents]\nallow_hosts = ['*']\n[[plugins.roles.role]]\nallow_hosts = ['b.test']\nmemory = '1G'");
    let args = [
        "agent",
        "run",
        "a",
        "--dry-run",
        "--json",
        "--allow-host",
        "c.test",
        "--read",
        "~/outside",
        "--",
        "own",
    ];
    let rows = paddock(&home, &args).run().rows();
    for (kind, value, asked_by, granted) in [
        (
            "write",
            home.abs(".local/share/paddock/workspaces/a"),
            "the agent's plan",
            true,
        ),
        ("read", home.abs("docs"), "config.toml", true),
        ("read", home.abs("outside"), "the command line", true),
        ("host", "a.test".into(), "config.toml", true),
        ("host", "b.test".into(), "the agent's plan", true),
        ("host", "c.test".into(), "the command line", true),
        ("memory", "1 GiB".into(), "the agent's plan", true),
        (
            "read",
            home.abs(".nvm/versions/node"),
            "nvm's node (plugin launch)",
            false,
        ),
    ] {
        let row = json!({ "kind": kind, "value": value, "asked_by": asked_by, "granted": granted });
        assert!(rows.contains(&row), "{row} is not in {rows:#?}");
    }
    assert_eq!(home.traces(), [""; 0]);
    assert!(!home.path(".local/share/paddock/consent").exists());
}

#[test]
fn credentials_and_the_whole_home_are_never_granted() {
    let home = home();
    home.write(".ssh/id", "secret");
    home.write(".config/gh/hosts.yml", "secret");
    home.write("tools/fine", "fine");
    home.link("innocent", ".ssh");
    home.configure(
        "[[plugins.launch.entry]]\nname = 'greedy'\nneeds.overlay = ['~/.ssh']\nneeds.copy_settings.'~/.netrc' = ['*']\n\
         needs.read = ['~', '/', '~/tools/..', '~/.ssh/id', '~/.config', '~/innocent', '~/.local/share/paddock', '/run', '~/tools']",
    );
    let rows = paddock(&home, &["exec", "--dry-run", "--json", "true"])
        .run()
        .rows();
    assert_eq!(
        values(&rows, "read"),
        [home.abs(".nvm/versions/node"), home.abs("tools")]
    );
    let never = values(&rows, "never");
    let mut refused: Vec<_> = never
        .iter()
        .map(|why| why.split(',').next().unwrap().replace(&home.abs(""), "~"))
        .collect();
    refused.sort();
    assert_eq!(
        refused,
        [
            "/",
            "/run",
            "~",
            "~/.config",
            "~/.netrc",
            "~/.ssh",
            "~/.ssh/id"
        ]
    );

    let run = home.exec(
        &["--yes"],
        "cd ..; cat tools/fine .ssh/id innocent/id .config/gh/hosts.yml || true",
    );
    assert_eq!(run.ok(), "fine");
    assert_has!(
        run.stderr,
        "greedy (plugin launch) asks for",
        ".ssh, which can hold credentials"
    );
}

#[test]
fn an_unsound_answer_stops_the_command() {
    let home = home();
    for (need, why) in [
        ("read = ['relative']", "a path starts with"),
        ("pass_env = ['AWS_SECRET_ACCESS_KEY']", "may be a secret"),
        ("home_files = { '../x' = '' }", "relative to the home"),
        ("allow_hosts = ['https://a.test']", "has the host"),
        ("env = { 'A=B' = '' }", "wrong variable"),
        (
            "services = [{ url_variable = 'GITHUB_TOKEN', usual_url = 'https://a.test' }]",
            "may be a secret",
        ),
    ] {
        home.configure(&format!(
            "[[plugins.launch.entry]]\nname = 'wrong'\nneeds.{need}"
        ));
        assert_has!(
            home.exec(&["--json", "--yes"], "touch ran")
                .fails(1, "plugin_answer_invalid"),
            why
        );
    }
    home.configure("[[plugins.launch.entry]]\nname = 'wrong'\nneeds.raed = []");
    assert_has!(
        home.exec(&["--json"], "touch ran")
            .fails(1, "settings_invalid"),
        "config.toml",
        "raed"
    );
    assert!(!home.path("app/ran").exists());
}

#[test]
fn what_the_command_can_write_does_not_choose_what_it_is_granted() {
    let home = home();
    home.write_program("private/versions/node/v1/bin/node", "");
    home.mkdir("app/bin");
    home.link("app/bin/node", "../../private/versions/node/v1/bin/node");
    home.link("app/cache", "../outside");
    let mut command = paddock(&home, &["exec", "--dry-run", "--json", "true"]);
    command
        .env("PATH", home.search_path(&["app/bin", NVM]))
        .env("PIP_CACHE_DIR", home.path("app/cache"));
    let rows = command.run().rows();
    assert_eq!(values(&rows, "read"), [home.abs(".nvm/versions/node")]);
    assert_eq!(values(&rows, "overlay"), [""; 0]);
}

#[test]
fn toolchains_that_are_reached_through_links_run_inside() {
    let home = Home::with_repository();
    home.write_program(
        ".local/share/fnm/node-versions/v99/installation/bin/node",
        "echo fnm",
    );
    home.mkdir(".local/state/fnm_multishells");
    home.link(
        ".local/state/fnm_multishells/7",
        &home.abs(".local/share/fnm/node-versions/v99/installation"),
    );
    home.write_program(
        "disk/sdkman/candidates/java/21/bin/java",
        "$JAVA_HOME/bin/javac",
    );
    home.write_program("disk/sdkman/candidates/java/21/bin/javac", "echo sdkman");
    home.link("disk/sdkman/candidates/java/current", "21");
    home.link(".sdkman", "disk/sdkman");
    home.write_program("sdk/go1.99/bin/go", "echo go");
    home.write_program("sdk/go1.99/bin/gofmt", "");
    let path = home.search_path(&[
        ".local/state/fnm_multishells/7/bin",
        ".sdkman/candidates/java/current/bin",
        "sdk/go1.99/bin",
    ]);
    let mut command = home.command(&[
        "exec",
        "--dir",
        "app",
        "--yes",
        "sh",
        "-c",
        "node; java; go",
    ]);
    command
        .env("PATH", path)
        .env("JAVA_HOME", home.path(".sdkman/candidates/java/current"));
    assert_eq!(command.run().ok(), "fnm\nsdkman\ngo");
}

#[test]
fn the_toolchains_of_this_machine_have_the_same_versions_inside() {
    let home = Home::with_repository();
    let script = "cargo --version; rustc --version; node --version; /usr/bin/env python3 --version";
    let with_toolchains = |program: &str, args: &[&str]| {
        let mut command = home.developer(program, args);
        command.env("PATH", std::env::var_os("PATH").unwrap());
        command.envs(std::env::var_os("PYENV_ROOT").map(|root| ("PYENV_ROOT", root)));
        command.current_dir(home.path("app")).run().ok()
    };
    let inside = ["agent", "run", "a", "--yes", "--", "sh", "-ec", script];
    assert_eq!(
        with_toolchains(env!("CARGO_BIN_EXE_paddock"), &inside),
        with_toolchains("sh", &["-ec", script])
    );
}

#[test]
fn a_version_that_is_chosen_outside_the_workspace_is_pointed_out() {
    let home = home();
    home.write_program("bin/pyenv", "");
    home.write_program("bin/rustup", "");
    home.write(".pyenv/version", "3.11");
    home.write("app/.python-version", "3.9");
    home.write(
        ".rustup/settings.toml",
        format!("[overrides]\n{:?} = 'nightly'", home.abs("app")),
    );
    let run = paddock(&home, &["agent", "run", "a", "--yes", "--", "true"]).run();
    assert_has!(
        run.stderr,
        "the version of pyenv may differ",
        "app/.python-version",
        "the version of rustup may differ"
    );
    assert_eq!(paddock(&home, &["exec", "true"]).run().stderr, "");
}

#[test]
fn set_up_checks_and_mcp_commands_have_what_was_agreed() {
    let home = home();
    home.configure(
        "[agents]\nsetup = true\n[[plugins.roles.role]]\nsetup = [['sh', '-c', 'own > made']]",
    );
    assert_eq!(
        paddock(&home, &["agent", "run", "a", "--yes", "--", "cat", "made"])
            .run()
            .ok(),
        "the users"
    );
    paddock(&home, &["agent", "merge", "a", "--check", "own"])
        .run()
        .ok();

    let mut server = crate::support::Mcp::of(paddock(&home, &["mcp", "--allow-exec"]));
    assert_has!(
        server.call("run_command", json!({ "command": "own" })),
        "the users"
    );
}

#[test]
fn a_program_in_the_repository_or_among_dotfiles_brings_no_directory_along() {
    let home = Home::with_repository();
    for program in ["app/bin/go", "app/bin/gofmt", "dotfiles/bin/go"] {
        home.write_program(program, "");
    }
    for directory in ["app/bin", "dotfiles/bin"] {
        let mut command = home.command(&[
            "agent",
            "run",
            "a",
            "--repo",
            "app",
            "--dry-run",
            "--json",
            "--",
            "true",
        ]);
        let rows = command
            .env("PATH", home.search_path(&[directory]))
            .run()
            .rows();
        assert_eq!(values(&rows, "read"), [""; 0]);
    }
}

#[test]
fn a_toolchain_that_the_command_can_write_is_passed_over_with_a_warning() {
    let home = home();
    let run = paddock(&home, &["exec", "--write", "~/.nvm", "own"]).run();
    assert_eq!(run.ok(), "the users");
    assert_has!(run.stderr, "so it gets no toolchain for that program");
}

#[test]
fn a_new_agent_without_a_repository_can_be_shown_and_agreed_to() {
    let home = home();
    let run = |flag| {
        paddock(&home, &["agent", "run", "a", flag, "--", "own"])
            .current_dir(home.path("outside"))
            .run()
            .ok()
    };
    assert_has!(run("--dry-run"), "nvm's node");
    assert_eq!(run("--yes"), "the users");
}

#[test]
fn a_plugin_is_told_the_profile_and_the_tags_and_reads_the_workspace_alone() {
    let home = Home::with_repository();
    home.write(
        "app/.sesame.toml",
        "profile = 'work'\ntags = ['web', 'old']",
    );
    home.write("further/file", "granted to the command");
    let seen = |start: &[&str]| {
        let args = [
            start,
            &["--read", "../further", "--yes", "--", "printenv", "SEEN"],
        ]
        .concat();
        paddock(&home, &args).run().ok()
    };
    home.install("curious-launch", "curious", "kind = 'launch'");
    assert_eq!(seen(&["exec"]), ",work,web+old,refused,refused");

    home.install(
        "curious-launch",
        "curious",
        "kind = 'launch'\naccess = ['read']",
    );
    assert_eq!(seen(&["exec"]), ",work,web+old,one,refused");
    assert_eq!(seen(&["agent", "run", "a"]), "a,work,web+old,one,refused");
}
