//! Acting on a sandbox while its command runs.

use std::{
    fs::{self, Metadata},
    io,
    os::{fd::OwnedFd, unix::fs::MetadataExt},
    path::Path,
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    process::{Pid, Signal, pidfd_send_signal},
};

use crate::{namespaces, processes};

/// A hold on a running sandbox, for another thread. It is harmless once the sandbox has ended.
#[derive(Debug)]
pub struct Supervisor {
    pub(crate) init: Pid,
    pub(crate) init_exit: OwnedFd,
}

impl Supervisor {
    /// Kills everything inside.
    pub fn stop(&self) {
        let _ = pidfd_send_signal(&self.init_exit, Signal::KILL);
    }

    /// Takes away the right to change the file at `path`. Whoever has it open keeps that right.
    pub fn make_read_only(&self, path: &Path) -> io::Result<()> {
        if self.has_ended() {
            return Ok(());
        }
        namespaces::remount(self.init, path, crate::Access::Read)
            .or_else(|error| if self.has_ended() { Ok(()) } else { Err(error) })
    }

    /// Whether a process inside has `file` open for writing.
    pub fn is_writing(&self, file: &Metadata) -> bool {
        let list = |directory: &Path| {
            fs::read_dir(directory)
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path())
        };
        let is_the_file = |found: Metadata| (found.dev(), found.ino()) == (file.dev(), file.ino());
        // The mode of a descriptor's link shows how it was opened.
        let may_write = |link: Metadata| link.mode() & 0o200 != 0;
        let processes = processes::members(self.init);
        let mut descriptors = processes
            .iter()
            .flat_map(|process| list(&process.path().join("fd")).collect::<Vec<_>>());
        descriptors.any(|link| {
            link.symlink_metadata().is_ok_and(may_write) && link.metadata().is_ok_and(is_the_file)
        })
    }

    fn has_ended(&self) -> bool {
        self.ends_within(Duration::ZERO)
    }

    /// Waits for the sandbox to end, for at most `time`.
    pub(crate) fn ends_within(&self, time: Duration) -> bool {
        let time = Timespec::try_from(time).ok();
        poll(
            &mut [PollFd::new(&self.init_exit, PollFlags::IN)],
            time.as_ref(),
        )
        .is_ok_and(|ready| ready > 0)
    }
}
