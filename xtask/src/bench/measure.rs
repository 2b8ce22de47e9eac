//! Timing, and the rows of the table.

use std::{process::Command, time::Instant};

use anyhow::{Result, ensure};

use crate::succeed;

/// The seconds that `command` takes, from start to exit.
pub(super) fn time(command: &mut Command) -> Result<f64> {
    let start = Instant::now();
    succeed(command)?;
    Ok(start.elapsed().as_secs_f64())
}

/// The medians of two measurements. They take turns, so that a busy machine slows both alike, and
/// the first turn only warms the caches.
pub(super) fn pair(
    runs: usize,
    mut ours: impl FnMut() -> Result<f64>,
    mut peer: impl FnMut() -> Result<f64>,
) -> Result<(f64, f64)> {
    let turns = (0..=runs)
        .map(|_| Ok((ours()?, peer()?)))
        .collect::<Result<Vec<_>>>()?;
    let (ours, peer) = turns.into_iter().skip(1).unzip();
    Ok((median(ours), median(peer)))
}

pub(super) fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// The stdout of a command that succeeds.
pub(super) fn output(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Prints one row of times.
pub(super) fn report(
    work: &str,
    peer: &str,
    (ours, theirs): (f64, f64),
    target: impl Into<Option<f64>>,
) {
    row(
        work,
        peer,
        [ours, theirs].map(seconds),
        ours / theirs,
        target,
    );
}

pub(super) fn row(
    work: &str,
    peer: &str,
    [ours, theirs]: [String; 2],
    ratio: f64,
    target: impl Into<Option<f64>>,
) {
    let verdict = target
        .into()
        .map(|target| format!("{target}{}", if ratio <= target { "" } else { " MISSED" }));
    println!(
        "| {work} | {ours} | {peer} | {theirs} | {ratio:.2} | {} |",
        verdict.unwrap_or_default()
    );
}

pub(super) fn mebibytes(kibibytes: f64) -> String {
    format!("{:.0} MiB", kibibytes / 1024.0)
}

pub(super) fn seconds(time: f64) -> String {
    match time {
        ..1e-3 => format!("{:.1} µs", time * 1e6),
        ..1.0 => format!("{:.1} ms", time * 1e3),
        _ => format!("{time:.2} s"),
    }
}
