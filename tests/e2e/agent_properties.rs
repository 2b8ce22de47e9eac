//! Whatever happens to agents, inside and outside, every piece of content can still be found.

use proptest::{collection::vec, prelude::*, sample::select};

use crate::support::{GIT_MODES, Home, seeded};

/// In a script, `$piece` is a name that is new. Each file of that name has it as its content.
#[derive(Clone, Copy, Debug)]
enum Step {
    Inside(&'static str),
    /// Inside, and Paddock is killed as soon as the script has run.
    Killed(&'static str),
    /// The user, in the workspace.
    Outside(&'static str),
    /// The user, in the repository. `$agent` is the agent's name.
    User(&'static str),
}

const WRITE: &str = "echo $piece > $piece";
const COMMIT: &str = "echo $piece > $piece; git add $piece; git commit -qm work";

const STEPS: &[Step] = &[
    Step::Inside(WRITE),
    Step::Inside(COMMIT),
    Step::Inside("echo $piece > $piece; git add $piece"),
    Step::Inside("echo $piece > $piece.bin; git add $piece.bin; git commit -qm asset"),
    Step::Inside("echo $piece > $piece; git stash -qu"),
    Step::Inside(
        "git switch -qc side/$piece; echo $piece > $piece; git add -A; git commit -qm work; git switch -q main",
    ),
    Step::Inside(
        "git branch -f keep/$piece; git switch -q --detach; echo $piece > $piece; git add -A; git commit -qm work; git tag $piece; git switch -q keep/$piece",
    ),
    Step::Inside("git add -A; git commit -q --allow-empty --amend -m amended"),
    Step::Inside(
        "git add -A; git commit -q --allow-empty -m all; git rebase -q main || git rebase --abort",
    ),
    Step::Inside("git -c gc.reflogExpire=now -c gc.reflogExpireUnreachable=now gc -q --prune=now"),
    Step::Inside(
        "git submodule -q update --init || true; cd lib; git switch -qc $piece; echo $piece > $piece; git add .; git commit -qm work; git switch -q --detach HEAD~",
    ),
    Step::Killed(COMMIT),
    Step::Killed("echo $piece > $piece; git stash -qu"),
    Step::Outside(WRITE),
    Step::Outside(COMMIT),
    Step::Outside("echo $piece > $piece; git add $piece"),
    Step::User(COMMIT),
    Step::User("git reflog expire --expire=now --all; git gc -q --prune=now"),
    Step::User(
        "branch=$(paddock agent fetch $agent); if git merge -q --squash $branch; then git commit -q --allow-empty -m squash; else git reset -q --hard; fi",
    ),
    Step::User("paddock agent merge --into main --squash $agent || test $? = 3"),
    Step::User("paddock agent merge --into main $agent || test $? = 3"),
    Step::User("paddock agent remove $agent || test $? = 3"),
    Step::User("paddock agent remove $agent || test $? = 3"),
    Step::User("paddock agent remove --force $agent"),
];

/// Prints all that a user would find: files, what any ref reaches, and LFS content.
const EVERYTHING: &str = "
    saved=~/.local/share/paddock/workspaces/.saved; mkdir -p $saved
    find ~/app $saved -name 'piece*' -type f -not -path '*/refs/*' -exec cat {} +
    find ~/app $saved -path '*/lfs/objects/*' -type f -exec cat {} +
    for head in $(find ~/app $saved -name HEAD -not -path '*/logs/*' -not -path '*/refs/*'); do
        export GIT_DIR=${head%/HEAD} GIT_WORK_TREE=/
        git rev-list --all --objects --no-object-names | git cat-file --batch | grep -ax 'piece[0-9]*' || true
    done";

#[test]
fn no_sequence_of_git_operations_kills_and_removals_loses_content() {
    let step = (
        select(&["a", "b"][..]),
        select(&GIT_MODES[..]),
        any::<bool>(),
        select(STEPS),
    );
    let outcome = seeded(8).run(&vec(step, 24), |steps| {
        let home = Home::with_repository();
        home.commit("lib", &[("l", "")]);
        home.shell("app", "git lfs install; git lfs track '*.bin'; git submodule -q add ~/lib; git add .; git commit -qm setup").ok();
        let mut pieces = Vec::new();
        for (number, (agent, mode, is_stacked, step)) in steps.into_iter().enumerate() {
            let path = format!(".local/share/paddock/workspaces/{agent}");
            if !home.path(&path).exists() {
                let newest = ["for-each-ref", "--count=1", "--sort=-committerdate", "--format=%(refname)", "refs/heads/paddock/"];
                let other = Some(home.git("app", &newest)).filter(|branch| is_stacked && !branch.is_empty());
                home.create(agent, &["--mode", mode, "--rev", other.as_deref().unwrap_or("main")]);
            }
            let (Step::Inside(script) | Step::Killed(script) | Step::Outside(script) | Step::User(script)) = step;
            pieces.extend(script.contains("echo $piece").then(|| format!("piece{number}")));
            let script = format!("agent={agent} piece=piece{number}; {script}");
            let inside = ["exec", "--agent", agent, "--read", "lib"];
            match step {
                Step::Inside(_) => drop(home.run(&[&inside[..], &["sh", "-ec", &script]].concat()).ok()),
                Step::Killed(_) => drop(home.pause(&inside, &script, "")),
                Step::Outside(_) => drop(home.shell(&path, &script).ok()),
                Step::User(_) => drop(home.shell("app", &script).ok()),
            }
        }
        for agent in home.agents("name") {
            home.run(&["agent", "remove", "--force", agent.as_str().unwrap()]).ok();
        }
        home.shell("app", "git reflog expire --expire=now --all; git gc -q --prune=now; git fsck --no-dangling").ok();
        let found = home.shell(".", EVERYTHING).ok();
        pieces.retain(|piece| !found.lines().any(|line| line == piece));
        prop_assert_eq!(pieces, [""; 0]);
        Ok(())
    });
    outcome.unwrap();
}
