//! A command's terminal, whose keyboard and screen are the launcher's input and output.

use std::{
    fs::File,
    io::{self, BufRead, Read, Write},
    num::NonZeroU16,
    process::Stdio,
    sync::{Arc, mpsc},
    thread,
};

use rustix::{
    pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt},
    termios::{InputModes, OptionalActions, Winsize, tcgetattr, tcsetattr, tcsetwinsize},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What goes before a command, to make the terminal its controlling one, so that Ctrl-C works.
pub(super) const TAKE_CONTROL: [&str; 3] = ["setsid", "--ctty", "--"];

/// Beyond this many messages that the command has not read, input is dropped, as a real terminal's is.
const MOST_UNREAD: usize = 256;

/// The size of a terminal, in characters.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TerminalSize {
    /// Its width.
    pub columns: NonZeroU16,
    /// Its height.
    pub rows: NonZeroU16,
}

/// A line of the launcher's input, for a command that has a terminal.
#[derive(Serialize, Deserialize)]
pub enum TerminalInput {
    /// What was typed.
    Text(String),
    /// The window's new size.
    Resize(TerminalSize),
}

/// This side of the terminal.
#[derive(Clone)]
pub(super) struct Terminal(Arc<File>);

impl Default for TerminalSize {
    fn default() -> Self {
        Self {
            columns: const { NonZeroU16::new(80).unwrap() },
            rows: const { NonZeroU16::new(24).unwrap() },
        }
    }
}

impl Terminal {
    /// Also returns the command's three streams.
    pub(super) fn open(size: TerminalSize) -> io::Result<(Self, [Stdio; 3])> {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let near_end = openpt(flags)?;
        unlockpt(&near_end)?;
        let far_end = ioctl_tiocgptpeer(&near_end, flags)?;
        // So that a backspace takes away a whole character.
        let mut modes = tcgetattr(&far_end)?;
        modes.input_modes |= InputModes::IUTF8;
        tcsetattr(&far_end, OptionalActions::Now, &modes)?;

        let terminal = Self(Arc::new(near_end.into()));
        terminal.resize(size);
        let streams = [far_end.try_clone()?, far_end.try_clone()?, far_end];
        Ok((terminal, streams.map(Stdio::from)))
    }

    /// Passes its output on, until nobody has the other side open.
    pub(super) fn show_output(&self) {
        let mut buffer = vec![0; 16 << 10];
        let mut stdout = io::stdout().lock();
        while let Ok(length @ 1..) = (&*self.0).read(&mut buffer) {
            // If the server has gone, the command must still not be kept waiting.
            let _ = stdout
                .write_all(&buffer[..length])
                .and_then(|()| stdout.flush());
        }
    }

    /// Acts on each line of `input`, until that ends.
    pub(super) fn take_input(&self, input: impl BufRead) {
        // Two threads, so that the end is seen even if the command reads nothing.
        let (sender, unread) = mpsc::sync_channel::<String>(MOST_UNREAD);
        let keyboard = self.0.clone();
        thread::spawn(move || {
            unread
                .iter()
                .try_for_each(|text| (&*keyboard).write_all(text.as_bytes()))
        });
        for line in input.lines().map_while(Result::ok) {
            match serde_json::from_str(&line) {
                Ok(TerminalInput::Text(text)) => _ = sender.try_send(text),
                Ok(TerminalInput::Resize(size)) => self.resize(size),
                Err(_) => {}
            }
        }
    }

    /// The kernel tells the command.
    fn resize(&self, size: TerminalSize) {
        let size = Winsize {
            ws_row: size.rows.get(),
            ws_col: size.columns.get(),
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        let _ = tcsetwinsize(&self.0, size);
    }
}
