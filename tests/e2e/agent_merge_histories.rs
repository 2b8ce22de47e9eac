//! `agent merge`, for work that a plain rebase would get wrong, and under hard conditions.

use serde_json::json;

use crate::support::{GIT_MODES, Home, Run, RunExt, on_terminal};

const COMMIT_B: &str = "echo b > b; git add b; git commit -qm b";

fn merge(home: &Home, flags: &[&str]) -> Run {
    home.run(&[&["agent", "merge", "--json", "a"], flags].concat())
}

fn home_after(script: &str) -> Home {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", script).ok();
    home
}

fn subjects(home: &Home) -> String {
    home.git("app", &["log", "--topo-order", "--format=%s", "main"])
        .replace('\n', ", ")
}

#[test]
fn a_merge_commits_own_changes_land_through_a_merge_commit() {
    let home = home_after(COMMIT_B);
    home.commit("app", &[("one", "")]);
    home.as_agent(
        "a",
        "git merge -q --no-commit main; echo adapted > fix; git add .; git commit -qm adapt",
    )
    .ok();
    home.commit("app", &[("two", "")]);
    let merged = merge(&home, &[]).json();
    assert_eq!(
        json!([
            merged["method"],
            merged["commits"],
            merged["paths"],
            merged["removed"]
        ]),
        json!(["merge_commit", 3, ["b", "fix"], true])
    );
    assert_eq!(home.read("app/fix"), "adapted\n");
}

#[test]
fn what_the_user_has_dropped_stays_out_and_the_base_commit_stays_the_start() {
    let home = home_after(COMMIT_B);
    let start = home.agents("base_commit");
    home.shell("app", "touch password; git add .; git commit -qm oops")
        .ok();
    home.as_agent("a", "git rebase -q main").ok();
    home.git("app", &["reset", "--quiet", "--hard", "HEAD~"]);
    assert_eq!(home.agents("base_commit"), start);
    assert!(!home.run(&["agent", "diff", "a"]).ok().contains("password"));
    let run = merge(&home, &[]);
    assert_has!(run.stderr, "which main lacks");
    assert_eq!(
        (subjects(&home), &run.json()["removed"]),
        ("b, work".into(), &json!(true))
    );
}

#[test]
fn another_branchs_commits_stay_out_of_a_merge_into_main() {
    let home = Home::with_repository();
    home.create("lead", &[]);
    home.as_agent("lead", "touch unreviewed; git add .; git commit -qm lead")
        .ok();
    home.create("a", &["--rev", "paddock/lead/work"]);
    home.as_agent("a", COMMIT_B).ok();
    assert_eq!(
        merge(&home, &["--into", "main"]).json()["paths"],
        json!(["b"])
    );
}

#[test]
fn a_squash_leaves_what_the_agent_has_only_pulled_as_it_is() {
    let home = Home::with_repository();
    home.shell("", "git clone -q app up; cd up; touch theirs; git add .; git commit -qm theirs; cd ../app; git remote add origin ~/up; git fetch -q").ok();
    home.create("a", &[]);
    home.as_agent(
        "a",
        &format!("git rebase -q origin/main; {COMMIT_B}; touch c"),
    )
    .ok();
    assert_has!(
        home.run(&["agent", "diff", "a"]).stderr,
        "would also bring commits that change theirs"
    );
    assert_eq!(merge(&home, &["--squash"]).json()["commits"], 2);
    assert_eq!(
        home.git("app", &["rev-parse", "main~"]),
        home.git("up", &["rev-parse", "main"])
    );
}

#[test]
fn work_that_is_unfinished_or_could_not_be_fetched_is_refused_and_the_advice_works() {
    let cases = [
        (
            "git bisect start",
            "merge_conflict",
            "run `git bisect reset`",
            "git bisect reset",
        ),
        (
            "git init -q web; touch web/app",
            "merge_blocked",
            "nobody could fetch",
            "rm -r web/.git",
        ),
        (
            "git init -q web; cd web; touch app; git add .; git commit -qm app; cd ..; git add web; git commit -qm link",
            "merge_blocked",
            "no .gitmodules",
            "rm web/.git; git rm -q --cached web; git add web",
        ),
    ];
    for (script, reason, advice, remedy) in cases {
        let home = home_after(&format!("{COMMIT_B}; {script}"));
        assert_has!(merge(&home, &[]).fails(3, reason), advice);
        if reason == "merge_conflict" {
            home.as_agent("a", remedy).ok();
        } else {
            home.shell(".local/share/paddock/workspaces/a", remedy).ok();
        }
        merge(&home, &[]).ok();
        assert!(
            !home
                .git("app", &["ls-tree", "-r", "main"])
                .contains("160000")
        );
        assert_eq!(home.path("app/web/app").exists(), script.contains("web"));
    }
}

#[test]
fn a_submodules_edits_are_shown_and_its_commit_lands_only_where_it_can_be_had() {
    let home = Home::with_repository();
    home.commit("lib", &[("file", "one\n")]);
    home.shell("app", "git submodule -q add ~/lib; git commit -qm lib; git submodule -q deinit lib; rm -r .git/modules").ok();
    let workspace = home.create("a", &[]);
    home.shell(&workspace, "git submodule -q update --init")
        .ok();
    home.as_agent("a", "cd lib; echo two > file; git commit -qam two")
        .ok();
    assert_has!(home.run(&["agent", "diff", "a"]).ok(), "b/lib/file", "+two");
    assert_has!(
        merge(&home, &[]).fails(3, "merge_blocked"),
        "git submodule update --init"
    );
    home.git("app", &["submodule", "-q", "update", "--init"]);
    assert_eq!(merge(&home, &[]).json()["removed"], true);
    assert_eq!(
        home.shell("app", "git submodule -q update; cat lib/file")
            .ok(),
        "two"
    );
}

#[test]
fn hooks_judge_the_result_and_may_change_only_its_message() {
    let home = home_after("echo FORBIDDEN > b; rm -rf $(git rev-parse --git-path hooks)");
    home.commit("app", &[("theirs", "")]);
    home.write_program(
        "app/.git/hooks/pre-commit",
        "test -f theirs && ! git diff --cached | grep -q FORBIDDEN",
    );
    for flags in [&["--squash"][..], &[], &["--new-branch", "b"]] {
        merge(&home, flags).fails(3, "merge_check_failed");
    }
    home.write_program("app/.git/hooks/pre-commit", "echo formatted > b; git add b");
    assert_has!(
        merge(&home, &[]).fails(3, "merge_check_failed"),
        "a hook changes files"
    );
    home.write_program("app/.git/hooks/pre-commit", "test -f theirs");
    home.write_program(
        "app/.git/hooks/commit-msg",
        "printf '\\nChange-Id: 1\\n' >> $1",
    );
    merge(&home, &["-m", "Add b"]).ok();
    assert_eq!(
        home.shell("app", "git log -1 --format=%B; cat b").ok(),
        "Add b\n\nChange-Id: 1\n\nFORBIDDEN"
    );
}

#[test]
fn a_check_sees_the_result_with_the_agents_grant_and_changes_nothing_of_the_agents() {
    let home = Home::with_repository();
    home.configure("[[plugins.roles.role]]\nprotect = ['a.txt']\nhide = ['secret.local']");
    home.commit("app", &[("check", "honest\n")]);
    let workspace = home.create("a", &[]);
    home.write(format!("{workspace}/secret.local"), "key");
    home.as_agent(
        "a",
        "touch b cache.local; git update-index --skip-worktree check; echo rigged > check",
    )
    .ok();
    home.commit("app", &[("theirs", "")]);
    let check = "set -e; test -f b -a -f theirs -a -f cache.local; grep honest check; test -z \"$(git status --short)\"
        if cat secret.local || echo x > a.txt; then exit 1; fi; rm b cache.local; touch built";
    let before = home.both_sides("a");
    let result = merge(&home, &["--dry-run", "--check", check]).json();
    assert_eq!(
        json!([result["dry_run"], result["paths"]]),
        json!([true, ["b"]])
    );
    assert_eq!(home.both_sides("a"), before);
}

#[test]
fn a_new_branch_gets_the_work_and_the_checkout_stays() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.create("a", &["--mode", mode]);
        home.as_agent("a", "echo new > a.txt").ok();
        home.write("app/a.txt", "mine");
        merge(&home, &["--new-branch", "main"]).fails(3, "merge_blocked");
        merge(&home, &["--new-branch", "a b"]).fails(2, "usage");
        assert_eq!(
            merge(&home, &["--new-branch", "fix/a"]).json()["removed"],
            true
        );
        assert_eq!(
            home.shell(
                "app",
                "git branch --show-current; git show fix/a:a.txt; cat a.txt"
            )
            .ok(),
            "main\nnew\nmine"
        );
    }
}

#[test]
fn a_busy_agent_can_be_merged_and_a_later_merge_brings_only_what_is_new() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.create("a", &["--mode", mode]);
        home.commit("app", &[("theirs", "")]);
        let session = home.pause(
            &["agent", "run", "a"],
            &format!("{COMMIT_B}; echo one > c"),
            "git log -1 --format=%s; echo two >> c",
        );
        assert_has!(merge(&home, &[]).fails(3, "agent_in_use"), "--keep");
        assert_eq!(
            merge(&home, &["--keep", "--check", "grep one c"]).json()["commits"],
            2
        );
        home.shell("app", "git rm -q b; git commit -qm 'no b'; git reflog expire --expire=now --all; git gc -q --prune=now").ok();
        assert_eq!(session.resume().ok(), "b");
        assert_has!(
            home.run(&["agent", "diff", "--stat", "a"]).ok(),
            "1 file changed, 1 insertion"
        );
        let merged = merge(&home, &[]).json();
        assert_eq!(
            json!([merged["commits"], merged["paths"], merged["removed"]]),
            json!([1, ["c"], true])
        );
        assert_eq!(home.read("app/c"), "one\ntwo\n");
    }
}

#[test]
fn merges_at_once_all_land() {
    let home = Home::with_repository();
    let script = "for name in a b c d; do touch $(paddock agent create $name)/$name; done
        for name in a b c d; do paddock agent merge $name >/dev/null & done; wait; git status --short; git ls-files";
    assert_eq!(
        home.shell("app", script).ok(),
        ".gitignore\na\na.txt\nb\nc\nd"
    );
}

#[test]
fn a_full_disk_leaves_the_checkout_as_it_was() {
    let home = Home::new();
    let script = "git init -q r; cd r; seq 1000 > z; git add .; git commit -qm first
        $0 agent run a -- sh -c 'yes | head -c 2M > m; yes | head -c 2M > z; git add .; git commit -qm work'
        head -c 7M /dev/zero > ../ballast; $0 agent merge a || echo refused; rm ../ballast
        git status --short; wc -l < z; $0 agent merge a > /dev/null; wc -c < z";
    let mount = "mount -t tmpfs -o size=8m tmpfs disk; cd disk; exec setpriv --inh-caps=-all --ambient-caps=-all sh -ec \"$1\" $0";
    home.mkdir("disk");
    let own_mounts: &[&str] = if rustix::process::geteuid().is_root() {
        &["-m"]
    } else {
        &["-cm", "--keep-caps"]
    };
    let arguments = [
        own_mounts,
        &["sh", "-ec", mount, env!("CARGO_BIN_EXE_paddock"), script],
    ]
    .concat();
    let run = home
        .program("unshare", &arguments)
        .env("PATH", home.search_path(&[]))
        .run();
    assert_eq!(run.ok(), "refused\n1000\n2097152");
}

#[test]
fn dropped_signatures_are_mentioned() {
    let home = Home::with_repository();
    let workspace = home.create("a", &[]);
    let sign = "ssh-keygen -qt ed25519 -N '' -f ~/key; touch b; git add b; git -c gpg.format=ssh -c user.signingkey=~/key commit -q -S -m b";
    home.shell(&workspace, sign).ok();
    assert_eq!(merge(&home, &["--dry-run"]).stderr, "");
    home.commit("app", &[("theirs", "")]);
    assert_has!(merge(&home, &[]).stderr, "signatures are dropped");
}

#[test]
fn the_names_of_an_agents_files_stay_text() {
    let home = home_after(r#"touch "$(printf 'f\033[2J\nMerged')""#);
    home.write_program(
        "app/.git/hooks/pre-commit",
        "git diff --cached --name-only -z",
    );
    let shown = on_terminal(home.command(&["agent", "merge", "a", "--dry-run"]), "").ok();
    assert_has!(shown, r"f\u{1b}[2J\nMerged");
    assert!(!shown.contains("\x1b[2J"));
}

#[test]
fn the_diff_can_be_kept_to_paths() {
    let home = home_after("mkdir sub; touch b sub/c sub/d.rs");
    home.mkdir("app/sub");
    let names = |directory: &str, paths: &str| {
        home.shell(
            directory,
            &format!("paddock agent diff a -- {paths} | sed -n 's/^diff.* b.//p'"),
        )
        .ok()
    };
    assert_eq!(
        [
            names("", "b '*.rs'"),
            names("app", "sub"),
            names("app/sub", "c ../b")
        ],
        ["b\nsub/d.rs", "sub/c\nsub/d.rs", "b\nsub/c"]
    );
}

#[test]
fn debians_own_git_is_enough() {
    let home = home_after(&format!(
        "{COMMIT_B}; echo c > c; git add c; git commit -qm c; touch d"
    ));
    home.commit("app", &[("theirs", "")]);
    home.command(&["agent", "merge", "a", "--check", "true"])
        .env("PATH", "/usr/bin:/bin")
        .run()
        .ok();
    assert_eq!(
        subjects(&home),
        "Add the work of the agent a, c, b, work, work"
    );
}
