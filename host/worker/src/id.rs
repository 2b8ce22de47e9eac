use std::{fmt, path::Path};

use paddock_common::{Error, Reason, Result, store};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A letter and 24 hex digits, and so safe in a path, a key and a user's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Id(String);

impl Id {
    /// A new id. `letter` says what it is for, such as `w` for a workspace.
    pub fn random(letter: char) -> Result<Self> {
        Ok(Self(format!("{letter}{}", store::random_hex(12)?)))
    }

    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Id {
    type Error = Error;

    /// A malformed id is one that nothing has.
    fn try_from(text: String) -> Result<Self> {
        match text.as_bytes() {
            [b'a'..=b'z', digits @ ..]
                if digits.len() == 24
                    && digits
                        .iter()
                        .all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f')) =>
            {
                Ok(Self(text))
            }
            _ => Err(not_found()),
        }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl AsRef<Path> for Id {
    fn as_ref(&self) -> &Path {
        self.0.as_ref()
    }
}

/// One answer for what is unknown and for what is somebody else's.
pub fn not_found() -> Error {
    Reason::NOT_FOUND.error("there is nothing here")
}
