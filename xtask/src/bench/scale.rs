//! Each job at its usual size and at ten times that.

use std::{
    fmt::Write,
    fs::{self, File},
    process::Command,
    time::Instant,
};

use anyhow::Result;
use paddock_common::Digest;

use super::{
    Bench, list,
    measure::{mebibytes, median, report, row},
    resolve,
};
use crate::succeed;

pub(super) fn run(bench: &Bench) -> Result<()> {
    let job = |name: &str, size, args: &[&str], prepare: &dyn Fn(usize) -> Result<()>| {
        let [usual, large] = [size, 10 * size].map(|size| prepare(size).and_then(|()| measure(bench, args)));
        let ((time, memory), (large_time, large_memory), peer) =
            (usual?, large?, format!("the same, {size}"));
        report(&format!("{name}, {}", 10 * size), &peer, (large_time, time), 10.0);
        row("Its peak memory", &peer, [large_memory, memory].map(mebibytes), large_memory / memory, 10.0);
        anyhow::Ok(())
    };
    let tool = |name, arguments| ["tool", "call", name, arguments, "--dir", "app"];
    let lines = |mebibytes: usize| "a line of plain text, 32 bytes.\n".repeat(mebibytes << 15) + "needle\n";

    job("`resolve -`, URLs", 100_000, &["resolve", "-"], &|count| {
        bench.write("stdin", resolve::urls(count))
    })?;
    job("`list --json`, repositories", 3000, &["list", "--json", "--root", "root"], &|count| {
        list::add_repositories(bench, 0..count)
    })?;
    job("`grep`, files", 5000, &tool("grep", r#"{"pattern":"needle"}"#), &|count| {
        (0..count).try_for_each(|number| {
            bench.write(&format!("app/d{}/f{number}", number / 50), "a line of text\n".repeat(300))
        })
    })?;
    job("`grep`, MiB in one file", 50, &tool("grep", r#"{"pattern":"needle","path":"large"}"#), &|size| {
        bench.write("app/large", lines(size))
    })?;
    let edit = r#"{"path":"large","edits":[{"oldText":"needle","newText":"needle!"}]}"#;
    job("`edit_file`, MiB in one file", 3, &tool("edit_file", edit), &|size| {
        bench.write("app/large", lines(size))
    })?;
    job("`audit verify`, entries", 50_000, &["audit", "verify"], &|count| {
        bench.write(".local/state/paddock/audit.jsonl", audit_log(count))
    })?;
    job("`agent list`, agents", 25, &["agent", "list"], &|count| {
        (0..count)
            .try_for_each(|number| succeed(&mut bench.paddock(&["agent", "create", &format!("a{number}")])))
    })
}

/// The median seconds, and the peak resident KiB.
fn measure(bench: &Bench, args: &[&str]) -> Result<(f64, f64)> {
    let mut command: Command = bench.command("time", &["--format=%M", "--output=peak"]);
    command.arg(&bench.binary).args(args);
    let times = (0..5).map(|_| {
        command.stdin(File::open(bench.path("stdin"))?);
        let start = Instant::now();
        succeed(&mut command).map(|()| start.elapsed().as_secs_f64())
    });
    Ok((median(times.collect::<Result<_>>()?), fs::read_to_string(bench.path("peak"))?.trim().parse()?))
}

/// Written here, since the real writer waits for the disk after every line.
fn audit_log(entries: usize) -> String {
    let (mut log, mut previous) = (String::new(), Digest::of(""));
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
