use std::{fmt::Display, path::PathBuf};

use serde::Deserialize;

use crate::{Error, Reason, Result, TomlFile};

/// The `[required]` table of the machine's settings: what no flag and no other file can take back.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Required {
    /// The plugins without which no agent is made or run.
    pub plugins: Vec<String>,
    /// Patterns for files that no tool and no command may read.
    pub hide: Vec<String>,
    /// Paths that no tool and no command may write.
    pub protect: Vec<PathBuf>,
    /// Commands that have to pass before any merge.
    pub check: Vec<Vec<String>>,
    /// If set, the most that anybody can grant.
    pub allow_hosts: Option<Vec<String>>,
    #[serde(skip)]
    file: PathBuf,
}

impl Required {
    pub(crate) fn read(file: &TomlFile) -> Result<Self> {
        let mut required: Self = file.get(&["required"])?;
        required.file = file.path().to_owned();
        let is_wrong =
            |words: &Vec<String>| words.is_empty() || words.iter().any(|word| word.contains('\0'));
        match required.check.iter().position(is_wrong) {
            Some(number) => Err(file.invalid(
                &["required", "check", &number.to_string()],
                "expected a program and its arguments, such as [\"make\", \"test\"]",
            )),
            None => Ok(required),
        }
    }

    /// The error for something that the setting `key` of this table forbids.
    pub fn refusal(&self, key: &str, what: impl Display) -> Error {
        Reason::POLICY_REQUIRED.error(format!(
            "{what}; see `required.{key}` in {}",
            self.file.display()
        ))
    }
}
