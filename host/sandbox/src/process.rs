//! A running sandbox.

use std::{
    fmt::Debug,
    fs::File,
    io::{self, BufRead, BufReader, PipeReader, Read},
    os::{fd::OwnedFd, unix::process::ExitStatusExt},
    panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe},
    path::Path,
    process::{Child, ChildStdin},
};

use paddock_common::{Deadline, IoContext, Reason, Result};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    process::{
        Pid, PidfdFlags, Signal, kill_process, kill_process_group, pidfd_open, pidfd_send_signal,
    },
};
use serde_json::Value;

use crate::{
    Limit, Supervisor,
    bubblewrap::unavailable,
    limits::{Enforcer, Verdict},
    namespaces, processes,
};

const TICK: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 20_000_000,
};

/// How often to look whether bubblewrap has built the sandbox, which takes it a few milliseconds.
const SETUP_TICK: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 100_000,
};

/// The status of a command that was ended at its time limit, as timeout(1) has it.
const TIMED_OUT: i32 = 124;

/// A confined command and all that it has started. Dropping this kills them.
#[derive(Debug)]
pub struct Process {
    bubblewrap: Child,
    reports: BufReader<PipeReader>,
    /// The first process inside. The others die with it, and it leads their process group.
    pub(crate) init: Option<Pid>,
    /// Whether the command has left that group, to have a terminal.
    pub(crate) has_own_session: bool,
    pub(crate) enforcer: Option<Enforcer>,
    /// Becomes readable when `init`, and so everything inside, has gone.
    init_exit: Option<OwnedFd>,
    /// These are dropped once everything inside has gone.
    guards: Vec<Box<dyn Guard>>,
}

trait Guard: Debug + Send + Sync + UnwindSafe + RefUnwindSafe {}

impl<T: Debug + Send + Sync + UnwindSafe + RefUnwindSafe> Guard for T {}

/// One of a command's outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ended {
    /// As a shell reports it: 128 and the number for a signal.
    pub status: i32,
    /// Whether it was killed because its time was up.
    pub timed_out: bool,
    /// The limit of its spec that it was killed for, if any.
    pub limit: Option<Limit>,
}

/// Sends signals to a confined command from another thread.
#[derive(Clone, Copy, Debug)]
pub struct Signaller {
    bubblewrap: Pid,
    init: Option<Pid>,
    has_own_session: bool,
}

impl Process {
    pub(crate) fn new(bubblewrap: Child, reports: PipeReader) -> Self {
        let mut process = Self {
            bubblewrap,
            reports: BufReader::new(reports),
            init: None,
            has_own_session: false,
            enforcer: None,
            init_exit: None,
            guards: Vec::new(),
        };
        process.init = process.next_report("child-pid").and_then(Pid::from_raw);
        process.init_exit = process
            .init
            .and_then(|init| pidfd_open(init, PidfdFlags::empty()).ok());
        process
    }

    /// Waits until the sandbox's root has `path`, and returns its first process. `None` if that ends first.
    pub(crate) fn wait_for_path(&self, path: &Path) -> Option<Pid> {
        let init = self.init?;
        let exit = self.init_exit.as_ref()?;
        let path = namespaces::path_in(init, path);
        while let Err(error) = path.symlink_metadata() {
            let has_ended = poll(&mut [PollFd::new(exit, PollFlags::IN)], Some(&SETUP_TICK))
                .is_ok_and(|ready| ready > 0);
            if has_ended || error.kind() != io::ErrorKind::NotFound {
                return None;
            }
        }
        Some(init)
    }

    /// Keeps `guard` until the command and all that it started have ended.
    #[must_use]
    pub fn keeping(
        mut self,
        guard: impl Debug + Send + Sync + UnwindSafe + RefUnwindSafe + 'static,
    ) -> Self {
        self.guards.push(Box::new(guard));
        self
    }

    pub(crate) fn keep(&mut self, guard: impl Debug + Send + Sync + 'static) {
        self.guards.push(Box::new(AssertUnwindSafe(guard)));
    }

    /// For passing on Ctrl-C and the like. It must not be used after the process has been waited for.
    pub fn signaller(&self) -> Signaller {
        Signaller {
            bubblewrap: Pid::from_child(&self.bubblewrap),
            init: self.init,
            has_own_session: self.has_own_session,
        }
    }

    /// `None` if the sandbox has not started.
    pub fn supervisor(&self) -> Option<Supervisor> {
        Some(Supervisor {
            init: self.init?,
            init_exit: self.init_exit.as_ref()?.try_clone().ok()?,
        })
    }

    /// The command's stdin, if it is a pipe.
    pub fn take_stdin(&mut self) -> Option<ChildStdin> {
        self.bubblewrap.stdin.take()
    }

    /// Waits for the command, and returns its status as a shell would report it.
    pub fn wait(self) -> Result<i32> {
        self.finish(None, &mut |_, _| Ok(()))
            .map(|ended| ended.status)
    }

    /// Waits for the command, and hands `output` what arrives on those of its streams that are pipes.
    /// When the deadline passes, everything inside is killed.
    pub fn finish(
        mut self,
        deadline: Option<&Deadline>,
        output: &mut dyn FnMut(Stream, &[u8]) -> io::Result<()>,
    ) -> Result<Ended> {
        let pipes = [
            (
                Stream::Stdout,
                self.bubblewrap.stdout.take().map(OwnedFd::from),
            ),
            (
                Stream::Stderr,
                self.bubblewrap.stderr.take().map(OwnedFd::from),
            ),
        ];
        let mut pipes: Vec<(Stream, File)> = pipes
            .into_iter()
            .filter_map(|(stream, pipe)| Some((stream, pipe?.into())))
            .collect();
        let mut buffer = vec![0; 64 << 10];
        let mut complaint = Vec::new();
        while !pipes.is_empty()
            || (deadline.is_some() && matches!(self.bubblewrap.try_wait(), Ok(None)))
        {
            match deadline.map_or(Ok(()), Deadline::check) {
                Err(error) if *error.reason() == Reason::CANCELLED => return Err(error),
                Err(_) => {
                    return Ok(Ended {
                        status: 128 + Signal::KILL.as_raw(),
                        timed_out: true,
                        limit: None,
                    });
                }
                Ok(()) => {}
            }
            let mut polled: Vec<_> = pipes
                .iter()
                .map(|(_, pipe)| PollFd::new(pipe, PollFlags::IN))
                .collect();
            // With the pipes closed, the end is about to come, or the command has closed them itself.
            polled.extend(
                self.init_exit
                    .iter()
                    .filter(|_| pipes.is_empty())
                    .map(|exit| PollFd::new(exit, PollFlags::IN)),
            );
            let _ = poll(&mut polled, Some(&TICK));
            let ready: Vec<usize> = (0..pipes.len())
                .filter(|&index| !polled[index].revents().is_empty())
                .collect();
            for index in ready.into_iter().rev() {
                let (stream, pipe) = &mut pipes[index];
                let bytes = pipe
                    .read(&mut buffer)
                    .map(|length| &buffer[..length])
                    .cannot("read", "the command's output")?;
                if *stream == Stream::Stderr && complaint.is_empty() {
                    complaint.extend(bytes.iter().take(1024));
                }
                output(*stream, bytes).cannot("write", "the command's output")?;
                if bytes.is_empty() {
                    pipes.remove(index);
                }
            }
        }

        let exit = self.bubblewrap.wait().cannot("wait for", "bubblewrap")?;
        let verdict = self.end_all();
        // bubblewrap reports an exit code only for a command that it has started.
        let status = exit
            .signal()
            .map(|signal| 128 + signal)
            .or_else(|| self.next_report("exit-code"));
        let status = match (verdict.killed_by, status) {
            (Some(Limit::Time(_)), _) => TIMED_OUT,
            (Some(_), _) => 128 + Signal::KILL.as_raw(),
            (None, Some(status)) => status,
            (None, None) if complaint.is_empty() => return Err(unavailable("it did not start")),
            (None, None) => {
                return Err(unavailable(String::from_utf8_lossy(&complaint).trim_end()));
            }
        };
        // The terminal is the user's again before anything is said on it.
        self.guards.clear();
        if let Some(limit) = verdict.killed_by {
            log::warn!("the command was ended at {limit}");
        } else if let Some(limit) = verdict.held_by.filter(|_| status != 0) {
            log::warn!("the command failed, perhaps because of {limit}");
        }
        Ok(Ended {
            status,
            timed_out: matches!(verdict.killed_by, Some(Limit::Time(_))),
            limit: verdict.killed_by,
        })
    }

    /// Kills whatever is left inside, and waits for that.
    fn end_all(&mut self) -> Verdict {
        let _ = self.bubblewrap.kill();
        let _ = self.bubblewrap.wait();
        if let Some(exit) = &self.init_exit {
            let _ = pidfd_send_signal(exit, Signal::KILL);
            let _ = poll(
                &mut [PollFd::new(exit, PollFlags::IN)],
                Some(&Timespec {
                    tv_sec: 5,
                    tv_nsec: 0,
                }),
            );
        }
        self.enforcer
            .take()
            .map(Enforcer::finish)
            .unwrap_or_default()
    }

    fn next_report(&mut self, key: &str) -> Option<i32> {
        let mut lines = self.reports.by_ref().lines().map_while(Result::ok);
        lines.find_map(|line| {
            serde_json::from_str::<Value>(&line)
                .ok()?
                .get(key)?
                .as_i64()?
                .try_into()
                .ok()
        })
    }
}

impl Drop for Process {
    /// Nothing may still be at work in the scope once the caller has gone on.
    fn drop(&mut self) {
        self.end_all();
    }
}

impl Signaller {
    /// Sends `signal` to the command's process group. If that is not there yet, it goes to
    /// bubblewrap, which takes the sandbox with it.
    pub fn send(&self, signal: i32) {
        let Some(signal) = Signal::from_named_raw(signal) else {
            return;
        };
        if let Some(init) = self
            .init
            .filter(|_| self.has_own_session && signal != Signal::KILL)
        {
            // Its own terminal tells it of a new size.
            let members = processes::members(init)
                .into_iter()
                .filter(|_| signal != Signal::WINCH);
            members.for_each(|member| member.signal(signal));
        } else if self
            .init
            .is_none_or(|init| kill_process_group(init, signal).is_err())
        {
            let _ = kill_process(self.bubblewrap, signal);
        }
    }
}
