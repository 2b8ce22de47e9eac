//! Results on stdout, as text or JSON, and the exit status that goes with them.

use std::{
    fmt::Display,
    io::{self, BufWriter, IsTerminal, Stdout, Write},
};

use paddock_common::{Error, Reason, text};
use serde::Serialize;
use serde_json::{json, ser::Formatter};
use unicode_width::UnicodeWidthStr;

use crate::terminal;

/// Why a command ends early.
pub(crate) enum Stop {
    Failed(Error),
    /// Nobody is reading any more, which is no failure.
    PipeClosed,
}

pub(crate) type Outcome = Result<(), Stop>;

pub(crate) struct Output {
    stdout: BufWriter<Stdout>,
    json: bool,
    status: u8,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self {
            stdout: BufWriter::with_capacity(64 << 10, io::stdout()),
            json,
            status: 0,
        }
    }

    pub(crate) fn is_json(&self) -> bool {
        self.json
    }

    /// One result: `value` with `--json`, and otherwise the line `plain`.
    pub(crate) fn result(&mut self, value: &impl Serialize, plain: impl Display) -> Outcome {
        if self.json {
            self.json(value)
        } else {
            self.line(plain)
        }
    }

    pub(crate) fn json(&mut self, value: &impl Serialize) -> Outcome {
        value
            .serialize(&mut serde_json::Serializer::with_formatter(
                &mut self.stdout,
                TerminalSafe,
            ))
            .map_err(io::Error::from)?;
        self.bytes(b"\n")
    }

    /// The caller has made any untrusted text in `line` printable.
    pub(crate) fn line(&mut self, line: impl Display) -> Outcome {
        Ok(writeln!(self.stdout, "{line}")?)
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> Outcome {
        Ok(self.stdout.write_all(bytes)?)
    }

    /// Untrusted text of any length. A pipe gets it as it is, and a terminal gets it with its
    /// control characters escaped. Either way it ends with a line break.
    pub(crate) fn verbatim(&mut self, bytes: &[u8]) -> Outcome {
        if self.stdout.get_ref().is_terminal() {
            return printable_lines(bytes)
                .iter()
                .try_for_each(|line| self.line(line));
        }
        self.bytes(bytes)?;
        self.bytes(if bytes.last().is_none_or(|&last| last == b'\n') {
            b""
        } else {
            b"\n"
        })
    }

    /// Lets the library write to stdout itself.
    pub(crate) fn stream(
        &mut self,
        write: impl FnOnce(&mut dyn Write) -> Result<(), Error>,
    ) -> Outcome {
        // If the pipe has closed, that is what went wrong.
        write(&mut self.stdout).or_else(|error| {
            self.bytes(b"\n")
                .and_then(|()| self.flush())
                .and(Err(error.into()))
        })
    }

    /// Rows in aligned columns, under a heading.
    pub(crate) fn table<const N: usize>(
        &mut self,
        heading: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Outcome {
        let printable = rows
            .into_iter()
            .map(|row| row.map(|cell| text::printable(&cell).into_owned()));
        let rows: Vec<[String; N]> = [heading.map(str::to_owned)]
            .into_iter()
            .chain(printable)
            .collect();
        let widths: [usize; N] = std::array::from_fn(|column| {
            rows.iter()
                .map(|row| row[column].width())
                .max()
                .unwrap_or(0)
        });
        rows.iter().try_for_each(|row| {
            let cells: Vec<String> = row
                .iter()
                .zip(widths)
                .map(|(cell, width)| format!("{cell}{}", " ".repeat(width - cell.width())))
                .collect();
            self.line(cells.join("  ").trim_end())
        })
    }

    /// Reports a failure, and goes on. The command will end with the highest status reported.
    pub(crate) fn failure(&mut self, error: &Error) -> Outcome {
        self.failure_with(error, &json!({ "error": error }))
    }

    /// Like [`Self::failure`], with more in the JSON object than its `error`.
    pub(crate) fn failure_with(&mut self, error: &Error, value: &impl Serialize) -> Outcome {
        self.set_status(error.reason().exit_status());
        if self.json {
            return self.json(value);
        }
        // Keeps the two streams in order on a terminal.
        let flushed = self.flush();
        terminal::report(log::Level::Error, error.message());
        flushed
    }

    pub(crate) fn set_status(&mut self, status: u8) {
        self.status = self.status.max(status);
    }

    pub(crate) fn flush(&mut self) -> Outcome {
        Ok(self.stdout.flush()?)
    }

    pub(crate) fn finish(mut self, outcome: Outcome) -> u8 {
        let reported = match outcome {
            Err(Stop::Failed(error)) => self.failure(&error),
            other => other,
        };
        if let Err(Stop::Failed(error)) = reported.and_then(|()| self.flush()) {
            self.set_status(1);
            terminal::report(log::Level::Error, error.message());
        }
        self.status
    }
}

/// The lines of untrusted text, with each control character but the tab escaped.
pub(crate) fn printable_lines(bytes: &[u8]) -> Vec<String> {
    let printable = |line: &str| {
        line.split('\t')
            .map(text::printable)
            .collect::<Vec<_>>()
            .join("\t")
    };
    String::from_utf8_lossy(bytes)
        .lines()
        .map(printable)
        .collect()
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::PipeClosed,
            _ => Self::Failed(Reason::IO_FAILED.error(format!("cannot write the output: {error}"))),
        }
    }
}

/// JSON has to escape only the first 32 control characters. A terminal obeys others too.
struct TerminalSafe;

impl Formatter for TerminalSafe {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        writer: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        let mut written = 0;
        if fragment.bytes().any(|byte| byte >= 0x7f) {
            for (offset, control) in fragment
                .char_indices()
                .filter(|(_, c)| text::is_control(*c))
            {
                write!(
                    writer,
                    "{}\\u{:04x}",
                    &fragment[written..offset],
                    u32::from(control)
                )?;
                written = offset + control.len_utf8();
            }
        }
        writer.write_all(&fragment.as_bytes()[written..])
    }
}
