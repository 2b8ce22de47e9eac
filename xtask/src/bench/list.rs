use std::ops::Range;

use anyhow::{Result, ensure};

use super::{
    Bench,
    measure::{pair, report, time},
};

pub(super) fn run(bench: &Bench) -> Result<()> {
    for (made, count) in [(0, 3000), (3000, 30_000)] {
        add_repositories(bench, made..count)?;
        let list = |extra: &[&str]| bench.paddock(&[&["list", "--root", "root"], extra].concat());
        ensure!(
            String::from_utf8(list(&[]).output()?.stdout)?
                .lines()
                .count()
                == count,
            "list missed repositories"
        );
        let find =
            || time(&mut bench.command("find", &["root/dev", "-maxdepth", "4", "-name", ".git"]));
        report(
            &format!("`list`, {count} repositories"),
            "`find`",
            pair(9, || time(&mut list(&[])), find)?,
            1.0,
        );
        report(
            &format!("`list --json`, {count} repositories"),
            "`find`",
            pair(9, || time(&mut list(&["--json"])), find)?,
            5.0,
        );
    }
    Ok(())
}

/// Thirty to an organisation, each with an origin and two files.
pub(super) fn add_repositories(bench: &Bench, numbers: Range<usize>) -> Result<()> {
    for number in numbers {
        let name = format!(
            "{}/org-{}/repo-{number}",
            ["github.com", "gitlab.com"][number / 30 % 2],
            number / 30
        );
        let config = format!(
            "[core]\n\trepositoryformatversion = 0\n\tbare = false\n[remote \"origin\"]\n\turl = https://{name}.git\n\
             \tfetch = +refs/heads/*:refs/remotes/origin/*\n[branch \"main\"]\n\tremote = origin\n\tmerge = refs/heads/main\n"
        );
        for (file, content) in [
            (".git/config", &*config),
            ("Cargo.toml", ""),
            ("README.md", ""),
        ] {
            bench.write(&format!("root/dev/{name}/{file}"), content)?;
        }
    }
    Ok(())
}
