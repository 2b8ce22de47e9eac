//! The names of commits and of trees, which cannot be mixed up.

use std::{ffi::OsStr, fmt, ops::Deref};

use paddock_common::{Error, Reason, Result};
use serde::{Deserialize, Serialize};

use crate::is_id;

macro_rules! object_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        ///
        /// It has been checked to be a full name, so it is safe on any command line.
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl TryFrom<String> for $name {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                if is_id(&text) {
                    return Ok(Self(text));
                }
                Err(Reason::GIT_FAILED.error("git named no object"))
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl AsRef<OsStr> for $name {
            fn as_ref(&self) -> &OsStr {
                self.0.as_ref()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

object_id! {
    /// A commit.
    CommitId
}

object_id! {
    /// The files of a commit or of a snapshot.
    TreeId
}

impl CommitId {
    /// Its first digits, for a message.
    pub fn short(&self) -> &str {
        &self.0[..12]
    }

    /// The commits of a list that has one a line.
    pub(crate) fn each_in(list: &str) -> Result<Vec<Self>> {
        list.lines()
            .map(|line| line.to_owned().try_into())
            .collect()
    }
}
