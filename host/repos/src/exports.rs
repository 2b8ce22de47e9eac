//! A directory's `[env]`, as variables and as a script for a shell.

use paddock_common::{Reason, Result};

use crate::Layered;

/// Setting one of these makes the shell, or the next command in it, run what the value says.
/// A `*` stands for any ending.
const RUNS_CODE: &[&str] = &[
    "BASH*",
    "BROWSER",
    "CDPATH",
    "DYLD_*",
    "EDITOR",
    "ENV",
    "FPATH",
    "GCONV_PATH",
    "GIT_ASKPASS",
    "GIT_CONFIG*",
    "GIT_DIR",
    "GIT_EDITOR",
    "GIT_EXEC_PATH",
    "GIT_EXTERNAL_DIFF",
    "GIT_PAGER",
    "GIT_PROXY_COMMAND",
    "GIT_SSH*",
    "HISTCMD",
    "HISTFILE",
    "HISTSIZE",
    "HOME",
    "IFS",
    "LD_*",
    "LESSOPEN",
    "MAILCHECK",
    "MAILPATH",
    "OPTIND",
    "PAGER",
    "PATH",
    "PROMPT*",
    "PS0",
    "PS1",
    "PS2",
    "PS3",
    "PS4",
    "RANDOM",
    "RPROMPT*",
    "RPS1",
    "SAVEHIST",
    "SECONDS",
    "SHELLOPTS",
    "SHLVL",
    "SRANDOM",
    "SSH_ASKPASS",
    "VISUAL",
    "XDG_*",
    "ZDOTDIR",
    "fish_*",
    "fpath",
    "path",
    "prompt",
];

/// The syntax of a script.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shell {
    /// sh, bash and zsh.
    Sh,
    /// fish.
    Fish,
}

/// Refuses a name that a shell would not take for one, and a value that no environment can hold.
pub fn check_variable(name: &str, value: &str) -> Result<()> {
    if name.starts_with(|c: char| c.is_ascii_digit())
        || name.is_empty()
        || !name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    {
        return Err(Reason::ENV_NAME_INVALID.error(format!(
            "{name:?} is not a variable's name; use letters, digits and `_`, with no digit first"
        )));
    }
    if value.contains('\0') {
        return Err(Reason::ENV_NAME_INVALID.error(format!("the value of {name} holds a NUL byte")));
    }
    Ok(())
}

impl Layered {
    /// The names and values, once all of them have been checked.
    pub fn variables(&self) -> Result<Vec<(&str, &str)>> {
        (self.env.iter())
            .map(|(name, set)| {
                check_variable(name, &set.value)
                    .map(|()| (&**name, &*set.value))
                    .map_err(|error| error.context(set.file.display()))
            })
            .collect()
    }

    /// The variables for the user's own shell. Those that are known to run code are left out, with
    /// a warning, since a repository's file must not run a command outside the sandbox.
    pub fn shell_variables(&self) -> Result<Vec<(&str, &str)>> {
        let mut variables = self.variables()?;
        let runs_code = |name: &str| {
            RUNS_CODE.iter().any(|known| {
                known
                    .strip_suffix('*')
                    .map_or(name == *known, |start| name.starts_with(start))
            })
        };
        for (name, _) in variables.extract_if(.., |(name, _)| runs_code(name)) {
            log::warn!(
                "{name} from {} is left out, since it can run commands; pass --trust if you trust that file",
                self.env[name].file.display()
            );
        }
        Ok(variables)
    }
}

impl Shell {
    /// A line that exports a checked variable. Whatever the value holds stays text.
    pub fn export(self, name: &str, value: &str) -> String {
        match self {
            Self::Sh => format!("export {name}='{}'", value.replace('\'', r"'\''")),
            Self::Fish => format!(
                "set -gx {name} '{}';",
                value.replace('\\', r"\\").replace('\'', r"\'")
            ),
        }
    }
}
