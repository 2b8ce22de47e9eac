use std::{
    fs::File,
    io::{self, Read, Seek, Write},
    process::{Command, Stdio},
};

use paddock_common::{IoContext, Result, programs};

/// Runs a command in a sandbox.
pub trait Confine {
    /// Runs the program of `command`, with its arguments and the variables that it sets, and copies
    /// its stdout to `output`. Returns its exit status and its stderr.
    fn run(
        &self,
        command: &Command,
        input: Option<File>,
        output: &mut dyn Write,
    ) -> Result<(i32, String)>;
}

/// For a process that is itself in the sandbox.
#[derive(Debug)]
pub struct AlreadyConfined;

impl Confine for AlreadyConfined {
    fn run(
        &self,
        command: &Command,
        input: Option<File>,
        output: &mut dyn Write,
    ) -> Result<(i32, String)> {
        let run = || -> io::Result<(i32, String)> {
            // A file, so that git never waits for its stderr to be read.
            let mut complaint = tempfile::tempfile()?;
            let mut child = programs::command_at(command.get_program())
                .args(command.get_args())
                .envs(
                    command
                        .get_envs()
                        .filter_map(|(name, value)| Some((name, value?))),
                )
                .stdin(input.map_or_else(Stdio::null, Stdio::from))
                .stdout(Stdio::piped())
                .stderr(complaint.try_clone()?)
                .spawn()?;
            let copied = child
                .stdout
                .take()
                .map(|mut stdout| io::copy(&mut stdout, output));
            let status = child.wait()?.code().unwrap_or(137);
            copied.transpose()?;
            let mut text = Vec::new();
            complaint.rewind()?;
            complaint.take(4096).read_to_end(&mut text)?;
            Ok((status, String::from_utf8_lossy(&text).into_owned()))
        };
        run().cannot("take the output of", "git")
    }
}
