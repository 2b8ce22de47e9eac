//! Ending a sandbox whose starter is killed before bubblewrap can notice that.
//!
//! `--die-with-parent` has two gaps. If the outer bubblewrap dies before it has woken the sandbox's first
//! process, that waits for ever. If it dies just after the gate has opened, the command runs on.

use std::{
    io::{self, Write},
    os::unix::process::CommandExt,
    process::{Child, Stdio},
    sync::mpsc::{self, Sender},
    thread,
    time::Duration,
};

use paddock_common::programs;
use rustix::process::Pid;

/// Its input ends when this process does. The first process inside leaves the group, so it is named too.
const SCRIPT: &str = "read -r init; read -r _; kill -s KILL $init 0";
/// Far longer than either gap. After this, the number of a process that has ended could be another's.
const LAST_WATCH: Duration = Duration::from_secs(5);

/// A shell that leads the process group which bubblewrap starts in.
#[derive(Debug)]
pub(crate) struct Watchdog(Child);

impl Watchdog {
    pub(crate) fn start() -> io::Result<Self> {
        let mut shell = programs::command_at("/bin/sh");
        shell
            .args(["-c", SCRIPT])
            .env_clear()
            .current_dir("/")
            .process_group(0);
        shell
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        shell.spawn().map(Self)
    }

    pub(crate) fn group(&self) -> i32 {
        Pid::from_child(&self.0).as_raw_pid()
    }

    pub(crate) fn also_watch(&mut self, init: Pid) -> io::Result<()> {
        let line = format!("{}\n", init.as_raw_pid());
        self.0
            .stdin
            .iter_mut()
            .try_for_each(|input| input.write_all(line.as_bytes()))
    }

    /// Keeps watch a little longer, or until the returned value is dropped.
    pub(crate) fn retire(self) -> io::Result<Sender<()>> {
        let (sender, is_over) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let _ = is_over.recv_timeout(LAST_WATCH);
            drop(self);
        })?;
        Ok(sender)
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
