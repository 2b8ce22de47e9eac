//! Passing bytes between the two terminals, and Ctrl-Z.

use std::{
    io::{self, PipeReader, PipeWriter, Read, Write},
    thread::{self, JoinHandle},
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    process::{Pid, Signal},
    termios::{SpecialCodeIndex, tcgetattr, tcgetpgrp, tcgetsid},
};

use super::{
    Terminal,
    stop::{self, StopRequests},
};
use crate::processes;

/// How often to look at the size, the modes and the foreground. Nothing reports a change of the modes.
const TICK: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 30_000_000,
};
const CHUNK: usize = 16 << 10;

/// Dropping this, once the command has ended, shows the last of its output and restores the terminal.
#[derive(Debug)]
pub(crate) struct Relay {
    end: Option<PipeWriter>,
    thread: Option<JoinHandle<()>>,
}

struct Session {
    terminal: Option<Terminal>,
    /// `None` if the sandbox has failed.
    init: Option<Pid>,
    requests: StopRequests,
    /// What was typed, and the command's terminal has had no room for.
    unsent: Vec<u8>,
}

impl Relay {
    pub(crate) fn start(mut terminal: Option<Terminal>, init: Option<Pid>) -> io::Result<Self> {
        // Before the command begins, so that it finds the modes that it will have.
        terminal.as_mut().map(Terminal::adjust).transpose()?;
        let (has_ended, end) = io::pipe()?;
        let session = Session {
            terminal,
            init,
            requests: StopRequests::listen(),
            unsent: Vec::new(),
        };
        let thread = thread::Builder::new().spawn(move || session.run(&has_ended))?;
        Ok(Self {
            end: Some(end),
            thread: Some(thread),
        })
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.end.take();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Session {
    fn run(mut self, end: &PipeReader) {
        let mut is_open = true;
        loop {
            let may_read = self
                .terminal
                .as_mut()
                .is_some_and(|terminal| terminal.adjust().unwrap_or(false));
            let mut polled = vec![PollFd::new(end, PollFlags::IN)];
            if let Some(terminal) = self.terminal.as_ref().filter(|_| is_open) {
                let sending = if self.unsent.is_empty() {
                    PollFlags::empty()
                } else {
                    PollFlags::OUT
                };
                polled.push(PollFd::new(&terminal.inner, PollFlags::IN | sending));
                polled.extend(
                    (may_read && self.unsent.is_empty())
                        .then(|| PollFd::new(&terminal.keyboard, PollFlags::IN)),
                );
            }
            let _ = poll(&mut polled, Some(&TICK));
            let [has_ended, _, was_typed] = [0, 1, 2].map(|index| {
                polled
                    .get(index)
                    .is_some_and(|polled| !polled.revents().is_empty())
            });
            if has_ended {
                while self.show_output().is_ok_and(|length| length > 0) {}
                return;
            }
            is_open = self.show_output().is_ok();
            let asks_to_stop = was_typed && self.take_input();
            self.send_input();
            // A full-screen program may take Ctrl-Z in a form of its own, and then stop itself.
            let has_stopped = self.terminal.is_some()
                && self
                    .init
                    .is_some_and(|init| processes::command(init).is_stopped());
            if self.requests.take() || asks_to_stop || has_stopped {
                self.suspend();
            }
        }
    }

    /// Returns how much there was. It fails once nobody inside has the terminal open.
    fn show_output(&mut self) -> io::Result<usize> {
        let Some(terminal) = &mut self.terminal else {
            return Ok(0);
        };
        let mut bytes = [0; CHUNK];
        let length = match terminal.inner.read(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            read => read?,
        };
        // If the user's terminal has gone, the command must still not be kept waiting.
        let _ = terminal.screen.write_all(&bytes[..length]);
        Ok(length)
    }

    /// Returns whether the user asks to stop the whole command.
    fn take_input(&mut self) -> bool {
        let Some(terminal) = &mut self.terminal else {
            return false;
        };
        // The modes or the foreground may have changed during the wait.
        if !terminal.adjust().unwrap_or(false) {
            return false;
        }
        let mut bytes = [0; CHUNK];
        let (Ok(length), Ok(modes)) = (
            terminal.keyboard.read(&mut bytes),
            tcgetattr(&terminal.inner),
        ) else {
            return false;
        };
        self.unsent = match length {
            0 => vec![modes.special_codes[SpecialCodeIndex::VEOF]],
            _ => bytes[..length].to_vec(),
        };
        // If a shell inside has put a job in the foreground, the key is for that job.
        let is_command_in_front = tcgetpgrp(&terminal.inner).ok() == tcgetsid(&terminal.inner).ok();
        let key = terminal
            .saved
            .as_ref()
            .map(|modes| modes.special_codes[SpecialCodeIndex::VSUSP])
            .filter(|key| *key != 0);
        let position = self
            .unsent
            .iter()
            .position(|byte| Some(*byte) == key && is_command_in_front);
        position
            .inspect(|position| self.unsent.truncate(*position))
            .is_some()
    }

    fn send_input(&mut self) {
        if let Some(terminal) = self.terminal.as_mut().filter(|_| !self.unsent.is_empty())
            && let Ok(length) = terminal.inner.write(&self.unsent)
        {
            self.unsent.drain(..length);
        }
    }

    /// Stops all that is inside, and then this process, until the user's shell has it go on.
    fn suspend(&mut self) {
        let mut stopped = self.init.map(processes::stop_all).unwrap_or_default();
        stopped.extend(self.init.map(processes::command));
        self.terminal.iter_mut().for_each(Terminal::restore);
        stop::stop_own_group();
        let _ = self.terminal.as_mut().map(Terminal::adjust);
        for member in stopped.iter().rev() {
            member.signal(Signal::CONT);
            // So that a full-screen program draws itself again.
            if self.terminal.is_some() {
                member.signal(Signal::WINCH);
            }
        }
    }
}
