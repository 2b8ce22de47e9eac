//! Running `ssh-keygen` and Docker's credential helpers.

use std::{
    io::Write,
    process::{Command, Output, Stdio},
    thread,
};

use paddock_common::{IoContext, Result};

/// Runs `command` with `input` on its stdin, and collects what it prints.
pub(crate) fn run(command: &mut Command, input: &[u8]) -> Result<Output> {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .cannot("run", command.get_program())?;
    let stdin = child.stdin.take();
    thread::scope(|scope| {
        // A program that fails early reads nothing, and its status says why.
        scope.spawn(|| stdin.map(|mut stdin| stdin.write_all(input)));
        child
            .wait_with_output()
            .cannot("run", command.get_program())
    })
}
