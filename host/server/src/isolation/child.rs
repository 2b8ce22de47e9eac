//! The server's end of a launcher.

use std::{
    io::{Read, Write},
    os::unix::process::CommandExt,
    process::{self, Command, Stdio},
    sync::{
        Arc, Weak,
        mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use paddock_common::{Reason, Result};
use paddock_sandbox::Stream;
use serde::Serialize;

const TICK: Duration = Duration::from_millis(50);

/// Dropping it ends the tenant's process, and waits for that.
pub(crate) struct Child {
    input: Arc<Sender<Vec<u8>>>,
    output: Receiver<(Stream, Vec<u8>)>,
    started: Instant,
    checked: Instant,
    /// Last, so that the pipes have closed before it is waited for.
    launcher: WaitOnDrop,
}

pub(crate) enum Output {
    Bytes(Stream, Vec<u8>),
    /// Nothing has come for a moment.
    Quiet,
    Ended(i32),
}

/// Lets another thread write to a child, and does not keep that alive.
pub(crate) struct Inlet(Weak<Sender<Vec<u8>>>);

struct WaitOnDrop(process::Child);

impl Child {
    pub(super) fn spawn(command: &mut Command) -> Result<Self> {
        let failed = |error| {
            Reason::ISOLATION_FAILED.error(format!("cannot start a tenant's process: {error}"))
        };
        // In a group of its own, it is not ended by a Ctrl-C before the server has tidied up.
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0);
        let mut launcher = WaitOnDrop(command.spawn().map_err(failed)?);
        let (input, unsent) = mpsc::channel::<Vec<u8>>();
        let (arrivals, output) = mpsc::sync_channel(4);
        let (Some(mut stdin), Some(stdout), Some(stderr)) = (
            launcher.0.stdin.take(),
            launcher.0.stdout.take(),
            launcher.0.stderr.take(),
        ) else {
            unreachable!("all three are pipes")
        };
        let more_arrivals = arrivals.clone();
        let pumps: [Box<dyn FnOnce() + Send>; 3] = [
            Box::new(move || _ = unsent.iter().try_for_each(|bytes| stdin.write_all(&bytes))),
            Box::new(move || pass_on(Stream::Stdout, stdout, &arrivals)),
            Box::new(move || pass_on(Stream::Stderr, stderr, &more_arrivals)),
        ];
        let child = Self {
            input: Arc::new(input),
            output,
            started: Instant::now(),
            checked: Instant::now(),
            launcher,
        };
        pumps
            .into_iter()
            .try_for_each(|pump| thread::Builder::new().spawn(pump).map(drop))
            .map_err(failed)?;
        Ok(child)
    }

    pub(crate) fn send(&self, bytes: Vec<u8>) {
        // A process that has gone shows in its output.
        let _ = self.input.send(bytes);
    }

    pub(crate) fn send_line(&self, value: &impl Serialize) {
        self.send(line_of(value));
    }

    pub(crate) fn inlet(&self) -> Inlet {
        Inlet(Arc::downgrade(&self.input))
    }

    /// Has the launcher end the process. What that has printed can still be read.
    pub(crate) fn close_input(&mut self) {
        self.input = Arc::new(mpsc::channel().0);
    }

    pub(crate) fn is_running(&mut self) -> bool {
        matches!(self.launcher.0.try_wait(), Ok(None))
    }

    /// For a process that begins a new piece of work.
    pub(crate) fn restart_clock(&mut self) {
        self.started = Instant::now();
        self.checked = self.started;
    }

    /// Fails once `allowed` has passed since the start, or if it `has_to_stop`.
    pub(crate) fn next(
        &mut self,
        allowed: Duration,
        has_to_stop: impl Fn() -> bool,
    ) -> Result<Output> {
        if self.checked.elapsed() >= TICK {
            self.checked = Instant::now();
            if has_to_stop() {
                return Err(Reason::CANCELLED.error("it was stopped"));
            }
            if self.started.elapsed() > allowed {
                let allowed = humantime::format_duration(allowed);
                return Err(
                    Reason::TIMED_OUT.error(format!("it ran past its time limit of {allowed}"))
                );
            }
        }
        Ok(match self.output.recv_timeout(TICK) {
            Ok((stream, bytes)) => Output::Bytes(stream, bytes),
            Err(RecvTimeoutError::Timeout) => Output::Quiet,
            // The launcher holds both pipes open until it ends.
            Err(RecvTimeoutError::Disconnected) => Output::Ended(
                self.launcher
                    .0
                    .wait()
                    .ok()
                    .and_then(|status| status.code())
                    .unwrap_or(137),
            ),
        })
    }
}

impl Inlet {
    pub(crate) fn is_open(&self) -> bool {
        self.0.strong_count() > 0
    }

    pub(crate) fn send_line(&self, value: &impl Serialize) {
        if let Some(input) = self.0.upgrade() {
            let _ = input.send(line_of(value));
        }
    }
}

fn line_of(value: &impl Serialize) -> Vec<u8> {
    format!("{}\n", serde_json::json!(value)).into()
}

impl Drop for WaitOnDrop {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

fn pass_on(stream: Stream, mut pipe: impl Read, arrivals: &SyncSender<(Stream, Vec<u8>)>) {
    let mut buffer = vec![0; 16 << 10];
    while let Ok(length @ 1..) = pipe.read(&mut buffer)
        && arrivals.send((stream, buffer[..length].to_vec())).is_ok()
    {}
}
