//! A terminal of the command's own, in place of the user's.
//!
//! A command that held the user's terminal could read it at any time, even what is typed for the user's
//! shell. So it gets a new one, and Paddock passes on what is typed only while it is in the foreground.

mod relay;
mod stop;

use std::{
    fs::File,
    io::{self, IsTerminal},
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::FileTypeExt,
    },
    path::Path,
    process::Stdio,
};

use rustix::{
    fs::OFlags,
    pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt},
    termios::{
        LocalModes, OptionalActions, OutputModes, Termios, tcgetattr, tcgetpgrp, tcgetwinsize,
        tcsetattr, tcsetwinsize,
    },
};

pub(crate) use relay::Relay;

/// The user's terminal, and the one that stands in for it.
#[derive(Debug)]
pub(crate) struct Terminal {
    /// The user's, to read from and to write to.
    keyboard: File,
    screen: File,
    /// This side of the command's.
    inner: File,
    /// The first of the command's streams that is its terminal.
    stream: usize,
    /// Whether the user's terminal is the command's stdin.
    is_stdin: bool,
    /// Whether another program of a pipeline, such as a pager, may want the keyboard too.
    is_shared: bool,
    /// The user's modes, while Paddock has put their terminal in raw mode.
    saved: Option<Termios>,
}

impl Terminal {
    /// This process's streams, with a new terminal for those that are one.
    pub(crate) fn in_place_of_own() -> io::Result<([Stdio; 3], Option<Self>)> {
        let own = [
            io::stdin().as_fd().try_clone_to_owned()?,
            io::stdout().as_fd().try_clone_to_owned()?,
            io::stderr().as_fd().try_clone_to_owned()?,
        ]
        .map(File::from);
        let Some(stream) = own.iter().position(IsTerminal::is_terminal) else {
            return Ok((own.map(Stdio::from), None));
        };
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let inner = openpt(flags)?;
        unlockpt(&inner)?;
        let far_end: OwnedFd = ioctl_tiocgptpeer(&inner, flags)?;
        rustix::fs::fcntl_setfl(&inner, OFlags::NONBLOCK)?;

        let is_piped = own[1]
            .metadata()
            .is_ok_and(|found| found.file_type().is_fifo() || found.file_type().is_socket());
        let terminal = Self {
            keyboard: own[stream].try_clone()?,
            screen: own[1..]
                .iter()
                .find(|file| file.is_terminal())
                .unwrap_or(&own[stream])
                .try_clone()?,
            inner: inner.into(),
            stream,
            is_stdin: stream == 0,
            is_shared: stream != 0 || is_piped,
            saved: None,
        };
        // In the background, the terminal has the modes of some other program.
        if terminal.is_in_foreground() && !terminal.is_shared {
            tcsetattr(
                &terminal.inner,
                OptionalActions::Now,
                &tcgetattr(&terminal.keyboard)?,
            )?;
        }
        terminal.copy_size();
        let replace = |file: &File| {
            if file.is_terminal() {
                far_end.try_clone().map(Stdio::from)
            } else {
                file.try_clone().map(Stdio::from)
            }
        };
        Ok((
            [replace(&own[0])?, replace(&own[1])?, replace(&own[2])?],
            Some(terminal),
        ))
    }

    /// The stream by which the command can make it its controlling terminal. That takes `setsid`.
    pub(crate) fn controlling_stream(&self) -> Option<usize> {
        let has_setsid = [
            "/usr/bin/setsid",
            "/bin/setsid",
            "/run/current-system/sw/bin/setsid",
        ]
        .iter()
        .any(|path| Path::new(path).exists());
        has_setsid.then_some(self.stream)
    }

    /// A terminal that is not this process's controlling one has no foreground to be out of.
    fn is_in_foreground(&self) -> bool {
        tcgetpgrp(&self.keyboard).map_or(true, |group| group == rustix::process::getpgrp())
    }

    /// The kernel tells the command if the size has changed.
    fn copy_size(&self) {
        if let Ok(size) = tcgetwinsize(&self.keyboard) {
            let _ = tcsetwinsize(&self.inner, size);
        }
    }

    /// Gives the user's terminal the modes that are right just now. Returns whether to read from it.
    fn adjust(&mut self) -> io::Result<bool> {
        self.copy_size();
        if !self.is_in_foreground() {
            return Ok(false);
        }
        let by_lines = LocalModes::ICANON | LocalModes::ECHO;
        let mut inner = tcgetattr(&self.inner)?;
        // In a pipeline, the keyboard is taken only while the command asks for single keys or a password.
        let takes_keyboard = !self.is_shared || !inner.local_modes.contains(by_lines);
        // Otherwise the user's terminal edits and echoes each line, and this one must not do so again.
        if inner.local_modes.contains(LocalModes::EXTPROC) == takes_keyboard {
            inner.local_modes.toggle(LocalModes::EXTPROC);
            tcsetattr(&self.inner, OptionalActions::Now, &inner)?;
        }
        if !takes_keyboard {
            self.restore();
            return Ok(self.is_stdin && tcgetattr(&self.keyboard)?.local_modes.contains(by_lines));
        }
        if self.saved.is_none() {
            let saved = tcgetattr(&self.keyboard)?;
            let mut raw = saved.clone();
            raw.make_raw();
            if self.is_shared {
                raw.output_modes |= OutputModes::OPOST;
            }
            tcsetattr(&self.keyboard, OptionalActions::Now, &raw)?;
            self.saved = Some(saved);
        }
        Ok(true)
    }

    fn restore(&mut self) {
        if let Some(saved) = self.saved.take() {
            let _ = tcsetattr(&self.keyboard, OptionalActions::Now, &saved);
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.restore();
    }
}
