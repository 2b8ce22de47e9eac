//! Each job at its usual size and at ten times that.

use std::{
    fmt::Write,
    fs::{self, File},
};

use anyhow::Result;
use paddock_common::Digest;

use super::{
    Bench, SYSTEM_PATH, list,
    measure::{mebibytes, pair, report, row, time},
    resolve,
};
use crate::succeed;

type Prepare<'a> = &'a dyn Fn(&Bench, usize) -> Result<()>;

pub(super) fn run(bench: &Bench) -> Result<()> {
    let usual = bench;
    let large = &Bench::new(&bench.binary)?;
    let job = |name: &str, size, args: &[&str], prepare: Prepare| {
        prepare(usual, size).and_then(|()| prepare(large, 10 * size))?;
        let peer = format!("the same, {size}");
        report(
            &format!("{name}, {}", 10 * size),
            &peer,
            pair(7, || measure(large, args), || measure(usual, args))?,
            10.0,
        );
        let peaks = [peak_kib(large)?, peak_kib(usual)?];
        row(
            "Its peak memory",
            &peer,
            peaks.map(mebibytes),
            peaks[0] / peaks[1],
            10.0,
        );
        anyhow::Ok(())
    };
    let tool = |name, arguments| ["tool", "call", name, arguments, "--dir", "app"];
    let lines =
        |mebibytes: usize| "a line of plain text, 32 bytes.\n".repeat(mebibytes << 15) + "needle\n";

    job(
        "`resolve -`, URLs",
        100_000,
        &["resolve", "-"],
        &|bench, count| bench.write("stdin", resolve::urls(count)),
    )?;
    job(
        "`list --json`, repositories",
        3000,
        &["list", "--json", "--root", "root"],
        &|bench, count| list::add_repositories(bench, 0..count),
    )?;
    job(
        "`grep`, files",
        5000,
        &tool("grep", r#"{"pattern":"needle"}"#),
        &|bench, count| {
            (0..count).try_for_each(|number| {
                bench.write(
                    &format!("app/d{}/f{number}", number / 50),
                    "a line of text\n".repeat(300),
                )
            })
        },
    )?;
    job(
        "`grep`, MiB in one file",
        50,
        &tool("grep", r#"{"pattern":"needle","path":"large"}"#),
        &|bench, size| bench.write("app/large", lines(size)),
    )?;
    let edit = r#"{"path":"large","edits":[{"oldText":"needle","newText":"needle!"}]}"#;
    job(
        "`edit_file`, MiB in one file",
        3,
        &tool("edit_file", edit),
        &|bench, size| bench.write("app/large", lines(size)),
    )?;
    job(
        "`audit verify`, entries",
        50_000,
        &["audit", "verify"],
        &|bench, count| bench.write(".local/state/paddock/audit.jsonl", audit_log(count)),
    )?;
    job(
        "`exec`, files in an overlay, with a pattern to hide",
        5000,
        &[
            "exec",
            "--dir",
            "small",
            "--overlay",
            "app",
            "--hide",
            "*.pem",
            "true",
        ],
        // The files are those that `grep` has searched.
        &|bench, _| bench.write("small/file", ""),
    )?;
    job(
        "`exec`, programs in `~/.local/bin`",
        50,
        &["exec", "--dir", "small", "--yes", "true"],
        &|bench, count| {
            fs::create_dir_all(bench.path(".local/bin"))?;
            for number in 0..count {
                fs::copy("/bin/true", bench.path(&format!(".local/bin/p{number}")))?;
            }
            Ok(())
        },
    )?;
    job(
        "`agent list`, agents",
        25,
        &["agent", "list"],
        &|bench, count| {
            (0..count).try_for_each(|number| {
                succeed(&mut bench.paddock(&["agent", "create", &format!("a{number}")]))
            })
        },
    )
}

fn measure(bench: &Bench, args: &[&str]) -> Result<f64> {
    let mut command = bench.command("time", &["--format=%M", "--output=peak"]);
    command.env(
        "PATH",
        format!("{}:{SYSTEM_PATH}", bench.path(".local/bin").display()),
    );
    time(
        command
            .arg(&bench.binary)
            .args(args)
            .stdin(File::open(bench.path("stdin"))?),
    )
}

/// Of the last run.
fn peak_kib(bench: &Bench) -> Result<f64> {
    Ok(fs::read_to_string(bench.path("peak"))?.trim().parse()?)
}

/// Written here, since the real writer waits for the disk after every line.
fn audit_log(entries: usize) -> String {
    let mut log = String::new();
    let mut previous = Digest::of("");
    for number in 0..entries {
        let body = format!(
            r#"{{"version":1,"time":"2026-01-01T00:00:00.000Z","event_type":"file_written","path":"/srv/app/f{number}","prev":"{previous}""#
        );
        let line = format!(r#"{body},"hash":"{}"}}"#, Digest::of(&body));
        previous = Digest::of(&line);
        let _ = writeln!(log, "{line}");
    }
    log
}
