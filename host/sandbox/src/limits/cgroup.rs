//! Control groups for one sandbox, where this user may make them.

use std::{
    fs,
    path::{Path, PathBuf},
    process,
    sync::atomic::{AtomicU32, Ordering},
};

use rustix::process::Pid;

use super::{Limits, delegation::Delegated};

const MOUNT: &str = "/sys/fs/cgroup";
const PREFIX: &str = "paddock-";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Controller {
    Memory,
    Pids,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Version {
    One,
    Two,
}

/// A limit that is set. In version 2, both have the same directory.
#[derive(Debug)]
struct Group {
    controller: Controller,
    version: Version,
    directory: PathBuf,
}

/// Dropping this removes them, if they are empty.
#[derive(Debug)]
pub(super) struct Cgroups {
    groups: Vec<Group>,
    /// It is dropped after the groups that are in it.
    _delegated: Option<Delegated>,
}

impl Cgroups {
    /// Sets each of the limits that can be had, and puts `init` under them.
    pub(super) fn create(limits: &Limits, init: Option<Pid>) -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let name = format!(
            "{PREFIX}{}-{}",
            process::id(),
            MADE.fetch_add(1, Ordering::Relaxed)
        );
        // The sandbox's first process is bubblewrap's own.
        let wanted = [
            (Controller::Memory, limits.memory),
            (
                Controller::Pids,
                limits.processes.map(|count| u64::from(count) + 1),
            ),
        ];
        let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let mount = Path::new(MOUNT);
        let has_version_2 = mount.join("cgroup.controllers").exists();
        let is_wanted = wanted.iter().any(|(_, limit)| limit.is_some());
        let delegated = path_in("", &membership)
            .filter(|_| has_version_2 && is_wanted)
            .and_then(|own| Delegated::find(mount, &mount.join(own), &name, init));
        let create = |(controller, limit): (Controller, Option<u64>)| {
            let limit = limit?;
            let (version, parent) = match path_in(controller.name(), &membership) {
                // In version 1, a group inside this process's own keeps the limits of that.
                Some(own) => (Version::One, mount.join(controller.name()).join(own)),
                None => (Version::Two, delegated.as_ref()?.directory.clone()),
            };
            remove_abandoned(&parent);
            let group = Group {
                controller,
                version,
                directory: parent.join(&name),
            };
            let _ = fs::create_dir(&group.directory);
            Some((group, limit))
        };
        let mut groups: Vec<_> = wanted.into_iter().filter_map(create).collect();
        // In version 2 they share a directory, which stays as long as it has a process.
        let is_entered =
            |group: &Group| init.is_none_or(|init| group.write("cgroup.procs", init.as_raw_pid()));
        let works: Vec<bool> = groups
            .iter()
            .map(|(group, limit)| group.set(*limit) && is_entered(group))
            .collect();
        let groups = groups
            .drain(..)
            .zip(works)
            .filter_map(|((group, _), works)| works.then_some(group));
        Self {
            groups: groups.collect(),
            _delegated: delegated,
        }
    }

    pub(super) fn has(&self, controller: Controller) -> bool {
        self.find(controller).is_some()
    }

    pub(super) fn describe(&self, controller: Controller) -> Option<&'static str> {
        self.find(controller).map(|group| match group.version {
            Version::One => "by a cgroup (v1)",
            Version::Two => "by a cgroup (v2)",
        })
    }

    /// Whether the limit has killed a process, or kept one from starting.
    pub(super) fn has_refused(&self, controller: Controller) -> bool {
        let Some(group) = self.find(controller) else {
            return false;
        };
        let (file, counter) = match (controller, group.version) {
            (Controller::Memory, Version::One) => ("memory.oom_control", "oom_kill "),
            (Controller::Memory, Version::Two) => ("memory.events", "oom_kill "),
            (Controller::Pids, _) => ("pids.events", "max "),
        };
        let text = fs::read_to_string(group.directory.join(file)).unwrap_or_default();
        text.lines()
            .any(|line| line.strip_prefix(counter).is_some_and(|count| count != "0"))
    }

    fn find(&self, controller: Controller) -> Option<&Group> {
        self.groups
            .iter()
            .find(|group| group.controller == controller)
    }
}

impl Group {
    fn set(&self, limit: u64) -> bool {
        // The files for swap are there only if the kernel counts it.
        match (self.controller, self.version) {
            (Controller::Pids, _) => self.write("pids.max", limit),
            (Controller::Memory, Version::One) => {
                let is_set = self.write("memory.limit_in_bytes", limit);
                self.write("memory.memsw.limit_in_bytes", limit);
                is_set
            }
            (Controller::Memory, Version::Two) => {
                self.write("memory.swap.max", 0);
                self.write("memory.max", limit)
            }
        }
    }

    fn write(&self, file: &str, value: impl ToString) -> bool {
        let file = self.directory.join(file);
        file.exists() && fs::write(file, value.to_string()).is_ok()
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.directory);
    }
}

impl Controller {
    fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Pids => "pids",
        }
    }
}

/// This process's group in the tree of `controllers`, which are none in version 2. `membership` is the text
/// of `/proc/self/cgroup`.
fn path_in<'a>(controllers: &str, membership: &'a str) -> Option<&'a str> {
    let mut lines = membership
        .lines()
        .filter_map(|line| line.split_once(':')?.1.split_once(":/"));
    lines
        .find(|(listed, _)| *listed == controllers)
        .map(|(_, path)| path)
}

/// A Paddock that is killed leaves its groups.
fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let owner = name
            .to_str()
            .and_then(|name| name.strip_prefix(PREFIX)?.split_once('-'));
        if owner.is_some_and(|(process, _)| {
            process.parse::<u32>().is_ok() && !Path::new("/proc").join(process).exists()
        }) {
            let _ = fs::remove_dir(entry.path());
        }
    }
}

#[test]
fn the_own_group_is_found_in_each_version() {
    let membership = "8:pids:/a\n0::/app.slice/shell.scope\n";
    assert_eq!(path_in("pids", membership), Some("a"));
    assert_eq!(path_in("", membership), Some("app.slice/shell.scope"));
    assert_eq!(path_in("memory", membership), None);
}
