//! Limits on a whole tree of processes.
//!
//! A cgroup holds them exactly, where this user can have one. Otherwise the kernel's limit for a user's
//! processes, which counts each sandbox apart, and a frequent look at its memory have to do.

mod cgroup;
mod delegation;
mod meter;

use std::{
    fmt, io,
    panic::AssertUnwindSafe,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use paddock_common::text;
use rustix::process::{Resource, Rlimit, geteuid, prlimit};
use serde::{Deserialize, Serialize};

use crate::Supervisor;
use cgroup::{Cgroups, Controller};
pub use meter::Meter;

const USUAL_TEMP_SIZE: u64 = 4 << 30;
/// How often to look. A program can fill about 50 MiB in this time.
const PAUSE: Duration = Duration::from_millis(20);

/// How much a command and all that it starts may use together. `None` is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of memory, with the files of its temporary file systems.
    pub memory: Option<u64>,
    /// Processes and threads at once.
    pub processes: Option<u32>,
    /// Time by the clock.
    pub time: Option<Duration>,
    /// Bytes in each temporary file system. `None` is 4 GiB.
    pub temp_size: Option<u64>,
}

/// A limit that a command has met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// Of memory, in bytes.
    Memory(u64),
    /// Of processes.
    Processes(u32),
    /// Of time.
    Time(Duration),
}

/// Holds one sandbox to its limits.
#[derive(Debug)]
pub(crate) struct Enforcer {
    thread: AssertUnwindSafe<JoinHandle<Verdict>>,
}

/// What an [`Enforcer`] has seen, once the sandbox has ended.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Verdict {
    /// The limit for which the command was killed.
    pub(crate) killed_by: Option<Limit>,
    /// One that may have refused it something, and so may be why it failed.
    pub(crate) held_by: Option<Limit>,
}

struct Watch {
    limits: Limits,
    sandbox: Supervisor,
    cgroups: Cgroups,
    meter: Meter,
}

impl Limits {
    pub(crate) fn temp_size(&self) -> u64 {
        self.temp_size
            .unwrap_or(USUAL_TEMP_SIZE)
            .min(self.memory.unwrap_or(u64::MAX))
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory(bytes) => write!(f, "its memory limit of {}", text::size(*bytes)),
            Self::Processes(count) => write!(f, "its limit of {count} processes"),
            Self::Time(time) => write!(f, "its time limit of {time:?}"),
        }
    }
}

/// Says how the limits on memory and on processes would be held for this user.
pub fn describe_enforcement() -> String {
    let trial = Cgroups::create(
        &Limits {
            memory: Some(1 << 30),
            processes: Some(1000),
            ..Limits::default()
        },
        None,
    );
    let sampling = format!("by a look every {PAUSE:?}");
    let memory = trial.describe(Controller::Memory).unwrap_or(&sampling);
    let without_cgroup = if geteuid().is_root() {
        &sampling
    } else {
        "by RLIMIT_NPROC"
    };
    format!(
        "memory is limited {memory}, and processes {}",
        trial.describe(Controller::Pids).unwrap_or(without_cgroup)
    )
}

impl Enforcer {
    /// The sandbox has only its first process so far. `None` if there is nothing to enforce.
    pub(crate) fn start(
        limits: Limits,
        sandbox: Supervisor,
        meter: Meter,
    ) -> io::Result<Option<Self>> {
        if (limits.memory, limits.processes, limits.time) == (None, None, None) {
            return Ok(None);
        }
        let cgroups = Cgroups::create(&limits, Some(sandbox.init));
        if let Some(count) = limits.processes.filter(|_| !cgroups.has(Controller::Pids)) {
            let own = rustix::process::getrlimit(Resource::Nproc)
                .maximum
                .unwrap_or(u64::MAX);
            let most = Some(own.min(u64::from(count) + 1));
            prlimit(
                Some(sandbox.init),
                Resource::Nproc,
                Rlimit {
                    current: most,
                    maximum: most,
                },
            )?;
        }
        let watch = Watch {
            limits,
            sandbox,
            cgroups,
            meter,
        };
        Ok(Some(Self {
            thread: AssertUnwindSafe(thread::Builder::new().spawn(move || watch.run())?),
        }))
    }

    /// Waits for the sandbox to end.
    pub(crate) fn finish(self) -> Verdict {
        self.thread.0.join().unwrap_or_default()
    }
}

impl Watch {
    fn run(self) -> Verdict {
        let started = Instant::now();
        let mut killed_by = None;
        let has_only_time = (self.limits.memory, self.limits.processes) == (None, None);
        let pause = || {
            self.limits
                .time
                .filter(|_| has_only_time)
                .map_or(PAUSE, |time| {
                    time.saturating_sub(started.elapsed()).max(PAUSE)
                })
        };
        while !self.sandbox.ends_within(pause()) {
            let is_late = self.limits.time.filter(|time| started.elapsed() >= *time);
            killed_by = killed_by
                .or_else(|| self.exceeded())
                .or(is_late.map(Limit::Time));
            if killed_by.is_some() {
                self.sandbox.stop();
            }
        }
        let was_out_of_memory = self
            .limits
            .memory
            .filter(|_| self.cgroups.has_refused(Controller::Memory));
        // Without a cgroup, nothing records that a process could not be started.
        let may_have_refused =
            !self.cgroups.has(Controller::Pids) || self.cgroups.has_refused(Controller::Pids);
        Verdict {
            killed_by: killed_by.or(was_out_of_memory.map(Limit::Memory)),
            held_by: self
                .limits
                .processes
                .filter(|_| may_have_refused)
                .map(Limit::Processes),
        }
    }

    fn exceeded(&self) -> Option<Limit> {
        let is_over_memory = |bytes: &u64| match self.cgroups.has(Controller::Memory) {
            true => self.cgroups.has_refused(Controller::Memory),
            false => self.meter.uses_more_than(*bytes),
        };
        // The kernel's limit does not hold for root.
        let is_over_count = |count: &u32| {
            !self.cgroups.has(Controller::Pids)
                && geteuid().is_root()
                && self.meter.threads() > u64::from(*count)
        };
        let memory = self.limits.memory.filter(is_over_memory).map(Limit::Memory);
        memory.or_else(|| {
            self.limits
                .processes
                .filter(is_over_count)
                .map(Limit::Processes)
        })
    }
}
