//! Long output on a terminal.

use std::{env, io::Write, process::Stdio};

use paddock_common::programs;

use crate::output::{Outcome, Output};

/// What a shell returns for a program that is not there.
const NOT_FOUND: i32 = 127;

/// Shows `lines` through the pager that git would use. The caller has made them printable.
pub(crate) fn show(lines: &[String], out: &mut Output) -> Outcome {
    let pager = paddock_git::pager().filter(|_| !lines.is_empty());
    if pager.is_some_and(|pager| page(&pager, lines)) {
        return Ok(());
    }
    lines.iter().try_for_each(|line| out.line(line))
}

/// False if the pager did not start.
fn page(pager: &str, lines: &[String]) -> bool {
    let mut command = programs::command("sh");
    command.args(["-c", pager]).stdin(Stdio::piped());
    // As git has it: end at once if all fits, pass colours on, and leave the text on the screen.
    command.env("LESS", env::var_os("LESS").unwrap_or_else(|| "FRX".into()));
    let Ok(mut child) = command.spawn() else {
        return false;
    };
    if let Some(mut input) = child.stdin.take() {
        // The user may quit before the end.
        let _ = lines.iter().try_for_each(|line| writeln!(input, "{line}"));
    }
    child
        .wait()
        .is_ok_and(|status| status.code() != Some(NOT_FOUND))
}
