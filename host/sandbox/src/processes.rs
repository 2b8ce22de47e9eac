//! The processes in a sandbox, as its own `/proc` shows them.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use rustix::process::{Pid, Signal, pidfd_send_signal};

use crate::namespaces::path_in;

/// A process that is stopped may have just started another. None gets ahead for this many rounds.
const MOST_ROUNDS: usize = 100;

/// One process's directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member(PathBuf);

/// All but the first, which is bubblewrap's own.
pub(crate) fn members(init: Pid) -> Vec<Member> {
    let entries = fs::read_dir(path_in(init, Path::new("/proc")))
        .into_iter()
        .flatten()
        .flatten();
    let is_member = |name: &str| name.parse::<u32>().is_ok_and(|number| number > 1);
    entries
        .filter(|entry| entry.file_name().to_str().is_some_and(is_member))
        .map(|entry| Member(entry.path()))
        .collect()
}

/// The one that the command itself became.
pub(crate) fn command(init: Pid) -> Member {
    Member(path_in(init, Path::new("/proc/2")))
}

/// Stops each process that is running, and returns them.
pub(crate) fn stop_all(init: Pid) -> Vec<Member> {
    let mut stopped = Vec::new();
    for _ in 0..MOST_ROUNDS {
        let mut running = members(init);
        running.retain(|member| !stopped.contains(member) && !member.is_stopped());
        if running.is_empty() {
            break;
        }
        running
            .iter()
            .for_each(|member| member.signal(Signal::STOP));
        stopped.extend(running);
    }
    stopped
}

impl Member {
    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Its directory serves as a handle, so the signal cannot reach a process outside.
    pub(crate) fn signal(&self, signal: Signal) {
        if let Ok(handle) = File::open(&self.0) {
            let _ = pidfd_send_signal(handle, signal);
        }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.read("status").contains("\nState:\tT")
    }

    /// The sum of the numbers in those lines of its `file` that start with one of `fields`.
    pub(crate) fn sum(&self, file: &str, fields: &[&str]) -> u64 {
        let text = self.read(file);
        let values = text
            .lines()
            .filter_map(|line| line.split_once(':'))
            .filter(|(name, _)| fields.contains(name));
        values
            .filter_map(|(_, value)| value.split_whitespace().next()?.parse::<u64>().ok())
            .sum()
    }

    /// A process chooses its own name, which need not be UTF-8.
    fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.0.join(file)).unwrap_or_default()).into_owned()
    }
}
