//! Ctrl-C and its relatives, for the commands that have to tidy up or pass them on.

use std::{
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use paddock_agents::{Process, Signaller};
use paddock_common::{Cancel, IoContext, Result};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM, SIGWINCH},
    iterator::Signals,
};

/// How long a command has to end after it is told to.
const GRACE: Duration = Duration::from_secs(5);

pub(crate) fn cancel_on_interrupt() -> Result<Cancel> {
    let cancel = Cancel::default();
    let switch = cancel.clone();
    listen(&[SIGHUP, SIGINT, SIGTERM], move |_| switch.cancel()).map(|()| cancel)
}

fn listen(signals: &[i32], handle: impl FnMut(i32) + Send + 'static) -> Result<()> {
    let mut signals = Signals::new(signals).cannot("listen for", "signals")?;
    thread::spawn(move || signals.forever().for_each(handle));
    Ok(())
}

/// Passes signals on to a confined command, which is in a session of its own and gets none from
/// the terminal. paddock itself goes on, so that it can tidy up after the command.
#[derive(Clone, Default)]
pub(crate) struct Relay(Arc<Mutex<Target>>);

#[derive(Default)]
struct Target {
    command: Option<Signaller>,
    /// A signal that came before there was a command.
    early: Option<i32>,
    /// It is thrown by such a signal.
    cancel: Cancel,
}

impl Relay {
    pub(crate) fn start() -> Result<Self> {
        let relay = Self::default();
        let listener = relay.clone();
        listen(
            &[SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH],
            move |signal| {
                listener.pass_on(signal);
                // An interactive program may take Ctrl-C any number of times, but these mean the end.
                if signal == SIGHUP || signal == SIGTERM {
                    thread::sleep(GRACE);
                    listener.pass_on(SIGKILL);
                }
            },
        )?;
        Ok(relay)
    }

    /// A switch that is thrown by a signal which comes before there is a command.
    pub(crate) fn cancel(&self) -> Cancel {
        self.with(|target| target.cancel.clone())
    }

    /// The status to end with, if such a signal has come.
    pub(crate) fn early_status(&self) -> Option<u8> {
        self.with(|target| target.early)
            .map(|signal| 128 + signal as u8)
    }

    /// The command's status.
    pub(crate) fn wait_for(&self, process: Process) -> Result<i32> {
        let early = self.with(|target| {
            target.command = Some(process.signaller());
            target.early
        });
        let status = match early {
            Some(signal) => Ok(128 + signal),
            None => process.wait(),
        };
        self.with(|target| target.command = None);
        status
    }

    /// What `wait` returns, or the status to end with if a signal comes first.
    pub(crate) fn unless_signalled<T: Send + 'static>(
        &self,
        wait: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, i32> {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(wait()));
        loop {
            let outcome = receiver.recv_timeout(Duration::from_millis(50));
            match (self.with(|target| target.early), outcome) {
                (Some(signal), _) => return Err(128 + signal),
                (None, Ok(value)) => return Ok(value),
                (None, Err(RecvTimeoutError::Disconnected)) => return Err(1),
                (None, Err(RecvTimeoutError::Timeout)) => {}
            }
        }
    }

    fn pass_on(&self, signal: i32) {
        self.with(|target| match target.command {
            Some(command) => command.send(signal),
            None if signal == SIGWINCH => {}
            None => {
                target.early = Some(signal);
                target.cancel.cancel();
            }
        });
    }

    fn with<T>(&self, act: impl FnOnce(&mut Target) -> T) -> T {
        act(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
