//! What the user grants a command beside its scope.

use std::{path::PathBuf, time::Duration};

use paddock_common::text;

/// A command needs this much to start at all.
const LEAST_MEMORY: u64 = 4 << 20;

/// The user's own additions to what a plan or a project gives its commands.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommandOptions {
    /// Share this machine's network. For an agent, the ceiling has to allow that.
    pub network: bool,
    /// Variables and their values. One of git's identity variables replaces the whole identity.
    pub env: Vec<(String, String)>,
    /// Names and files, as `Sandbox::secret` takes them.
    pub secrets: Vec<(String, PathBuf)>,
    /// The same, where each name is exactly that of the variable.
    pub secret_variables: Vec<(String, PathBuf)>,
    /// `HOST[:PORT]`, where the host may be `*.example.com` or `*`, or `@GROUP` of the settings.
    pub allow_hosts: Vec<String>,
    /// `PORT` or `OUTER:INNER`.
    pub publish: Vec<String>,
    /// `NAME@HOST[:PORT]=FILE`, the same without a file for this process's own variable, or a name that
    /// the settings bind to a host.
    pub keys: Vec<String>,
    /// Bytes of memory, for the command and all that it starts.
    pub memory: Option<u64>,
    /// Processes and threads at once.
    pub max_processes: Option<u32>,
    /// Time by the clock.
    pub timeout: Option<Duration>,
    /// Directories that it reads, and whose changes go to a layer of its own. For an agent, one in its
    /// repository appears at the same place in its workspace.
    pub overlays: Vec<PathBuf>,
    /// Where it starts, relative to the project root.
    pub start_in: Option<PathBuf>,
}

/// Reads a limit on memory, such as `512M`.
pub fn parse_memory(text: &str) -> Result<u64, String> {
    match text::parse_size(text)? {
        ..LEAST_MEMORY => Err(format!(
            "no command runs in less than {}; write a size such as 512M or 2G",
            text::size(LEAST_MEMORY)
        )),
        bytes => Ok(bytes),
    }
}

/// Reads a limit on time, such as `90s` or `1h 30m`. A bare number is seconds.
pub fn parse_timeout(text: &str) -> Result<Duration, String> {
    let time = text
        .trim()
        .parse()
        .map(Duration::from_secs)
        .or_else(|_| humantime::parse_duration(text.trim()));
    time.ok()
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "expected a span of time, such as 90s or 10m".to_owned())
}
