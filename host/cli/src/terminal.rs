//! Everything for a person's eyes rather than a program's: errors, warnings and questions, on stderr.

use std::{
    env,
    io::{self, IsTerminal, Write},
};

use log::{Level, LevelFilter, Log, Metadata, Record};
use paddock_common::text;

/// Shows the libraries' warnings, and with `verbose` all that they and the plugins log.
pub(crate) fn start_logging(verbose: bool) {
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(if verbose {
            LevelFilter::Debug
        } else {
            LevelFilter::Warn
        });
    }
}

/// Prints `message` under a label. Its further lines are indented, so that text from a plugin or a
/// server cannot pass for a message of paddock's own.
pub(crate) fn report(level: Level, message: &str) {
    let (label, colour) = match level {
        Level::Error => ("error", 31),
        Level::Warn => ("warning", 33),
        _ => ("note", 36),
    };
    let body = message
        .lines()
        .map(text::printable)
        .collect::<Vec<_>>()
        .join("\n  ");
    write(&if is_interactive() && has_colour() {
        format!("\x1b[1;{colour}m{label}:\x1b[0m {body}\n")
    } else {
        format!("{label}: {body}\n")
    });
}

/// Prints one line as it is, but for control characters.
pub(crate) fn say(line: &str) {
    write(&format!("{}\n", text::printable(line)));
}

/// Asks a question whose default answer is no. `None` if there is nobody to ask.
pub(crate) fn confirm(question: &str) -> Option<bool> {
    if !can_ask() {
        return None;
    }
    write(&format!("{question} [y/N] "));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).ok()?;
    Some(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

/// Whether there is somebody to answer a question.
pub(crate) fn can_ask() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Whether stderr can show colour and progress.
pub(crate) fn is_interactive() -> bool {
    io::stderr().is_terminal() && env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Whether a terminal is to get colour.
pub(crate) fn has_colour() -> bool {
    env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Unlike `eprint!`, this survives a closed stderr.
fn write(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("paddock")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            report(record.level(), &record.args().to_string());
        }
    }

    fn flush(&self) {}
}
