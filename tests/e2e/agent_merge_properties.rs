//! Random histories on both sides. A merge lands what plain git's three-way merge gives, or changes nothing.

use std::env;

use proptest::{collection::vec, option, prelude::*, sample::select};

use crate::support::{GIT_MODES, Home, Run, RunExt, seeded};

/// What the steps below can use. `$n` is a number that is new, and `$pick` one from 0 to 11.
const WORDS: &str = r#"
    file() { ls f* | sed -n "$((pick % $(ls f* | wc -l) + 1))p"; }
    edit() { sed -i "$((pick / 4 * 9 + 2))s/.*/edit $n/" $(file); }
    save() { git add -A -- . ':!lib'; git commit -q --allow-empty "$@" -m "commit $n"; }
    bump() { git update-index --cacheinfo 160000,$(git -C $LIB rev-parse HEAD~$((pick % 3))),lib; }
    newest() { git fetch -q origin 2>/dev/null && echo origin/main || echo main; }
"#;

const OF_AGENT: &[&str] = &[
    "edit; save",
    "edit; save",
    "echo $n > new$n; save",
    "edit",
    "echo $n > new$n",
    "edit; git add -u -- . ':!lib'; echo $n > new$n",
    "git mv $(file) f$n; save",
    "mv $(file) f$n",
    "save; echo $n > new$n; save --amend",
    "edit; git stash -q",
    "save; git rebase -q $(newest) || git rebase --abort",
    "save; git merge -q --no-edit $(newest) || git merge --abort",
    "save; git merge -q --no-commit --no-ff $(newest) || true; echo $n > adapted$n; save",
    "save; git switch -qc side$n; edit; save; git switch -q -; echo $n > new$n; save; git merge -q --no-edit side$n",
    "git submodule -q update --init",
    "bump; save; [ ! -e lib/.git ] || git submodule -q update",
];

const OF_USER: &[&str] = &[
    "edit; save",
    "edit; save",
    "echo $n > theirs$n; save",
    "git mv $(file) f$n; save",
    "bump; save",
    "edit; save --amend",
    "git reset -q --hard HEAD~ 2>/dev/null || true",
];

/// What may be left lying about at the time of the merge, by the agent and by the user.
const LAST: &[(&str, &str)] = &[
    ("", ""),
    ("", ""),
    ("", ""),
    ("", "edit"),
    ("", "edit; git add -u -- . ':!lib'"),
    ("", "echo mine > mine"),
    (
        "save; git merge -q --no-commit --no-ff $(newest) || true",
        "",
    ),
    ("save; git bisect start", ""),
];

/// Prints the tree that plain git makes of the work and `main`, or else `conflict`. The base is what the
/// work shares with all that `main` has ever had.
const PLAIN_GIT: &str = r#"
    cd ~/.local/share/paddock/workspaces/a
    work=$(export GIT_INDEX_FILE=~/index; cp $(git rev-parse --absolute-git-dir)/index ~; git add -A -- . ':!lib'; git commit-tree -p HEAD -m work $(git write-tree))
    export GIT_ALTERNATE_OBJECT_DIRECTORIES=$(git rev-parse --path-format=absolute --git-path objects):$HOME/app/.git/objects
    git init -q ~/plain; cd ~/plain
    bases=$(git merge-base --all $work $(cat ~/seen) | sed 's/^/-p /')
    git reset -q --hard $(git commit-tree $bases -m main $(tail -n 1 ~/seen)^{tree})
    git merge -q --no-edit $work >/dev/null 2>&1 && git rev-parse HEAD^{tree} || echo conflict
"#;

/// Prints each commit that `main` had lost, and has again.
const BROUGHT_BACK: &str = r#"
    for commit in $(cat ~/seen); do
        git merge-base --is-ancestor $commit $(tail -n 1 ~/seen) || ! git merge-base --is-ancestor $commit main || echo $commit
    done
"#;

/// Steps of the agent's, and then of the user's. Each has its `$pick`.
type Round = (Vec<(&'static str, u8)>, Vec<(&'static str, u8)>);

#[derive(Clone, Debug)]
struct Case {
    mode: &'static str,
    rounds: Vec<Round>,
    last: (&'static str, &'static str),
    flags: &'static [&'static str],
    /// The merge is first killed when this many of its programs have ended.
    killed_after: Option<u32>,
}

fn cases() -> impl Strategy<Value = Case> {
    let steps = |all: &'static [&'static str], most| vec((select(all), 0..12u8), 0..=most);
    let flags: &[&[&str]] = &[&[], &[], &["--squash"], &["--keep"]];
    let parts = (
        select(&GIT_MODES[..]),
        vec((steps(OF_AGENT, 3), steps(OF_USER, 2)), 2..=3),
        select(LAST),
        select(flags),
        option::weighted(0.3, 1..70u32),
    );
    parts.prop_map(|(mode, rounds, last, flags, killed_after)| Case {
        mode,
        rounds,
        last,
        flags,
        killed_after,
    })
}

/// A home in which both sides have done what `case` says.
fn play(case: &Case) -> Home {
    let home = Home::new();
    let start = "git init -q lib; for n in 1 2 3; do git -C lib commit -q --allow-empty -m $n; done
        git init -q app; cd app; for name in a b c d; do seq 25 | sed s/^/$name/ > f$name; done
        git submodule -q add ~/lib lib; git add .; git commit -qm root; git commit -q --allow-empty -m start; git rev-parse main > ~/seen";
    home.shell("", start).ok();
    home.create("a", &["--mode", case.mode]);
    let mut rounds = case.rounds.clone();
    rounds.last_mut().unwrap().1.push((case.last.1, 5));
    rounds.push((vec![(case.last.0, 5)], Vec::new()));
    let mut number = 0;
    let mut script = |steps: &[(&str, u8)], after_each: &str| {
        let mut script = format!("LIB={}; {WORDS}", home.abs("lib"));
        for (step, pick) in steps {
            number += 1;
            script.push_str(&format!("n={number} pick={pick}\n{step}\n{after_each}\n"));
        }
        steps
            .iter()
            .any(|(step, _)| !step.is_empty())
            .then_some(script)
    };
    for (of_agent, of_user) in &rounds {
        if let Some(script) = script(of_agent, "") {
            // A step may find nothing to do, such as no change to stash. Whatever comes of it is a history.
            home.run(&[
                "exec", "--agent", "a", "--read", "lib", "--", "sh", "-c", &script,
            ]);
        }
        if let Some(script) = script(of_user, "git rev-parse main >> ~/seen") {
            // The first commit stays, since histories with nothing in common are another subject.
            let script = script.replace(
                "edit; save --amend",
                "edit; ! git rev-parse -q --verify HEAD~ >/dev/null || save --amend",
            );
            home.shell("app", &script).ok();
        }
    }
    home
}

fn merge(home: &Home, case: &Case, killed_after: Option<u32>) -> Run {
    let arguments = [&["agent", "merge", "--json", "a"], case.flags].concat();
    let Some(count) = killed_after else {
        return home.run(&arguments);
    };
    let kill = format!("inject=wait4:signal=KILL:when={count}");
    let options = [
        "-o",
        "/dev/null",
        "-e",
        "trace=wait4",
        "-e",
        &kill,
        env!("CARGO_BIN_EXE_paddock"),
    ];
    home.program("strace", &[&options, &arguments[..]].concat())
        .env("PATH", home.search_path(&[]))
        .run()
}

fn check(case: &Case) -> Result<&'static str, TestCaseError> {
    let home = play(case);
    let main = || home.git("app", &["rev-parse", "main"]);
    let uncommitted = || {
        home.shell(
            "app",
            "git status --short --ignore-submodules; git diff --ignore-submodules HEAD",
        )
        .ok()
    };
    let (before, old_main, of_user) = (home.both_sides("a"), main(), uncommitted());
    let expected = home.shell("", PLAIN_GIT).ok();
    let is_unfinished = home
        .as_agent("a", "cd $(git rev-parse --git-dir); ls")
        .ok()
        .lines()
        .any(|name| ["MERGE_HEAD", "BISECT_START"].contains(&name));

    let mut run = merge(&home, case, case.killed_after);
    let mut outcome = "landed";
    if run.status == -1 {
        outcome = "landed after a kill";
        // Any command finishes or clears away what was interrupted.
        let states = home.agents("state");
        if main() == old_main
            && states == ["ready"]
            && expected != home.git("app", &["rev-parse", "main^{tree}"])
        {
            prop_assert_eq!(home.both_sides("a"), &*before);
        }
        if !states.is_empty() {
            run = merge(&home, case, None);
        }
    }
    if run.status == 3 {
        let reason = if is_unfinished || expected == "conflict" {
            "merge_conflict"
        } else {
            "merge_blocked"
        };
        run.fails(3, reason);
        prop_assert!(
            reason == "merge_conflict" || of_user.contains("diff --git"),
            "{run:#?}"
        );
        prop_assert_eq!(home.both_sides("a"), before);
        return Ok(reason);
    }
    prop_assert!(run.status <= 0 && !is_unfinished, "{run:#?}");
    prop_assert_eq!(
        home.git("app", &["rev-parse", "main^{tree}"]),
        expected,
        "{:#?}",
        run
    );
    prop_assert_eq!(uncommitted(), of_user);
    prop_assert_eq!(
        home.shell(
            "app",
            &format!("git merge-base --is-ancestor {old_main} main; {BROUGHT_BACK}")
        )
        .ok(),
        ""
    );
    home.git("app", &["fsck", "--no-dangling"]);
    if case.flags == ["--keep"] {
        prop_assert_eq!(home.run(&["agent", "diff", "a"]).ok(), "");
    }
    Ok(outcome)
}

/// `MERGE_HISTORIES=2000` has it try that many, and `--nocapture` shows how each has ended.
#[test]
fn a_merge_lands_the_three_way_tree_or_changes_nothing() {
    let count = env::var("MERGE_HISTORIES").map_or(16, |count| count.parse().unwrap());
    let outcome = seeded(count).run(&cases(), |case| {
        check(&case).map(|outcome| println!("{outcome}"))
    });
    outcome.unwrap();
}
