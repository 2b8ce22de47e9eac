//! `--hide` and `scope.hide`, for tools, plugins, commands and agents.

use std::{fs, path::Path, process::Stdio};

use paddock_agents::Sandbox;
use paddock_fs::Scope;
use serde_json::json;

use crate::support::{GIT_MODES, Home, Mcp, which_succeed};

const SECRET: &str = "sesame-4711";
const HIDE: [&str; 4] = [
    "--hide=.env*",
    "--hide=!.env.example",
    "--hide=/conf/*.key",
    "--hide=vault/",
];

fn add_secrets(home: &Home, top: &str) {
    for file in [".env", "sub/.env.prod", "conf/a.key", "vault/deep/token"] {
        home.write(Path::new(top).join(file), SECRET);
    }
}

fn home_with_secrets() -> Home {
    let home = Home::with_repository();
    add_secrets(&home, "app");
    home.write("app/.env.example", "example");
    home.write("app/other/b.key", "open");
    home.link("app/link", ".env");
    home.link("app/door", "vault");
    home
}

#[test]
fn a_tool_gets_at_a_hidden_file_by_no_route() {
    let home = home_with_secrets();
    let calls = [
        ("read_text_file", json!({ "path": ".env" })),
        ("read_text_file", json!({ "path": "link" })),
        ("read_text_file", json!({ "path": "door/deep/token" })),
        ("get_file_info", json!({ "path": "sub/../sub/.env.prod" })),
        ("list_directory", json!({ "path": "vault" })),
        ("write_file", json!({ "path": "link", "content": "" })),
        ("write_file", json!({ "path": ".ENV.new", "content": "" })),
        ("create_directory", json!({ "path": "other/vault" })),
        (
            "move_file",
            json!({ "source": ".env", "destination": "open" }),
        ),
        (
            "move_file",
            json!({ "source": "conf", "destination": "moved" }),
        ),
        ("delete_path", json!({ "path": "sub", "recursive": true })),
    ];
    for (tool, arguments) in &calls {
        home.call(tool, arguments.clone(), &HIDE)
            .fails(3, "workspace_path_protected");
    }
    let search = json!({ "pattern": "sesame|example|open", "include_gitignored": true });
    let found = home.call("grep", search.clone(), &HIDE).text();
    assert_has!(found, ".env.example", "other/b.key");
    assert!(!found.contains(SECRET), "{found}");
    assert_has!(home.call("grep", search, &[]).text(), SECRET);

    for (tool, arguments) in calls {
        home.call(tool, arguments, &[]).ok();
    }
    let arrive = json!({ "source": "moved", "destination": "conf" });
    home.call("move_file", arrive.clone(), &HIDE)
        .fails(3, "workspace_path_protected");
    home.call("move_file", arrive, &[]).ok();
}

#[test]
fn the_settings_hide_over_mcp_and_no_flag_takes_that_back() {
    let home = home_with_secrets();
    home.configure("scope.hide = ['.env']");
    let mut mcp = Mcp::start(&home, &[&home.abs("app"), "--allow-exec", "--hide=!.env"]);
    let read = mcp.ask("read_text_file", json!({ "path": ".env" }));
    assert_has!(read, "workspace_path_protected");
    let run = mcp.ask(
        "run_command",
        json!({ "command": "cat .env; cat conf/a.key" }),
    );
    assert_eq!(run["result"]["structuredContent"]["stdout"], SECRET);
}

#[test]
fn a_plugin_reads_all_but_the_hidden_files_through_wasi() {
    let home = Home::with_unruly_tool("'read', 'wasi-filesystem'");
    home.write("app/sub/.env", SECRET);
    let read = |path| {
        home.call(
            "misbehave",
            json!({ "how": "std-read", "path": path }),
            &HIDE,
        )
    };
    read("a.txt").ok();
    assert_has!(read("sub/.env").fails(1, "io_failed"), "Permission denied");
}

#[test]
fn a_pattern_that_would_hide_nothing_is_refused() {
    let home = home_with_secrets();
    let absolute = home.abs("app/.env");
    let list = |flags: &[&str]| home.call("list_directory", json!({ "path": "." }), flags);
    for pattern in [
        "",
        "#a",
        "./.env",
        "~/.env",
        "a\nb",
        "[a",
        "conf\\a.key",
        "*.{key,pem}",
        ".git",
        &absolute,
    ] {
        assert_has!(
            list(&["--hide", pattern]).fails(1, "glob_invalid"),
            "cannot hide"
        );
    }
    list(&["--hide", "\\#a"]).ok();
    home.configure("[scope]\nhide = ['.env',\n'../x']");
    assert_has!(list(&[]).fails(1, "settings_invalid"), "config.toml:3");
}

#[test]
fn one_file_is_hidden_by_its_path() {
    let home = home_with_secrets();
    let builder = Scope::builder(home.path("app")).hide_file(home.path("app/.env"));
    let scope = builder.open_ambient(home.runtime().config()).unwrap();
    assert!(scope.resolve_for_read("link").is_err());
    assert!(scope.resolve_for_read("sub/.env.prod").is_ok());

    let script = [
        "sh",
        "-c",
        "! cat .env && git add -A && git ls-files | grep -qx conf/a.key",
    ];
    let sandbox = Sandbox::new(home.runtime().config(), scope.project_root());
    let process = sandbox.spawn(&scope, &script, [(); 3].map(|()| Stdio::null()));
    assert_eq!(process.unwrap().wait().unwrap(), 0);
}

#[test]
fn a_command_gets_at_a_hidden_file_by_no_route() {
    let attempts = [
        "cat .env",
        "cat link",
        "cat door/deep/token",
        "grep -rs sesame . | grep -q .",
        "ln conf/a.key hard",
        "echo >>.env",
        "touch vault/new",
        "mv conf moved",
        "mv .env open",
        "rm -r sub",
    ];
    let script = format!("{}cat .env.example", which_succeed(&attempts));
    assert_eq!(home_with_secrets().exec(&HIDE, &script).ok(), "example");
    let allowed = home_with_secrets().exec(&[], &script).ok();
    assert_eq!(allowed, format!("{}\nexample", attempts.join("\n")));
}

#[test]
fn a_hidden_file_that_the_user_replaces_stops_the_command() {
    let home = home_with_secrets();
    let paused = home.pause(&["exec", "--dir=app", "--hide=.env"], "", "sleep 100");
    fs::rename(home.write("app/new", "newer"), home.path("app/.env")).unwrap();
    assert_has!(paused.resume().stderr, "was stopped", ".env");
    assert_eq!(home.read("app/.env"), "newer");
}

/// It leaves one commit, which has to hold only `a.txt` and `new`.
const USE_GIT: &str = "test -z \"$(git status --porcelain)\"
    echo more >>a.txt; git stash -q -u; git stash pop -q; git commit -qam work
    touch new; git add -A; git commit -q --amend --no-edit; git reset -q --hard
    git show --format= --name-only";

fn home_with_tracked_secrets() -> Home {
    let home = Home::with_repository();
    home.commit("app", &[(".env", "committed"), ("vault/old", "committed")]);
    add_secrets(&home, "app");
    home
}

#[test]
fn git_passes_over_hidden_files_in_the_users_checkout() {
    for flags in [&HIDE[..], &[&HIDE[..], &["--allow-all"]].concat()] {
        let home = home_with_tracked_secrets();
        let before = home.git("app", &["status", "--porcelain"]);
        let run = home.exec(flags, USE_GIT);
        assert_eq!(run.ok(), "a.txt\nnew");
        assert_has!(run.stderr, "git tracks the hidden .env, vault/old");
        assert_eq!(home.git("app", &["status", "--porcelain"]), before);
        assert_eq!(home.read("app/.env"), SECRET);
    }
}

#[test]
fn git_passes_over_hidden_files_in_a_sparse_checkout() {
    let home = Home::with_repository();
    home.commit("app", &[(".env", "committed"), ("far/away", "")]);
    home.git("app", &["sparse-checkout", "set", "near"]);
    home.write("app/.env", SECRET);
    assert_eq!(home.exec(&HIDE, USE_GIT).ok(), "a.txt\nnew");
    assert_eq!(home.git("app", &["diff", "--name-only"]), ".env");
    assert!(!home.path("app/far").exists());
}

#[test]
fn marks_last_until_the_last_command_ends_and_a_kill_is_healed() {
    let home = home_with_tracked_secrets();
    let changed = || home.git("app", &["diff", "--name-only"]);
    let paused = home.pause(&["exec", "--dir=app", "--hide=.env"], "", "");
    home.exec(&HIDE, "true").ok();
    assert_eq!(changed(), "");
    drop(paused);
    home.exec(&[], "true").ok();
    assert_eq!(changed(), ".env");
}

#[test]
fn an_agent_never_copies_reports_or_merges_a_hidden_file() {
    for mode in GIT_MODES {
        let home = home_with_tracked_secrets();
        home.configure(
            "scope.hide = ['.env*', '*.key', 'vault/']\n[[plugins.roles.role]]\ncopy = ['conf/']",
        );
        let workspace = home.create("a", &["--mode", mode, "--dirty"]);
        let copies = home.shell(&workspace, &format!("! grep -r {SECRET} ."));
        copies.ok();

        home.write(format!("{workspace}/conf/a.key"), SECRET);
        assert_eq!(home.run_agent("a", USE_GIT).ok(), "a.txt\nnew");
        let patch = home.run(&["agent", "diff", "a"]).ok();
        assert!(
            patch.contains("+more") && !patch.contains("a.key"),
            "{patch}"
        );
        assert_eq!(home.agents("work")[0]["lines_added"], 1);

        // The rebase has to update both kinds of cover.
        home.shell(
            "app",
            "echo newer | tee .env >vault/old; git commit -qam newer",
        )
        .ok();
        let merged = home.run(&["agent", "merge", "a"]);
        assert_has!(merged.ok(), "Removed");
        assert_eq!(
            home.git("app", &["diff", "--name-only", "HEAD~", "HEAD"]),
            "a.txt\nnew"
        );
        let (_, kept) = merged.stderr.trim_end().rsplit_once("kept in ").unwrap();
        assert_eq!(home.names(kept), ["conf"]);
        assert_eq!(home.read(format!("{kept}/conf/a.key")), SECRET);
    }
}

#[test]
fn a_run_leaves_its_hidden_files_out_of_the_checkpoint_and_of_undo() {
    let home = home_with_tracked_secrets();
    let workspace = home.create("a", &[]);
    home.write(format!("{workspace}/conf/a.key"), SECRET);
    let run = [
        &["agent", "run", "a"],
        &HIDE[..],
        &["--", "sh", "-c", "! cat .env && rm a.txt"],
    ];
    home.run(&run.concat()).ok();
    add_secrets(&home, &workspace);
    home.run(&["agent", "undo", "a"]).ok();
    assert_has!(home.read(format!("{workspace}/a.txt")), "one");
    for file in [".env", "conf/a.key", "sub/.env.prod"] {
        assert_eq!(home.read(format!("{workspace}/{file}")), SECRET);
    }
    let id = home.git(&workspace, &["hash-object", ".env"]);
    let is_stored = || {
        let find = format!("find .local/share/paddock/agents -name {}", &id[2..]);
        !home.shell("", &find).ok().is_empty()
    };
    assert!(!is_stored());

    // The patterns were that run's alone.
    assert_eq!(home.run_agent("a", "cat .env").ok(), SECRET);
    assert!(is_stored());
}
