use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt},
    thread,
};

use serde_json::json;

use crate::support::{Home, RunExt};

#[test]
fn the_default_is_a_worktree_in_a_repository_and_a_directory_elsewhere() {
    let home = Home::with_repository();
    let row = home.try_create("a", &["--meta", "ticket=7"]).json();
    let path = home.abs(".local/share/paddock/workspaces/a");
    assert_eq!(
        json!([row["name"], row["path"], row["mode"], row["branch"]]),
        json!(["a", path, "git-worktree", "paddock/a/work"])
    );
    assert_eq!(row["metadata"], json!({ "ticket": "7", "workspace": path }));
    assert_eq!(
        home.git(&path, &["status", "--short", "--branch"]),
        "## paddock/a/work"
    );

    assert_eq!(
        home.run(&["agent", "create", "b", "--base", "mine"]).ok(),
        home.abs("mine/b")
    );
    assert_eq!(
        json!([
            home.agents("mode"),
            home.agents("state"),
            home.names("mine/b")
        ]),
        json!([["git-worktree", "directory"], ["ready", "ready"], []])
    );
    assert_eq!(home.events("agent_created").len(), 2);
}

#[test]
fn a_clone_shares_no_file_and_any_mode_starts_where_it_is_told() {
    let home = Home::with_repository();
    let first = home.git("app", &["rev-parse", "HEAD"]);
    home.commit("app", &[("a.txt", "second")]);
    for mode in ["git-worktree", "clone"] {
        let path = home.create(mode, &["--mode", mode, "--rev", "HEAD~", "--detach"]);
        assert_eq!(
            [
                home.git(&path, &["rev-parse", "HEAD"]),
                home.git(&path, &["status", "-sb"])
            ],
            [&*first, "## HEAD (no branch)"]
        );
    }
    let objects = home.path(".local/share/paddock/workspaces/clone/.git/objects");
    assert!(
        fs::metadata(objects.join(&first[..2]).join(&first[2..]))
            .unwrap()
            .nlink()
            == 1
            && !objects.join("info/alternates").exists()
    );
}

#[test]
fn a_git_mode_needs_a_repository_with_a_commit() {
    let home = Home::with_project();
    home.try_create("a", &["--mode", "clone"])
        .fails(1, "not_a_repository");
    home.git("app", &["init", "--quiet"]);
    assert_has!(
        home.try_create("a", &[]).fails(1, "revision_not_found"),
        "no commit yet"
    );
    assert_eq!(home.traces(), [""; 0]);
}

#[test]
fn names_get_places_of_their_own_and_an_existing_agent_is_returned_untouched() {
    let home = Home::with_repository();
    let mut paths = ["a/b", "a-b", "../..", "", "-x"]
        .map(|name| home.create(name, &[]))
        .to_vec();
    home.write(format!("{}/work", paths[0]), "mine");
    assert_eq!(
        home.read(format!("{}/work", home.create("a/b", &[]))),
        "mine"
    );
    assert!(paths[3].ends_with("/workspaces/agent"));
    paths.dedup();
    assert_eq!(
        (
            paths.len(),
            home.names(".local/share/paddock/workspaces").len()
        ),
        (5, 5)
    );

    home.try_create("a/b", &["--mode", "clone"])
        .fails(1, "agent_conflict");
    home.commit("other", &[]);
    home.run(&["agent", "create", "--json", "a/b", "--repo", "other"])
        .fails(1, "agent_conflict");
}

#[test]
fn thirty_two_processes_at_once_all_succeed() {
    let home = Home::with_repository();
    thread::scope(|threads| {
        for number in 0..36 {
            let home = &home;
            // Four names are asked for twice.
            threads.spawn(move || {
                assert_eq!(
                    home.read(format!(
                        "{}/a.txt",
                        home.create(&(number % 32).to_string(), &[])
                    )),
                    "one\ntwo\nthree\n"
                )
            });
        }
    });
    assert_eq!(
        (
            home.agents("name").len(),
            home.git("app", &["worktree", "list"]).lines().count()
        ),
        (32, 33)
    );
}

#[test]
fn the_users_git_habits_do_not_get_in_the_way() {
    let home = Home::with_repository();
    home.commit("library", &[]);
    home.git("app", &["submodule", "--quiet", "add", "../library"]);
    home.commit("app", &[]);
    for hook in [
        "post-checkout",
        "reference-transaction",
        "post-index-change",
    ] {
        fs::set_permissions(
            home.write(
                format!("hooks/{hook}"),
                "#!/bin/sh\ntouch ~/hook-ran; exit 1",
            ),
            Permissions::from_mode(0o755),
        )
        .unwrap();
    }
    for (key, value) in [
        ("core.hooksPath", "~/hooks"),
        ("commit.gpgSign", "true"),
        ("submodule.recurse", "true"),
        ("safe.bareRepository", "explicit"),
    ] {
        home.git(".", &["config", "--global", key, value]);
    }
    for mode in ["git-worktree", "clone"] {
        home.command(&["agent", "create", mode, "--repo", "app", "--mode", mode])
            .env("GIT_DIR", "/nowhere")
            .env("GIT_INDEX_FILE", "/nowhere")
            .run()
            .ok();
        home.as_agent(mode, "git commit --quiet --allow-empty --message work")
            .ok();
        home.run(&["agent", "remove", "--force", mode]).ok();
    }
    assert!(!home.path("hook-ran").exists());
}

#[test]
fn only_files_that_are_both_ignored_and_listed_are_copied() {
    let home = Home::with_repository();
    home.write(
        "app/.worktreeinclude",
        "\u{feff}# secrets\r\n*.local\r\n!not.local\r\nnotes\r\n",
    );
    for name in ["env.local", "deep/db.local", "not.local", "notes"] {
        home.write(format!("app/{name}"), name);
    }
    home.link("app/stolen.local", "../outside/secret");
    let path = home.create("a", &[]);
    assert_eq!(
        (
            home.names(&path).join(" "),
            home.read(format!("{path}/deep/db.local"))
        ),
        (
            ".git .gitignore a.txt deep env.local".into(),
            "deep/db.local".into()
        )
    );
}

#[test]
fn a_role_gives_the_plan_and_the_ceiling_bounds_it() {
    let home = Home::with_repository();
    let roles = "
        [[plugins.roles.role]]\nname = 'review-*'\nread_only = true\nmode = 'clone'
        [[plugins.roles.role]]\nmeta = { task = 'build*' }\nprotect = ['a.txt']\nenv = { CI = '1' }\nsetup = [['touch', 'ready.local']]
        [[plugins.roles.role]]\nname = 'online'\nnetwork = true
        [[plugins.roles.role]]\nname = 'broken'\nsetup = [['false']]";
    home.configure(roles);
    let planned = home.try_create("review-1", &["--dry-run"]).json();
    assert_eq!(
        json!([
            planned["plugin"],
            planned["mode"],
            planned["plan"]["writable"],
            home.traces()
        ]),
        json!(["roles", "clone", [], []])
    );
    home.try_create("review-1", &["--mode", "directory"])
        .fails(3, "agent_refused");
    assert_has!(
        home.try_create("online", &[])
            .fails(3, "agent_over_ceiling"),
        "agents.network"
    );
    assert_has!(
        home.try_create("a", &["--meta", "task=build"])
            .fails(3, "agent_over_ceiling"),
        "agents.setup"
    );

    home.configure(&format!(
        "[agents]\nsetup = true\nmax = 2\nmodes = ['git-worktree', 'clone']{roles}"
    ));
    home.try_create("broken", &[])
        .fails(1, "agent_setup_failed");
    assert_eq!(home.traces(), [""; 0]);
    assert_has!(
        home.try_create("a", &["--mode", "directory"])
            .fails(3, "agent_over_ceiling"),
        "agents.modes"
    );
    home.create("a", &["--meta", "task=build-docs"]);
    assert_eq!(
        home.as_agent(
            "a",
            "ls ready.local; echo $CI; if echo x > a.txt; then exit 9; fi"
        )
        .ok(),
        "ready.local\n1"
    );
    home.create("review-1", &[]);
    home.as_agent(
        "review-1",
        "git log; if touch x; then exit 9; fi; if git commit --allow-empty -m x; then exit 9; fi",
    )
    .ok();
    home.call(
        "write_file",
        json!({ "path": "a.txt", "content": "" }),
        &["--agent", "a"],
    )
    .fails(3, "workspace_path_protected");
    home.call(
        "write_file",
        json!({ "path": "x", "content": "" }),
        &["--agent", "review-1"],
    )
    .fails(3, "workspace_read_only");
    assert_has!(
        home.try_create("third", &[]).fails(3, "agent_over_ceiling"),
        "agents.max"
    );
}

#[test]
fn the_example_policy_takes_write_access_from_codeowners() {
    let home = Home::with_repository();
    home.commit(
        "app",
        &[
            ("CODEOWNERS", "/pay/ @pay\n/pay/keys/ @security\n"),
            ("pay/keys/k", ""),
            ("web/w", ""),
        ],
    );
    home.install_example("codeowners");
    home.create("a", &["--meta", "team=@pay"]);
    home.as_agent("a", "touch pay/new; git add pay; git commit -qm work; if touch web/new || touch pay/keys/k || touch top; then exit 9; fi").ok();
    assert_has!(
        home.try_create("b", &["--meta", "team=@nobody"])
            .fails(3, "agent_refused"),
        "team_owns_nothing"
    );
    assert_eq!(home.try_create("c", &[]).json()["plugin"], "roles");
}

#[test]
fn a_plan_is_checked_as_hostile_input() {
    let home = Home::with_repository();
    home.install(
        "unruly-provision",
        "unruly",
        "kind = 'provision'\naccess = ['read']",
    );
    for (name, status, reason) in [
        ("escape", 1, "plugin_answer_invalid"),
        ("branch", 1, "plugin_answer_invalid"),
        ("option", 1, "revision_not_found"),
        ("variable", 3, "env_name_invalid"),
        ("key", 1, "plugin_answer_invalid"),
        ("host", 1, "plugin_answer_invalid"),
        ("huge", 1, "plugin_result_too_large"),
        ("write", 3, "workspace_read_only"),
    ] {
        home.try_create(name, &[]).fails(status, reason);
    }
    assert_eq!(
        (home.traces(), home.git("app", &["status", "--short"])),
        (vec![], String::new())
    );
}

#[test]
fn what_a_deletion_by_hand_left_is_healed_and_no_work_is_lost() {
    let home = Home::with_repository();
    let path = home.create("a", &[]);
    home.commit(&path, &[("committed", "kept")]);
    fs::remove_dir_all(&path).unwrap();
    assert_eq!(home.agents("state"), ["missing"]);
    assert_eq!(
        home.read(format!("{}/committed", home.create("a", &[]))),
        "kept"
    );

    home.write(format!("{path}/draft"), "kept too");
    fs::remove_dir_all(home.path(".local/share/paddock/agents/a")).unwrap();
    assert_has!(home.try_create("a", &[]).stderr, "saved in");
    let saved = ".local/share/paddock/workspaces/.saved";
    assert_eq!(
        home.read(format!("{saved}/{}/draft", home.names(saved)[0])),
        "kept too"
    );

    home.write("mine/b/file", "not paddock's");
    home.try_create("b", &["--base", "mine"])
        .fails(3, "path_occupied");
}

#[test]
fn an_agent_follows_its_repository_when_that_is_adopted() {
    let home = Home::with_repository();
    home.git(
        "app",
        &["remote", "add", "origin", "https://github.com/mill/grain"],
    );
    home.create("a", &[]);
    home.run(&["adopt", "app"]).ok();
    home.as_agent("a", "git commit --quiet --allow-empty --message moved")
        .ok();
    assert_eq!(
        home.git(
            "root/dev/github.com/mill/grain",
            &["log", "-1", "--format=%s", "paddock/a/work"]
        ),
        "moved"
    );
}

#[test]
fn wide_letters_keep_the_columns_of_a_table_in_line() {
    let home = Home::with_project();
    for name in ["abcdef", "日本語"] {
        home.create(name, &[]);
    }
    assert_has!(
        home.run(&["agent", "list"]).ok(),
        "abcdef  ready",
        "日本語  ready"
    );
}
