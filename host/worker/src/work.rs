//! The worker's main function.

use std::{
    env,
    io::{self, Write},
};

use paddock_common::{IoContext, Reason, Result};
use serde_json::json;

use crate::jobs::{Context, Request};

/// Does the job that a server gives on stdin.
pub fn work() -> Result<()> {
    let mut line = String::new();
    io::stdin().read_line(&mut line).cannot("read", "stdin")?;
    let job: Request = serde_json::from_str(&line)
        .map_err(|_| Reason::USAGE.error("this command is for `paddock serve` alone"))?;
    let mut bytes = Capped::default();
    let here = env::current_dir().cannot("find", "the working directory")?;
    let mut outcome = job.perform(Context {
        here: &here,
        output: &mut bytes,
    });
    if bytes.has_overflowed {
        outcome = Err(Reason::ANSWER_TOO_LARGE.error(format!(
            "it is over {} MiB; take it in parts, with a command or a tool",
            LARGEST_ANSWER >> 20
        )));
        bytes.kept.clear();
    }
    let answer = json!(outcome);
    let mut stdout = io::stdout().lock();
    writeln!(stdout, "{answer}")
        .and_then(|()| stdout.write_all(&bytes.kept))
        .and_then(|()| stdout.flush())
        .cannot("write", "stdout")
}

/// The most that a worker may answer.
pub const LARGEST_ANSWER: usize = 128 << 20;

#[derive(Default)]
struct Capped {
    kept: Vec<u8>,
    has_overflowed: bool,
}

impl Write for Capped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.has_overflowed |= self.kept.len() + bytes.len() > LARGEST_ANSWER;
        if self.has_overflowed {
            Err(io::ErrorKind::FileTooLarge.into())
        } else {
            self.kept.write(bytes)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
