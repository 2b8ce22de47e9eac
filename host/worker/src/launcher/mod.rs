//! The launcher: the one piece of a tenant's work that runs outside bubblewrap.

mod budget;
mod egress;
mod terminal;

use std::{
    io::{self, BufRead, Write},
    path::PathBuf,
    process::{ChildStdin, Stdio},
    sync::mpsc,
    thread,
    time::Duration,
};

use paddock_common::{Cancel, Deadline, IoContext, Reason, Result};
use paddock_sandbox::{Rule, Spec, Streams, Supervisor};
use serde::{Deserialize, Serialize};

pub use budget::Budget;
pub use egress::Egress;
use terminal::{TAKE_CONTROL, Terminal};
pub use terminal::{TerminalInput, TerminalSize};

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
    /// The limit that it shares with the tenant's other commands.
    pub budget: Budget,
}

/// What a process reads.
#[derive(Serialize, Deserialize)]
pub enum Input {
    /// This, and no more.
    Text(String),
    /// The rest of the launcher's input.
    Passed,
    /// A terminal, which is its output too. Each further line of the launcher's is a [`TerminalInput`].
    Terminal(TerminalSize),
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
        mut argv,
        input,
        egress,
        budget,
        ..
    } = launch.program;
    budget.cap(&mut spec.limits);
    let proxy = egress.prepare(&mut spec)?;
    let mut terminal = None;
    let mut streams = [Stdio::piped(), Stdio::inherit(), Stdio::inherit()];
    if let Input::Terminal(size) = input {
        let (opened, of_command) = Terminal::open(size).cannot("open", "a terminal")?;
        terminal = Some(opened);
        streams = of_command;
        argv.splice(..0, TAKE_CONTROL.map(str::to_owned));
    }

    let starting = spec.start(&argv, Streams::Given(streams))?;
    let _proxy = proxy
        .map(|proxy| egress.start(proxy, &starting))
        .transpose()?;
    let meter = starting.meter();
    let mut process = starting.release()?;
    let _watch = meter
        .zip(process.supervisor())
        .map(|(meter, sandbox)| budget.watch(&launch.real_home, meter, sandbox))
        .transpose()?;

    let screen = terminal
        .clone()
        .map(|terminal| thread::spawn(move || terminal.show_output()));
    let cancel = Cancel::default();
    let deadline = Deadline::after(Duration::MAX).or(&cancel);
    let sandbox = process.supervisor();
    let stdin = process.take_stdin();
    thread::spawn(move || {
        match terminal {
            Some(terminal) => terminal.take_input(io::stdin().lock()),
            None => pass_on(input, stdin),
        }
        cancel.cancel();
        sandbox.inspect(Supervisor::stop);
    });
    let ended = process.finish(Some(&deadline), &mut |_, _| Ok(()));
    let _ = screen.map(thread::JoinHandle::join);
    match ended {
        Err(error) if *error.reason() == Reason::CANCELLED => Ok(137),
        ended => Ok(ended?.status as u8),
    }
}

/// Gives the process its input, and returns when the launcher's own has ended.
fn pass_on(input: Input, pipe: Option<ChildStdin>) {
    // Two threads, so that the end is seen even if the process reads nothing.
    let (sender, receiver) = mpsc::channel::<Vec<u8>>();
    if let Some(mut pipe) = pipe {
        thread::spawn(move || match input {
            Input::Text(text) => pipe.write_all(text.as_bytes()),
            _ => receiver.iter().try_for_each(|bytes| pipe.write_all(&bytes)),
        });
    }
    let mut stdin = io::stdin().lock();
    while let Ok(bytes @ [_, ..]) = stdin.fill_buf() {
        let length = bytes.len();
        let _ = sender.send(bytes.to_vec());
        stdin.consume(length);
    }
}
