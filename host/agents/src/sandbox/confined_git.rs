//! Paddock's own git commands, in a sandbox.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use paddock_common::Result;
use paddock_git::Confine;
use paddock_sandbox::{Spec, Stream};

/// How much of git's complaint is kept.
const LONGEST_COMPLAINT: usize = 4096;

/// Runs each command in a new sandbox of this spec.
pub(crate) struct ConfinedGit(pub(crate) Spec);

impl Confine for ConfinedGit {
    fn run(&self, command: &Command, output: &mut dyn Write) -> Result<(i32, String)> {
        let mut spec = self.0.clone();
        for (name, value) in command.get_envs() {
            if let Some(value) = value {
                spec.set_env(name.to_string_lossy(), value);
            }
        }
        let argv: Vec<_> = [command.get_program()]
            .into_iter()
            .chain(command.get_args())
            .collect();
        let process = spec.spawn(&argv, [Stdio::null(), Stdio::piped(), Stdio::piped()])?;
        let mut complaint = Vec::new();
        let ended = process.finish(None, &mut |stream, bytes| match stream {
            Stream::Stdout => output.write_all(bytes),
            Stream::Stderr if complaint.len() < LONGEST_COMPLAINT => complaint.write_all(bytes),
            Stream::Stderr => Ok(()),
        })?;
        Ok((
            ended.status,
            String::from_utf8_lossy(&complaint).into_owned(),
        ))
    }
}
