use std::{
    fmt, io,
    panic::{RefUnwindSafe, UnwindSafe},
    path::Path,
    sync::Arc,
};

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
    #[serde(skip)]
    source: Source,
}

/// The error behind an [`Error`]. The message already says what it was, so it takes no part in
/// comparisons or in JSON.
#[derive(Clone, Debug, Default)]
struct Source(Option<Arc<dyn std::error::Error + Send + Sync>>);

impl PartialEq for Source {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Source {}

// It is never changed, so a panic cannot leave it half written.
impl UnwindSafe for Source {}
impl RefUnwindSafe for Source {}

impl Error {
    /// `message` says what was refused, why, and what would allow it.
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
            source: Source::default(),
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
        Self {
            message: format!("{context}: {}", self.message),
            ..self
        }
    }

    /// Makes `cause` this error's [`source`](std::error::Error::source). The message stays as it is.
    #[must_use]
    pub fn caused_by(self, cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self {
            source: Source(Some(Arc::new(cause))),
            ..self
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.source.0.as_deref()?)
    }
}

/// Turns an I/O error into an [`Error`] that names the action and the file.
pub trait IoContext<T> {
    /// Fails with "cannot `verb` `path`: cause".
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for Result<T, E> {
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|cause| {
            let cause: io::Error = cause.into();
            let message = format!("cannot {verb} {}: {cause}", path.as_ref().display());
            Reason::IO_FAILED.error(message).caused_by(cause)
        })
    }
}

#[test]
fn the_source_survives_context_and_cloning_and_changes_no_comparison() {
    use std::error::Error as _;

    let failed: io::Result<()> = Err(io::ErrorKind::NotFound.into());
    let error = failed
        .cannot("read", "notes")
        .unwrap_err()
        .context("plugin a");
    let copy = std::panic::catch_unwind(|| error.clone()).unwrap();
    let cause: &io::Error = copy.source().unwrap().downcast_ref().unwrap();
    assert_eq!(cause.kind(), io::ErrorKind::NotFound);
    assert_eq!(error, Reason::IO_FAILED.error(error.message()));
}
