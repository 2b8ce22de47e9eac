//! What works in a plain `git worktree` works in an agent's workspace, or Paddock says why not.

use crate::support::{GIT_MODES, Home};

fn merge(home: &Home) -> crate::support::Run {
    home.run(&["agent", "merge", "--json", "a"])
}

#[test]
fn a_running_agent_sees_the_users_new_commits() {
    for (mode, take_in) in [
        ("git-worktree", "git rebase -q main"),
        ("clone", "git pull -q --rebase origin main"),
    ] {
        let home = Home::with_repository();
        home.create("a", &["--mode", mode]);
        let wait = format!(
            "for try in $(seq 600); do {take_in} || true; test ! -e new || exit 0; sleep 0.1; done; exit 1"
        );
        let session = home.pause(&["agent", "run", "a"], "", &wait);
        home.commit("app", &[("new", "")]);
        session.resume().ok();
    }
}

#[test]
fn the_user_can_finish_the_agents_merge_from_outside() {
    let home = Home::with_repository();
    let workspace = home.create("a", &[]);
    home.commit("app", &[("a.txt", "user")]);
    home.as_agent(
        "a",
        "echo agent > a.txt; git commit -qam agent; ! git merge main",
    )
    .ok();
    home.shell(
        &workspace,
        "echo both > a.txt; git commit -qam both; git merge-base --is-ancestor main HEAD",
    )
    .ok();
    assert_eq!(merge(&home).json()["method"], "fast_forward");
}

#[test]
fn the_index_outside_catches_up_once_an_editor_lets_go_of_it() {
    let home = Home::with_repository();
    let workspace = home.create("a", &[]);
    let script = "lock=~/app/.git/worktrees/a/index.lock; paddock exec --agent a true; touch $lock
        (until git cat-file -e HEAD:b 2>/dev/null; do sleep 0.05; done; rm $lock) &
        paddock exec --agent a -- sh -c 'touch b; git add b; git commit -qm b'; wait; git status --short";
    assert_eq!(home.shell(&workspace, script).ok(), "");
}

#[test]
fn a_linked_hook_finds_its_neighbours_and_gitpython_finds_the_branches() {
    let home = Home::with_repository();
    home.write_program(
        "app/scripts/pre-commit",
        ". $(dirname $(readlink -f $0))/lib.sh",
    );
    home.commit("app", &[("scripts/lib.sh", "echo hook ran")]);
    home.shell(
        "app",
        "ln -s ../../scripts/pre-commit .git/hooks; git pack-refs --all",
    )
    .ok();
    home.create("a", &[]);
    let run = home.as_agent("a", "git commit -q --allow-empty -m b; /usr/bin/python3 -c 'import git; print(*git.Repo().heads)'");
    assert_eq!(
        (run.ok().as_str(), run.stderr.as_str()),
        ("main paddock/a/work", "hook ran\n")
    );
}

#[test]
fn work_on_top_of_a_shallow_fetch_comes_out() {
    let home = Home::with_repository();
    home.shell(
        "",
        "git clone -q app up; cd up; for n in 1 2 3; do git commit -q --allow-empty -m $n; done",
    )
    .ok();
    home.git(
        "app",
        &[
            "remote",
            "add",
            "origin",
            &format!("file://{}", home.abs("up")),
        ],
    );
    home.create("a", &[]);
    let inside = |script: &str| {
        home.run(&[
            "exec", "--agent", "a", "--read", "up", "--", "sh", "-ec", script,
        ])
    };
    assert_eq!(
        inside("git fetch -q --depth 1 origin main; touch b; git add b; git commit -qm b").stderr,
        ""
    );
    assert_eq!(
        home.git("app", &["log", "-1", "--format=%s", "paddock/a/work"]),
        "b"
    );

    let run = inside("git switch -qc theirs origin/main; touch c; git add c; git commit -qm c");
    assert_has!(run.stderr, "git fetch --unshallow");
    assert_eq!(inside("git fetch -q --unshallow origin").stderr, "");
    assert_eq!(
        home.git("app", &["rev-list", "--count", "paddock/a/theirs"]),
        "5"
    );
}

#[test]
fn a_fetched_tag_is_no_work() {
    let home = Home::with_repository();
    home.shell("", "git clone -q app up; cd up; git commit -q --allow-empty -m newer; git tag -am release v1; git -C ../app remote add origin ~/up").ok();
    home.create("a", &[]);
    home.run(&[
        "exec", "--agent", "a", "--read", "up", "--", "git", "fetch", "-q",
    ])
    .ok();
    home.run(&["agent", "remove", "a"]).ok();
}

#[test]
fn what_is_in_the_way_of_an_agent_is_named_with_advice_that_works() {
    let home = Home::with_repository();
    home.git("app", &["switch", "--quiet", "--create", "paddock"]);
    let message = home.try_create("a", &[]).fails(1, "git_failed");
    home.shell("app", message.split('`').nth(1).unwrap()).ok();

    let workspace = home.create("a", &[]);
    home.as_agent("a", "touch b; git add b; git commit -qm b")
        .ok();
    let warning = home.shell(&workspace, "paddock agent create other").stderr;
    let flag = &warning[warning.find("--rev").unwrap()..];
    home.shell(
        &workspace,
        &format!("test -e \"$(paddock agent create third {flag})\"/b"),
    )
    .ok();
}

#[test]
fn a_checkout_is_not_adopted_under_a_running_agent() {
    let home = Home::with_repository();
    home.git(
        "app",
        &["remote", "add", "origin", "https://github.com/acme/app"],
    );
    home.create("a", &[]);
    home.create("gone", &[]);
    home.run(&["agent", "remove", "gone"]).ok();
    let session = home.pause(
        &["agent", "run", "a"],
        "",
        "git commit -q --allow-empty -m b",
    );
    home.run(&["adopt", "--json", "app"])
        .fails(3, "agent_in_use");
    session.resume().ok();
    home.run(&["adopt", "app"]).ok();
    home.run(&["agent", "restore", "gone"]).ok();
    home.as_agent("gone", "git status").ok();
}

#[test]
fn with_git_crypt_secrets_stay_encrypted_and_none_lands_in_the_clear() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.shell("app", "git-crypt init").ok();
        home.commit(
            "app",
            &[
                (".gitattributes", "*.key filter=git-crypt diff=git-crypt\n"),
                ("old.key", "secret"),
            ],
        );
        let workspace = home.create("a", &["--mode", mode]);
        home.as_agent("a", "grep -q GITCRYPT old.key; echo more >> a.txt; git commit -qam more; echo secret > new.key").ok();
        assert_eq!(home.git(&workspace, &["status", "--short"]), "?? new.key");
        assert_has!(
            merge(&home).fails(3, "merge_blocked"),
            "new.key, which git-crypt"
        );
        home.as_agent("a", "rm new.key").ok();
        assert_eq!(merge(&home).json()["removed"], true);
        assert_eq!(
            home.shell("app", "git status --short; cat old.key").ok(),
            "secret"
        );
    }
}

#[test]
fn with_git_annex_ordinary_files_can_be_merged() {
    let home = Home::with_repository();
    home.shell(
        "app",
        "git annex init -q; echo data > big; git annex add -q big; git commit -qm big",
    )
    .ok();
    home.create("a", &[]);
    home.as_agent("a", "echo more >> a.txt; git commit -qam more; touch b")
        .ok();
    assert_eq!(merge(&home).json()["removed"], true);
    assert_eq!(
        home.shell("app", "git status --short; cat big b").ok(),
        "data"
    );
}

#[test]
fn an_update_does_what_a_pull_would() {
    let home = Home::with_remote("acme/app", &[("a", "")]);
    home.commit("lib", &[("l", "")]);
    home.shell(
        "remotes/acme/app.git",
        "git submodule -q add ~/lib; git commit -qm lib",
    )
    .ok();
    let checkout = home.run(&["clone", "acme/app"]).ok();
    home.commit(&format!("{checkout}/lib"), &[("fix", "")]);
    home.commit("remotes/acme/app.git", &[("newer", "")]);
    assert_has!(
        home.run(&["clone", "--update", "acme/app"]).stderr,
        "has commits of yours"
    );
    home.shell(&checkout, "test -e newer -a -e lib/fix").ok();

    home.git(
        "remotes/acme/app.git",
        &["branch", "--move", "main", "trunk"],
    );
    assert_has!(
        home.run(&["clone", "--update", "acme/app"]).stderr,
        "renamed or deleted"
    );
}

#[test]
fn a_checkout_whose_rebase_has_put_changes_aside_is_not_removed() {
    let home = Home::with_remote("acme/app", &[("a", "")]);
    let checkout = home.run(&["clone", "acme/app"]).ok();
    home.shell(&checkout, "echo work > a; GIT_SEQUENCE_EDITOR='sed -i 1s/pick/edit/' git rebase -qi --autostash --root").ok();
    assert_has!(
        home.run(&["remove", "--json", "acme/app"])
            .fails(3, "checkout_has_work"),
        "put aside"
    );
}
