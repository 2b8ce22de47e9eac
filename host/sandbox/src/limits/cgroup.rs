//! Control groups for one sandbox, where this user may make them.

use std::{
    fs,
    path::{Path, PathBuf},
    process,
    sync::atomic::{AtomicU32, Ordering},
};

use rustix::process::Pid;

use super::Limits;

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
pub(super) struct Cgroups(Vec<Group>);

impl Cgroups {
    /// Sets each of the limits that can be had.
    pub(super) fn create(limits: &Limits) -> Self {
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
        let create = |(controller, limit): (Controller, Option<u64>)| {
            let limit = limit?;
            let (version, parent) = parent_for(controller, &membership, Path::new(MOUNT))?;
            remove_abandoned(&parent);
            let group = Group {
                controller,
                version,
                directory: parent.join(&name),
            };
            let _ = fs::create_dir(&group.directory);
            group.set(limit).then_some(group)
        };
        Self(wanted.into_iter().filter_map(create).collect())
    }

    /// Moves a process in, and gives up each group that does not take it.
    pub(super) fn admit(&mut self, process: Pid) {
        self.0
            .retain(|group| group.write("cgroup.procs", process.as_raw_pid()));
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
        self.0.iter().find(|group| group.controller == controller)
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

/// Where a group with `controller` could be made. `membership` is the text of `/proc/self/cgroup`.
fn parent_for(
    controller: Controller,
    membership: &str,
    mount: &Path,
) -> Option<(Version, PathBuf)> {
    let name = match controller {
        Controller::Memory => "memory",
        Controller::Pids => "pids",
    };
    let path_of = |wanted: &str| {
        let mut lines = membership
            .lines()
            .filter_map(|line| line.split_once(':')?.1.split_once(":/"));
        lines
            .find(|(controllers, _)| *controllers == wanted)
            .map(|(_, path)| path)
    };
    if let Some(path) = path_of(name) {
        return Some((Version::One, mount.join(name).join(path)));
    }
    // A group that has processes cannot have limited groups in it, so the new one goes beside this
    // process's. Under systemd, that is in the part of the tree that is the user's own.
    let own = mount.join(path_of("")?);
    let hands_down = |directory: &&Path| {
        let enabled =
            fs::read_to_string(directory.join("cgroup.subtree_control")).unwrap_or_default();
        enabled.split_whitespace().any(|enabled| enabled == name)
    };
    own.ancestors()
        .take(2)
        .find(hands_down)
        .map(|parent| (Version::Two, parent.to_owned()))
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
fn a_group_goes_inside_the_own_one_in_version_1_and_beside_it_in_version_2() {
    let mount = tempfile::tempdir().unwrap();
    let mount = mount.path();
    fs::create_dir_all(mount.join("app.slice/shell.scope")).unwrap();
    fs::write(
        mount.join("app.slice/cgroup.subtree_control"),
        "cpu memory\n",
    )
    .unwrap();
    let unified = "0::/app.slice/shell.scope\n";
    assert_eq!(
        parent_for(Controller::Memory, unified, mount),
        Some((Version::Two, mount.join("app.slice")))
    );
    assert_eq!(parent_for(Controller::Pids, unified, mount), None);
    assert_eq!(
        parent_for(Controller::Pids, "8:pids:/a\n0::/\n", mount),
        Some((Version::One, mount.join("pids/a")))
    );
}
