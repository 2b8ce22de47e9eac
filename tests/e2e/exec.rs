//! Commands under real bubblewrap.

use std::{
    fs::{self, File, Permissions},
    net::TcpListener,
    os::unix::fs::PermissionsExt,
    process::Stdio,
};

use paddock_sandbox::{Access, Rule, Spec};
use serde_json::json;

use crate::support::{Home, Mcp, RunExt, assert_refused, wait_until, which_succeed};

#[test]
fn a_command_has_the_scope_and_the_system_and_nothing_else() {
    let prepare = || {
        let home = Home::with_project();
        home.write("shared/data", "data");
        home.link("app/out", "../outside");
        home
    };
    let confined = |home: &Home, script: &str| home.exec(&["--read", "shared"], script);
    let home = prepare();
    let shown = confined(&home, "pwd; cat ../shared/data; touch made /tmp/x ~/x").ok();
    assert_eq!(shown, format!("{}\ndata", home.abs("app")));
    assert_eq!(home.names("app"), ["a.txt", "made", "out"]);

    let attempts = [
        "cat out/secret",
        "cat ../.gitconfig",
        "touch ../shared/x",
        "touch ../beside",
        "findmnt -no VFS-OPTIONS -T /etc | grep ^rw",
        "findmnt -no VFS-OPTIONS -T /usr | grep ^rw",
        "grep 'CapEff.*[1-9a-f]$' /proc/self/status",
    ];
    assert_refused(prepare, "app", confined, &attempts);
    assert_eq!(
        home.exec(
            &["--read-only"],
            &which_succeed(&["touch x", "touch /tmp/x"])
        )
        .ok(),
        "touch /tmp/x"
    );
}

#[test]
#[ignore = "only root can read these files anyway"]
fn the_systems_secrets_are_hidden_from_roots_commands_and_tools() {
    let home = Home::with_project();
    let is_there = |secret: &&&str| std::path::Path::new(secret).is_file();
    let secrets: Vec<_> = paddock_common::SYSTEM_SECRETS
        .iter()
        .filter(is_there)
        .collect();
    assert!(secrets.contains(&&"/etc/shadow"));
    for secret in secrets {
        let read = format!("grep -q . {secret}");
        home.program("sh", &["-c", &read]).run().ok();
        for flags in [&[][..], &["--allow-all"]] {
            assert_eq!(home.exec(flags, &which_succeed(&[&read])).ok(), "");
        }
        let tool = home.call(
            "read_text_file",
            json!({ "path": secret }),
            &["--allow-all"],
        );
        assert_eq!(tool.status, 3);
    }
}

#[test]
fn allow_all_still_hides_credentials_and_protects_paddock() {
    let prepare = || {
        let home = Home::with_project();
        home.write(".ssh/id", "key");
        home.write(".netrc", "password");
        home.mkdir(".config/paddock");
        home.mkdir(".local/share/paddock");
        home
    };
    // The tests' homes are under `/tmp`, where the playground would cover them.
    let confined = |home: &Home, script: &str| home.exec(&["--allow-all", "--write", "~"], script);
    let attempts = [
        "cat ~/.ssh/id",
        "grep . ~/.netrc",
        "touch ~/.config/paddock/plugins.toml",
        "mv ~/.config ~/old",
        "touch ~/.local/share/paddock/x",
    ];
    assert_refused(prepare, "app", confined, &attempts);
    confined(&prepare(), "cat ~/.gitconfig; touch ~/outside/x").ok();
}

#[test]
fn nothing_runs_if_inherited_descriptors_cannot_be_closed() {
    let home = Home::with_project();
    let traced = |fault: &[&str]| {
        let paddock = [
            env!("CARGO_BIN_EXE_paddock"),
            "exec",
            "--json",
            "--dir",
            "app",
            "touch",
            "ran",
        ];
        let options = ["-f", "-o", "/dev/null", "-e", "trace=getdents64"];
        home.program("strace", &[&options, fault, &paddock].concat())
            .run()
    };
    traced(&["-e", "inject=getdents64:error=EIO"]).fails(1, "sandbox_unavailable");
    assert!(!home.path("app/ran").exists());
    traced(&[]).ok();
    assert!(home.path("app/ran").exists());
}

/// bubblewrap before 0.12 would make a mount point wherever a link in a granted directory leads.
#[test]
fn a_link_in_a_grant_never_leads_a_mount_out_of_the_sandbox() {
    let home = Home::with_project();
    home.mkdir("app/real/inner");
    home.link("app/link", &format!("/oldroot{}", home.abs("outside")));
    let run = |inner: &str| {
        let mut spec = Spec::new("/");
        spec.grant(home.path("app"), Access::Read);
        spec.set_rule(home.path(inner), Rule::Scratch);
        spec.spawn(&["true"], [Stdio::null(), Stdio::null(), Stdio::null()])?
            .wait()
    };
    assert!(run("app/link/inner").is_err());
    assert_eq!(home.names("outside"), ["secret"]);
    assert_eq!(run("app/real/inner"), Ok(0));
}

#[test]
fn status_and_input_pass_through_and_no_other_descriptor_does() {
    let home = Home::with_project();
    assert_eq!(
        home.command(&["exec", "--dir", "app", "cat"])
            .feed("in")
            .ok(),
        "in"
    );
    assert_eq!(
        [
            home.exec(&[], "exit 42").status,
            home.run(&["exec", "--dir", "app", "no-such-program"])
                .status
        ],
        [42, 127]
    );
    let script = "exec 7< outside; exec \"$0\" exec --dir app -- sh -c 'ls /proc/$$/fd; ls -l /proc/1/fd | grep -c outside; true'";
    assert_eq!(
        home.program("sh", &["-c", script, env!("CARGO_BIN_EXE_paddock")])
            .run()
            .ok(),
        "0\n1\n2\n0"
    );
}

#[test]
fn there_is_no_network_unless_it_is_granted() {
    let home = Home::with_project();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = format!(
        "bash -c ': < /dev/tcp/127.0.0.1/{}'",
        listener.local_addr().unwrap().port()
    );
    assert_eq!(
        [
            home.exec(&[], &connect).status,
            home.exec(&["--network"], &connect).status
        ],
        [1, 0]
    );
}

#[test]
fn processes_are_private_and_die_with_paddock() {
    let home = Home::with_project();
    assert_eq!(home.exec(&[], "echo /proc/[0-9]*").ok(), "/proc/1 /proc/2");
    let mut child = home
        .command(&[
            "exec",
            "--dir",
            "app",
            "sh",
            "-c",
            "setsid flock held sh -c 'touch started; sleep 600' & wait",
        ])
        .spawn()
        .unwrap();
    wait_until(|| home.path("app/started").exists());
    child.kill().unwrap();
    child.wait().unwrap();
    wait_until(|| {
        File::open(home.path("app/held"))
            .unwrap()
            .try_lock()
            .is_ok()
    });
}

#[test]
fn a_missing_or_blocked_bubblewrap_fails_and_doctor_says_so() {
    let home = Home::with_project();
    assert_has!(
        home.run(&["doctor"]).ok(),
        "ok      sandbox",
        "ok      plugin roles"
    );
    fs::set_permissions(
        home.write(
            "bin/bwrap",
            "#!/bin/sh\necho 'bwrap: No permissions' >&2; exit 1",
        ),
        Permissions::from_mode(0o755),
    )
    .unwrap();
    for (path, program) in [
        ("/nowhere".to_owned(), "/usr/bin/bwrap".to_owned()),
        (
            format!("{}:/usr/bin:/bin", home.abs("bin")),
            home.abs("bin/bwrap"),
        ),
    ] {
        let run = home
            .command(&["exec", "--json", "--dir", "app", "/usr/bin/touch", "ran"])
            .env("PATH", &path)
            .run();
        assert_has!(
            run.fails(1, "sandbox_unavailable"),
            "apt install bubblewrap"
        );
        let doctor = home.command(&["doctor"]).env("PATH", &path).run();
        assert_eq!(doctor.status, 1);
        assert_has!(
            doctor.stdout,
            "failed  sandbox",
            format!("profile bwrap {program} flags")
        );
    }
    assert!(!home.path("app/ran").exists());
}

#[test]
fn the_environment_is_clean_but_for_settings_secrets_and_identity() {
    let home = Home::with_repository();
    home.write(
        "app/.sesame.toml",
        "secret_prefix = 'MYAPP'\n[env]\nMODE = 'a b'\nLD_DEBUG_OUTPUT = 'x'",
    );
    home.write("key", "s3cret\r\n");
    home.write("work.inc", "[user]\nemail = work@example.test");
    home.git(
        ".",
        &[
            "config",
            "--global",
            "includeIf.gitdir:~/app/.path",
            "~/work.inc",
        ],
    );
    let script = "env | grep -v -e ^PATH= -e ^PWD= | sort; if grep -a s3cre[t] /proc/1/cmdline; then exit 9; fi";
    let run = home
        .command(&[
            "exec",
            "--dir",
            "app",
            "--secret",
            "api-key=key",
            "sh",
            "-ec",
            script,
        ])
        .env("LEAK", "x")
        .run();
    let expected = "GIT_AUTHOR_EMAIL=work@example.test GIT_AUTHOR_NAME=Dev GIT_COMMITTER_EMAIL=work@example.test GIT_COMMITTER_NAME=Dev \
        HOME=/run/home LANG=C.UTF-8 LD_DEBUG_OUTPUT=x MODE=a b MYAPP_API_KEY=s3cret";
    assert_eq!(run.ok().replace('\n', " "), expected);

    assert_eq!(
        home.exec(&["--env", "GIT_AUTHOR_NAME=Me"], "env | grep GIT_")
            .ok(),
        "GIT_AUTHOR_NAME=Me"
    );
    home.git(".", &["config", "--global", "--unset", "user.name"]);
    assert_eq!(home.exec(&[], "env | grep -c GIT_ || true").ok(), "0");
}

#[test]
fn in_a_plain_project_git_works_and_its_hooks_and_settings_are_out_of_reach() {
    let prepare = || {
        let home = Home::with_repository();
        home.commit("app/vendor/nested", &[]);
        home.write("app/deploy/keys/k", "");
        home.write("app/.husky/pre-push", "");
        home.git("app", &["config", "core.hooksPath", ".husky"]);
        home.configure("[scope]\nprotect = ['deploy/keys']");
        home
    };
    let attempts = [
        "git config core.fsmonitor x",
        "touch .git/hooks/pre-commit",
        "touch .husky/pre-push",
        "mv .git old",
        "touch vendor/nested/.git/config",
        "mv vendor elsewhere",
        "touch deploy/keys/k",
        "mv deploy elsewhere",
    ];
    assert_refused(
        prepare,
        "app",
        |home, script| home.exec(&[], script),
        &attempts,
    );

    let home = prepare();
    let run = home.exec(&[],
        "echo x >> a.txt; git commit -qam inside; git init -q own; git -C own config a.b c; echo ../own/.git > .git/commondir",
    );
    assert_has!(run.stderr, "commondir", "removed");
    assert_eq!(
        home.git("app", &["log", "-1", "--format=%s by %an"]),
        "inside by Dev"
    );
}

#[test]
fn an_agent_commits_and_cannot_touch_the_source_or_another_agent() {
    let home = Home::with_repository();
    let other = home.create("other", &[]);
    let source = home.abs("app");
    for mode in ["git-worktree", "clone"] {
        let path = home.create(mode, &["--mode", mode]);
        home.git("app", &["gc", "--quiet"]);
        let run = home.as_agent(
            mode,
            "echo x > new; git add new; git commit -qm inside; git status --short --ignored",
        );
        assert_eq!((run.ok(), &*run.stderr), (String::new(), ""));
        assert_eq!(home.git(&path, &["log", "-1", "--format=%s"]), "inside");
        let attempts = [
            &*format!("cat {source}/a.txt"),
            &format!("cat {other}/a.txt"),
            &format!("touch {source}/.git/hooks/pre-commit"),
            &format!("git --git-dir {source}/.git update-ref refs/heads/main HEAD"),
            &format!("git --git-dir {source}/.git update-ref -d refs/heads/paddock/other/work"),
            &format!("touch {source}/.git/worktrees/other/HEAD"),
            &format!("touch {source}/.git/objects/new"),
            &format!("cat {source}/.git/config | grep logallrefupdates"),
            "mv .git old",
        ];
        assert_eq!(home.as_agent(mode, &which_succeed(&attempts)).ok(), "");
    }
    home.git("app", &["fsck", "--no-dangling"]);
}

#[test]
fn a_worktrees_branch_survives_packing_from_either_side() {
    let home = Home::with_repository();
    home.git("app", &["switch", "--quiet", "--create", "fix"]);
    home.commit("app", &[("fix", "")]);
    home.create("a", &["--rev", "main"]);
    let script = "git commit -qm one --allow-empty; touch /tmp/waiting; until [ -e /tmp/packed ]; do sleep 0.01; done
        git cherry-pick fix; if git rev-parse -q --verify CHERRY_PICK_HEAD; then exit 9; fi; git pack-refs --all";
    let mut child = home
        .command(&["exec", "--agent", "a", "sh", "-ec", script])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    wait_until(|| {
        home.path(".local/share/paddock/playgrounds/a/waiting")
            .exists()
    });
    home.git("app", &["gc", "--quiet"]);
    home.write(".local/share/paddock/playgrounds/a/packed", "");
    assert!(child.wait().unwrap().success());
    assert_eq!(
        home.git("app", &["log", "--format=%s", "paddock/a/work"]),
        "work\none\nwork"
    );
}

#[test]
fn a_forged_git_file_opens_no_other_repository() {
    let home = Home::with_project();
    home.commit("private", &[]);
    home.git("private", &["worktree", "add", "--quiet", "../linked"]);
    home.write("app/.git", home.read("linked/.git"));
    assert_eq!(
        home.exec(&[], &which_succeed(&["ls ../private/.git"])).ok(),
        ""
    );
    home.run(&["exec", "--dir", "linked", "git", "status"]).ok();
}

#[test]
fn an_agents_tmp_is_the_one_that_its_tools_see() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", "echo kept > /tmp/note").ok();
    assert_eq!(
        home.call(
            "read_text_file",
            json!({ "path": "/tmp/note" }),
            &["--agent", "a"]
        )
        .text(),
        "kept\n"
    );
    home.create("b", &[]);
    home.call(
        "read_text_file",
        json!({ "path": "/tmp/note" }),
        &["--agent", "b"],
    )
    .fails(1, "workspace_path_nonexistent");
}

#[test]
fn an_ordinary_user_can_do_all_of_it() {
    let home = Home::with_own_cache();
    home.commit("app", &[("a", "")]);
    home.unprivileged(&[
        "agent",
        "run",
        "a",
        "--repo",
        "app",
        "--",
        "sh",
        "-ec",
        "touch b; git add b; git commit -qm x; mkdir -p d/e; chmod 0 d",
    ])
    .run()
    .ok();
    assert_has!(
        home.unprivileged(&["agent", "remove", "--force", "a"])
            .run()
            .ok(),
        "saved on the branch"
    );
}

#[test]
fn run_command_shares_tmp_caps_its_output_and_kills_the_whole_tree() {
    let home = Home::with_project();
    assert!(
        Mcp::start(&home, &["app"]).ask("run_command", json!({ "command": "true" }))["error"]
            .is_object()
    );
    let mut mcp = Mcp::start(&home, &["app", "--allow-exec"]);
    assert_eq!(
        mcp.call(
            "run_command",
            json!({ "command": "echo shared > /tmp/f; echo out; echo err >&2; exit 3" })
        ),
        "out\nerr\n[exit status 3]"
    );
    assert_eq!(
        mcp.call("read_text_file", json!({ "path": "/tmp/f" })),
        "shared\n"
    );

    let text = mcp.call("run_command", json!({ "command": "seq 1000000" }));
    assert!(
        text.len() < 66_000
            && text.starts_with("1\n2\n")
            && text.contains("[output cut")
            && text.ends_with("1000000\n[exit status 0]")
    );

    let text = mcp.call(
        "run_command",
        json!({ "command": "setsid flock held sleep 600 & sleep 600", "timeout_seconds": 2 }),
    );
    assert_has!(text, "time limit of 2s");
    assert!(
        File::open(home.path("app/held"))
            .unwrap()
            .try_lock()
            .is_ok()
    );
    assert_eq!(home.events("command_run").len(), 3);
}

#[test]
fn doctor_finds_a_mistake_in_a_plugins_settings() {
    let home = Home::new();
    home.configure("[[plugins.roles.role]]\nreadonly = true");
    let run = home.run(&["doctor"]);
    assert_eq!(run.status, 1);
    assert_has!(run.stdout, "did you mean `read_only`?");
}
