//! The launcher: the one piece of a tenant's work that runs outside bubblewrap.

mod egress;

use std::{
    io::{self, BufRead, Write},
    path::PathBuf,
    process::Stdio,
    sync::mpsc,
    thread,
    time::Duration,
};

use paddock_common::{Cancel, Deadline, IoContext, Reason, Result};
use paddock_sandbox::{Rule, Spec, Streams, Supervisor};
use serde::{Deserialize, Serialize};

pub use egress::Egress;

/// The first line of a launcher's input. It comes from the server, which has checked it.
#[derive(Serialize, Deserialize)]
pub struct Launch {
    /// What to start.
    pub program: Program,
    /// Where the process sees the tenant's home.
    pub home: PathBuf,
    /// Where that home is.
    pub real_home: PathBuf,
}

/// A process of a tenant's.
#[derive(Serialize, Deserialize)]
pub struct Program {
    /// Its rights. A grant in the tenant's home stands for the same path in the real one.
    pub spec: Spec,
    /// The program and its arguments.
    pub argv: Vec<String>,
    /// What it reads.
    pub input: Input,
    /// What it may reach, if `spec` gives it no network.
    pub egress: Egress,
}

/// What a process reads.
#[derive(Serialize, Deserialize)]
pub enum Input {
    /// This, and no more.
    Text(String),
    /// The rest of the launcher's input.
    Passed,
}

impl Launch {
    /// A tenant may have put a link to another's home anywhere in its own. The sandbox refuses those.
    fn spec_with_real_paths(&self) -> Result<Spec> {
        let real_home = self
            .real_home
            .canonicalize()
            .cannot("open", &self.real_home)?;
        let mut spec = self.program.spec.clone();
        for (path, rule) in &mut spec.rules {
            if let Rule::Grant { source, .. } = rule
                && let Ok(inner) = source.as_ref().unwrap_or(path).strip_prefix(&self.home)
            {
                *source = Some(real_home.join(inner));
            }
        }
        Ok(spec)
    }
}

/// Starts the process that a server describes on stdin, and returns its exit status. The end of
/// stdin kills it.
pub fn launch() -> Result<u8> {
    let mut line = String::new();
    io::stdin().read_line(&mut line).cannot("read", "stdin")?;
    let launch: Launch = serde_json::from_str(&line)
        .map_err(|_| Reason::USAGE.error("this command is for `paddock serve` alone"))?;
    // With a home's set-group-ID bit, this makes every directory 02750.
    rustix::process::umask(0o027.into());
    let mut spec = launch.spec_with_real_paths()?;
    let Program {
        argv,
        input,
        egress,
        ..
    } = launch.program;
    let proxy = egress.prepare(&mut spec)?;
    let streams = [Stdio::piped(), Stdio::inherit(), Stdio::inherit()];
    let starting = spec.start(&argv, Streams::Given(streams))?;
    let _proxy = proxy
        .map(|proxy| egress.start(proxy, &starting))
        .transpose()?;
    let mut process = starting.release()?;

    // Two threads, so that the end of stdin is seen even if the process reads nothing.
    let (sender, receiver) = mpsc::channel::<Vec<u8>>();
    let cancel = Cancel::default();
    if let Some(mut stdin) = process.take_stdin() {
        thread::spawn(move || match input {
            Input::Text(text) => stdin.write_all(text.as_bytes()),
            Input::Passed => receiver
                .iter()
                .try_for_each(|bytes| stdin.write_all(&bytes)),
        });
    }
    let deadline = Deadline::after(Duration::MAX).or(&cancel);
    let supervisor = process.supervisor();
    thread::spawn(move || {
        let mut stdin = io::stdin().lock();
        while let Ok(bytes @ [_, ..]) = stdin.fill_buf() {
            let length = bytes.len();
            let _ = sender.send(bytes.to_vec());
            stdin.consume(length);
        }
        cancel.cancel();
        supervisor.inspect(Supervisor::stop);
    });
    match process.finish(Some(&deadline), &mut |_, _| Ok(())) {
        Err(error) if *error.reason() == Reason::CANCELLED => Ok(137),
        ended => Ok(ended?.status as u8),
    }
}
