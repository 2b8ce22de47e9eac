use std::cell::Cell;

use anyhow::Result;

use super::{
    Bench,
    measure::{pair, report, time},
};
use crate::succeed;

pub(super) fn run(bench: &Bench) -> Result<()> {
    for number in 0..2000 {
        bench.write(
            &format!("app/d{}/f{number}", number / 20),
            format!("line of file {number}\n").repeat(200),
        )?;
    }
    bench.commit_all("app")?;

    let count = Cell::new(0);
    let name = || format!("a{}", count.replace(count.get() + 1));
    let create = || time(&mut bench.paddock(&["agent", "create", &name(), "--repo", "app"]));
    let add = || {
        time(&mut bench.command(
            "git",
            &[
                "-C",
                "app",
                "worktree",
                "add",
                "--quiet",
                &format!("../peers/{}", name()),
            ],
        ))
    };
    report(
        "`agent create`, 2000 files",
        "`git worktree add`",
        pair(15, create, add)?,
        1.3,
    );

    let bare = || {
        time(&mut bench.command(
            "bwrap",
            &[
                "--unshare-all",
                "--ro-bind",
                "/",
                "/",
                "--proc",
                "/proc",
                "--dev",
                "/dev",
                "true",
            ],
        ))
    };
    report(
        "`exec -- true`, 2000 files",
        "bare `bwrap`",
        pair(
            60,
            || time(&mut bench.paddock(&["exec", "--dir", "app", "true"])),
            bare,
        )?,
        4.0,
    );
    Ok(())
}

impl Bench {
    pub(super) fn commit_all(&self, directory: &str) -> Result<()> {
        self.write(
            ".gitconfig",
            "[user]\nname = Dev\nemail = dev@example.test\n",
        )?;
        [
            &["init", "--quiet", "--initial-branch=main"][..],
            &["add", "--all"],
            &["commit", "--quiet", "--message=all"],
            &["gc", "--quiet"],
        ]
        .iter()
        .try_for_each(|args| succeed(self.command("git", &["-C", directory]).args(*args)))
    }
}
