use std::fmt;

use crate::bindings::shared::paddock::plugin::types;

/// What a plugin's functions return.
pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Why a plugin, or the host on its behalf, could not do something.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// A stable snake_case code.
    pub reason: String,
    /// The cause and the way out, for a person.
    pub message: String,
}

impl Failure {
    /// A failure with a snake_case `reason` of the plugin's choosing.
    pub fn new(reason: &str, message: impl Into<String>) -> Self {
        Self {
            reason: reason.to_owned(),
            message: message.into(),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

impl From<types::Failure> for Failure {
    fn from(types::Failure { reason, message }: types::Failure) -> Self {
        Self { reason, message }
    }
}

impl From<Failure> for types::Failure {
    fn from(Failure { reason, message }: Failure) -> Self {
        Self { reason, message }
    }
}

/// For plugins that read through `std::fs`, or through a [`File`](crate::fs::File) as `Read`.
impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        error
            .downcast()
            .unwrap_or_else(|error| Self::new("io_failed", error.to_string()))
    }
}
