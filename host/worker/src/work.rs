//! The worker's main function, and how jobs and answers travel.
//!
//! The server sends an [`Order`] as a line of JSON. The worker sends any number of [`Reply::Bytes`] and
//! then one [`Reply::Done`], each as a line too, and waits for the next order.

use std::{
    env,
    io::{self, BufRead, BufWriter, Write},
};

use paddock_common::{IoContext, Reason, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    jobs::{Context, Request},
    session::Session,
};

const PIECE: usize = 64 << 10;

/// A job, and how many raw bytes follow its line.
#[derive(Serialize, Deserialize)]
pub struct Order {
    /// What to do.
    pub job: Request,
    /// The size of the job's input.
    pub size: usize,
}

/// A line of a worker's output.
#[derive(Serialize, Deserialize)]
pub enum Reply {
    /// This many raw bytes of the job's output follow.
    Bytes(usize),
    /// The job's answer, or its reason code and its message.
    Done(Result<Value, (String, String)>),
}

/// Does the jobs that a server gives on stdin, until that ends.
pub fn work() -> Result<()> {
    let here = env::current_dir().cannot("find", "the working directory")?;
    let mut session = None;
    let mut stdin = io::stdin().lock();
    let mut stdout = BufWriter::new(io::stdout().lock());
    while let Some((job, input)) = read_order(&mut stdin)? {
        let mut output = BufWriter::with_capacity(PIECE, Framed(&mut stdout));
        let outcome = job.perform(Context {
            here: &here,
            session: &mut session,
            input,
            output: &mut output,
        });
        // What a failed job has left unsent is dropped, so that the server can still tell its client why.
        if outcome.is_ok() {
            output.flush().cannot("write", "stdout")?;
        }
        let _ = output.into_parts();
        let outcome =
            outcome.map_err(|error| (error.reason().to_string(), error.message().to_owned()));
        writeln!(stdout, "{}", json!(Reply::Done(outcome)))
            .and_then(|()| stdout.flush())
            .cannot("write", "stdout")?;
        session.iter().for_each(Session::prepare_next_call);
    }
    Ok(())
}

fn read_order(stdin: &mut impl BufRead) -> Result<Option<(Request, Vec<u8>)>> {
    let mut line = String::new();
    if stdin.read_line(&mut line).cannot("read", "stdin")? == 0 {
        return Ok(None);
    }
    let Order { job, size } = serde_json::from_str(&line)
        .map_err(|_| Reason::USAGE.error("this command is for `paddock serve` alone"))?;
    let mut input = vec![0; size];
    stdin.read_exact(&mut input).cannot("read", "stdin")?;
    Ok(Some((job, input)))
}

/// Puts a [`Reply::Bytes`] before each piece that is written.
struct Framed<W>(W);

impl<W: Write> Write for Framed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        writeln!(self.0, "{}", json!(Reply::Bytes(bytes.len())))?;
        self.0.write_all(bytes)?;
        self.0.flush()?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
