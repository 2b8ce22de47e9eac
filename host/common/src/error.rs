use std::{fmt, io, path::Path};

use serde::Serialize;

use crate::Reason;

/// The result of anything that Paddock does.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure or a refusal: a stable code for programs, and a message for a person.
///
/// The message may hold text from a plugin or a file. Pass it through
/// [`text::printable`](crate::text::printable) before it reaches a terminal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Error {
    reason: Reason,
    message: String,
}

impl Error {
    /// `message` says what was refused, why, and what would allow it.
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
        }
    }

    /// The stable code.
    pub fn reason(&self) -> &Reason {
        &self.reason
    }

    /// The cause and the way out.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Puts `context` in front of the message, and keeps the reason.
    #[must_use]
    pub fn context(self, context: impl fmt::Display) -> Self {
        Self::new(self.reason, format!("{context}: {}", self.message))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Turns an I/O error into an [`Error`] that names the action and the file.
pub trait IoContext<T> {
    /// Fails with "cannot `verb` `path`: cause".
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for Result<T, E> {
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| {
            Reason::IO_FAILED.error(format!(
                "cannot {verb} {}: {}",
                path.as_ref().display(),
                cause.into()
            ))
        })
    }
}
