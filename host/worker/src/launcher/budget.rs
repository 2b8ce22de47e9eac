//! Holding all of a workspace's commands to one limit.
//!
//! Each sandbox is held to the whole limit by itself, by a cgroup if there can be one. For the sum, each
//! launcher keeps its figures in a file in the home, where no command sees it. When they are too much
//! together, the launcher whose command uses the most ends it.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::Duration,
};

use paddock_common::{IoContext, Result, store, text};
use paddock_sandbox::{Limits, Meter, Supervisor};
use serde::{Deserialize, Serialize};

const DIRECTORY: &str = ".usage";
const PAUSE: Duration = Duration::from_millis(100);

/// What a workspace's commands and providers may use together. `None` is no limit.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Budget {
    /// Bytes of memory.
    pub memory: Option<u64>,
    /// Processes and threads.
    pub processes: Option<u32>,
}

/// Dropping this takes the command out of the sum.
pub(super) struct Watch {
    end: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

/// One launcher's figures. It is locked for as long as that lives.
struct Ledger {
    path: PathBuf,
    file: File,
}

#[derive(Clone, Copy)]
struct Usage {
    memory: u64,
    processes: u64,
}

impl Budget {
    /// Lowers one sandbox's `limits` to this.
    pub(super) fn cap(self, limits: &mut Limits) {
        limits.memory = limits.memory.into_iter().chain(self.memory).min();
        limits.processes = limits.processes.into_iter().chain(self.processes).min();
    }

    /// `None` if there is no limit.
    pub(super) fn watch(
        self,
        home: &Path,
        meter: Meter,
        sandbox: Supervisor,
    ) -> Result<Option<Watch>> {
        if self == Self::default() {
            return Ok(None);
        }
        let ledger = Ledger::open(&home.join(DIRECTORY))?;
        let (end, has_ended) = mpsc::channel();
        let watch = move || {
            while has_ended.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
                let own = Usage {
                    memory: self.memory.map_or(0, |_| meter.memory()),
                    processes: meter.threads(),
                };
                ledger.write(own);
                if let Some(limit) = self.broken_by(own, &ledger.others()) {
                    log::warn!(
                        "the command was ended, since its workspace's commands together passed {limit}"
                    );
                    return sandbox.stop();
                }
            }
        };
        let thread = thread::Builder::new()
            .spawn(watch)
            .cannot("start", "a thread")?;
        Ok(Some(Watch {
            end: Some(end),
            thread: Some(thread),
        }))
    }

    /// The limit that the sum is over, if `own` has the largest part in that.
    fn broken_by(self, own: Usage, others: &[Usage]) -> Option<String> {
        let is_to_blame = |limit: u64, measure: fn(&Usage) -> u64| {
            let of_others = others.iter().map(measure);
            let is_largest = of_others.clone().all(|amount| amount <= measure(&own));
            // Alone, it is held by its own sandbox.
            !others.is_empty() && is_largest && measure(&own) + of_others.sum::<u64>() > limit
        };
        let memory = self
            .memory
            .filter(|bytes| is_to_blame(*bytes, |usage| usage.memory));
        let processes = self
            .processes
            .filter(|count| is_to_blame((*count).into(), |usage| usage.processes));
        memory
            .map(|bytes| format!("the memory limit of {}", text::size(bytes)))
            .or(processes.map(|count| format!("the limit of {count} processes")))
    }
}

impl Ledger {
    fn open(directory: &Path) -> Result<Self> {
        fs::create_dir_all(directory).cannot("create", directory)?;
        let path = directory.join(store::random_hex(8)?);
        let file = File::create(&path).cannot("create", &path)?;
        file.lock().cannot("lock", &path)?;
        Ok(Self { path, file })
    }

    /// The line has one length, so a single write replaces it.
    fn write(&self, Usage { memory, processes }: Usage) {
        let line = format!("{memory:020} {processes:020}");
        let _ = self.file.write_all_at(line.as_bytes(), 0);
    }

    fn others(&self) -> Vec<Usage> {
        let directory = self.path.parent().unwrap_or(&self.path);
        let paths = fs::read_dir(directory)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        paths
            .filter(|path| *path != self.path)
            .filter_map(|path| read(&path))
            .collect()
    }
}

fn read(path: &Path) -> Option<Usage> {
    // One that is still empty may not be locked yet.
    let line = fs::read_to_string(path).ok()?;
    let (memory, processes) = line.split_once(' ')?;
    let is_abandoned = File::open(path).ok()?.try_lock_shared().is_ok();
    if is_abandoned {
        let _ = fs::remove_file(path);
        return None;
    }
    Some(Usage {
        memory: memory.parse().ok()?,
        processes: processes.parse().ok()?,
    })
}

impl Drop for Ledger {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.end.take();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
