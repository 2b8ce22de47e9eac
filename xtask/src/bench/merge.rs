use std::cell::Cell;

use anyhow::Result;

use super::{
    Bench,
    measure::{output, pair, report, time},
};
use crate::succeed;

/// Each turn has a new workspace with one commit, and a `main` that has moved on since.
pub(super) fn run(bench: &Bench) -> Result<()> {
    for number in 0..20_000 {
        bench.write(
            &format!("app/d{}/f{number}", number / 100),
            format!("line of file {number}\n").repeat(20),
        )?;
    }
    bench.commit_all("app")?;
    let git =
        |directory: &str, args: &[&str]| bench.command("git", &[&["-C", directory], args].concat());
    let count = Cell::new(0);
    let next = || count.replace(count.get() + 1);
    let change = |number: usize| {
        format!("echo more >> d0/f{number}; git commit --quiet --all --message=work")
    };
    let move_on = |workspace: &str| {
        succeed(&mut bench.command("sh", &["-ec", &format!("cd app; {}", change(next()))]))?;
        // git reads a file again for as long as it is as new as the index.
        succeed(&mut bench.command("sleep", &["1"]))?;
        ["app", workspace]
            .iter()
            .try_for_each(|directory| output(&mut git(directory, &["status"])).map(drop))
    };

    let ours = || {
        let workspace = output(&mut bench.paddock(&["agent", "create", "a", "--repo", "app"]))?;
        succeed(&mut bench.command("sleep", &["1"]))?;
        succeed(&mut bench.paddock(&["agent", "run", "a", "--", "sh", "-ec", &change(next())]))?;
        move_on(workspace.trim_end())?;
        time(&mut bench.paddock(&["agent", "merge", "a"]))
    };
    let by_hand = || {
        let branch = format!("peer{}", next());
        succeed(&mut git(
            "app",
            &["worktree", "add", "--quiet", &format!("../{branch}")],
        ))?;
        succeed(&mut bench.command("sleep", &["1"]))?;
        succeed(&mut bench.command("sh", &["-ec", &format!("cd {branch}; {}", change(next()))]))?;
        move_on(&branch)?;
        Ok(time(&mut git(&branch, &["rebase", "--quiet", "main"]))?
            + time(&mut git("app", &["merge", "--quiet", "--ff-only", &branch]))?)
    };
    report(
        "`agent merge`, one file of 20,000",
        "`git rebase` and `git merge --ff-only`",
        pair(7, ours, by_hand)?,
        3.0,
    );
    Ok(())
}
