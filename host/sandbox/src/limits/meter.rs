//! How much a sandbox uses just now.

use std::path::PathBuf;

use rustix::process::Pid;

use crate::{
    namespaces::path_in,
    processes::{self, Member},
};

/// Measures a running sandbox. Its figures mean nothing once that has ended.
#[derive(Clone, Debug)]
pub struct Meter {
    pub(crate) init: Pid,
    /// Its writable file systems that take memory.
    pub(crate) in_memory: Vec<PathBuf>,
}

impl Meter {
    /// Its processes and threads.
    pub fn threads(&self) -> u64 {
        self.sum(|member| member.sum("status", &["Threads"]))
    }

    /// Its bytes of memory, with the files of its temporary file systems.
    pub fn memory(&self) -> u64 {
        self.in_files() + 1024 * self.sum(share)
    }

    pub(super) fn uses_more_than(&self, bytes: u64) -> bool {
        self.in_files() + 1024 * self.sum(resident) > bytes && self.memory() > bytes
    }

    fn in_files(&self) -> u64 {
        let used = |path: &PathBuf| rustix::fs::statvfs(path_in(self.init, path)).ok();
        self.in_memory
            .iter()
            .filter_map(used)
            .map(|found| (found.f_blocks - found.f_bfree) * found.f_frsize)
            .sum()
    }

    fn sum(&self, measure: impl Fn(&Member) -> u64) -> u64 {
        processes::members(self.init).iter().map(measure).sum()
    }
}

fn resident(member: &Member) -> u64 {
    member.sum("status", &["RssAnon", "RssShmem", "VmSwap"])
}

/// This counts a page that processes share only once, but is slow, and a process can forbid it.
fn share(member: &Member) -> u64 {
    match member.sum("smaps_rollup", &["Pss_Anon", "Pss_Shmem", "SwapPss"]) {
        0 => resident(member),
        kibibytes => kibibytes,
    }
}
