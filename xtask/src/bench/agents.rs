use std::{cell::Cell, fs};

use anyhow::Result;

use super::{
    Bench,
    measure::{pair, report, time},
};
use crate::succeed;

pub(super) fn run(bench: &Bench) -> Result<()> {
    bench.add_project("app")?;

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
        3.0,
    );

    let exec = || time(&mut bench.paddock(&["exec", "--dir", "app", "true"]));
    let run = || time(&mut bench.paddock(&["agent", "run", "a0", "--repo", "app", "--", "true"]));
    report(
        "`agent run -- true`, 2000 files",
        "`exec -- true`",
        pair(60, run, exec)?,
        2.0,
    );

    let mut names: Vec<String> = Vec::new();
    for entry in fs::read_dir(bench.path(".local/share/paddock/workspaces"))? {
        names.push(entry?.file_name().to_string_lossy().into_owned());
    }
    while names.len() < 50 {
        names.push(name());
    }
    for name in &names {
        let work =
            "echo more >> d0/f0; git commit --quiet --all --message=work; echo more >> d0/f1";
        succeed(&mut bench.paddock(&[
            "agent", "run", name, "--repo", "app", "--", "sh", "-c", work,
        ]))?;
    }
    let list = || time(&mut bench.paddock(&["agent", "list"]));
    let status_of_each = || {
        let status = |name| {
            time(&mut bench.command(
                "git",
                &[
                    "-C",
                    &format!(".local/share/paddock/workspaces/{name}"),
                    "status",
                ],
            ))
        };
        names.iter().map(status).sum()
    };
    let list_after_a_commit = || {
        succeed(&mut bench.command(
            "git",
            &[
                "-C",
                "app",
                "commit",
                "--quiet",
                "--allow-empty",
                "--message=more",
            ],
        ))?;
        list()
    };
    let peer = "`git status` in each";
    report(
        "`agent list`, 50 agents with work",
        peer,
        pair(7, list, status_of_each)?,
        None,
    );
    report(
        "The same, after their branch has moved",
        peer,
        pair(3, list_after_a_commit, status_of_each)?,
        None,
    );
    Ok(())
}

impl Bench {
    /// A repository of 2,000 files.
    pub(super) fn add_project(&self, directory: &str) -> Result<()> {
        for number in 0..2000 {
            self.write(
                &format!("{directory}/d{}/f{number}", number / 20),
                format!("line of file {number}\n").repeat(200),
            )?;
        }
        self.commit_all(directory)
    }

    pub(super) fn commit_all(&self, directory: &str) -> Result<()> {
        self.write(
            ".gitconfig",
            "[user]\nname = Dev\nemail = dev@example.test\n",
        )?;
        [
            &["init", "--quiet", "--initial-branch=main"][..],
            &["add", "--all"],
            // With many files, git would start a gc of its own, and refuse the next one.
            &["-c", "gc.auto=0", "commit", "--quiet", "--message=all"],
            &["gc", "--quiet"],
        ]
        .iter()
        .try_for_each(|args| succeed(self.command("git", &["-C", directory]).args(*args)))
    }
}
