//! Where this process may make groups in version 2, by systemd's rules.
//!
//! A unit's group is systemd's to manage, unless the unit has `Delegate=yes`. A group that is made anywhere
//! else would also take the command out of its unit, and so out of that unit's own limits.

use std::{
    fs,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Stdio},
    thread,
    time::{Duration, Instant},
};

use paddock_common::programs;
use rustix::process::{Pid, geteuid};

/// A group with groups in it can have no processes, so those move to a group of this name.
const LEAF: &str = "paddock.host";
/// Each of these is empty or starts with `max`, unless the group has that limit.
const LIMITS: [&str; 6] = [
    "cpu.max",
    "cpuset.cpus",
    "io.max",
    "memory.high",
    "memory.max",
    "memory.swap.max",
];
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// A group in which limited groups can be made.
#[derive(Debug)]
pub(super) struct Delegated {
    pub(super) directory: PathBuf,
    _keeper: Option<Keeper>,
}

/// A process that keeps a scope there after its command has ended, so that its counters can be read.
#[derive(Debug)]
struct Keeper(Child);

/// How to come by a delegated group.
#[derive(Debug, PartialEq, Eq)]
enum Way {
    Use(PathBuf),
    AskSystemd {
        manager: &'static str,
        slice: String,
    },
}

impl Delegated {
    /// `own` is this process's group below `mount`. A new scope is called `name`, and gets `init` in it.
    pub(super) fn find(mount: &Path, own: &Path, name: &str, init: Option<Pid>) -> Option<Self> {
        let (directory, keeper) = match way_from(mount, own, geteuid().as_raw(), is_delegated)? {
            Way::Use(directory) => (directory, None),
            Way::AskSystemd { manager, slice } => {
                let keeper = Keeper::start()?;
                let members: Vec<Pid> = init
                    .into_iter()
                    .chain([Pid::from_child(&keeper.0)])
                    .collect();
                let most_tasks = read(own, "pids.max").parse().unwrap_or(u64::MAX);
                let scope = start_scope(
                    manager,
                    &slice,
                    &format!("{name}.scope"),
                    most_tasks,
                    &members,
                )?;
                (mount.join(scope), Some(keeper))
            }
        };
        if directory != mount {
            hand_down(&directory);
        }
        Some(Self {
            directory,
            _keeper: keeper,
        })
    }
}

fn way_from(
    mount: &Path,
    own: &Path,
    user: u32,
    is_delegated: impl Fn(&Path) -> bool,
) -> Option<Way> {
    // At the top there is no unit to leave, and no group is rearranged there.
    if own == mount || is_delegated(own) {
        return Some(Way::Use(own.to_owned()));
    }
    let has_limit = |file: &&str| {
        let value = read(own, file);
        !value.is_empty() && !value.starts_with("max")
    };
    if LIMITS.iter().any(has_limit) {
        return None;
    }
    let parent = own.parent()?;
    if !is_unit(own) && (own.ends_with(LEAF) || is_delegated(parent)) && !has_limit(&"pids.max") {
        return Some(Way::Use(parent.to_owned()));
    }
    // A service may have limits that its group does not show, such as on addresses and devices.
    if own.extension()? != "scope" || parent.extension()? != "slice" {
        return None;
    }
    // The new scope goes where the same slices are above it.
    let slice = parent.file_name()?.to_str()?.to_owned();
    let (manager, slice) = if parent
        .iter()
        .any(|part| *part == *format!("user@{user}.service"))
    {
        ("--user", slice)
    } else if user == 0 {
        ("--system", slice)
    } else if slice == format!("user-{user}.slice") {
        ("--user", "app.slice".to_owned())
    } else {
        return None;
    };
    Some(Way::AskSystemd { manager, slice })
}

/// Since version 251, the system's manager marks such a group. Before that, it only gave it to the unit's
/// user. A user's own manager may do neither, and so is asked.
fn is_delegated(group: &Path) -> bool {
    let has_mark = |name: &&str| {
        let mut value = [0; 1];
        rustix::fs::getxattr(group, *name, &mut value[..]).is_ok() && value == *b"1"
    };
    let is_own = |group: &Path| {
        group
            .metadata()
            .is_ok_and(|found| found.uid() == geteuid().as_raw())
    };
    let is_given = is_own(group) && !group.parent().is_some_and(is_own);
    ["user.delegate", "trusted.delegate"].iter().any(has_mark)
        || is_given
        || is_delegated_by_user(group)
}

fn is_delegated_by_user(group: &Path) -> bool {
    let manager = format!("user@{}.service", geteuid().as_raw());
    let is_users = group.iter().any(|part| *part == *manager);
    let Some(unit) = group.file_name().filter(|_| is_users && is_unit(group)) else {
        return false;
    };
    let mut show = programs::command("systemctl");
    show.args(["--user", "show", "--property=Delegate", "--value", "--"])
        .arg(unit);
    show.stdin(Stdio::null())
        .output()
        .is_ok_and(|answer| answer.stdout.trim_ascii() == b"yes")
}

fn is_unit(group: &Path) -> bool {
    group
        .extension()
        .is_some_and(|kind| kind == "scope" || kind == "service")
}

/// Lets the groups in `group` have limits.
fn hand_down(group: &Path) {
    let processes = read(group, "cgroup.procs");
    let leaf = group.join(LEAF);
    if !processes.is_empty() {
        let _ = fs::create_dir(&leaf);
    }
    // Whatever fails here shows when a limit cannot be set.
    for process in processes.lines() {
        let _ = fs::write(leaf.join("cgroup.procs"), process);
    }
    for controller in ["+memory", "+pids"] {
        let _ = fs::write(group.join("cgroup.subtree_control"), controller);
    }
}

/// Returns the path of the scope's group, once all `members` are in it.
fn start_scope(
    manager: &str,
    slice: &str,
    unit: &str,
    most_tasks: u64,
    members: &[Pid],
) -> Option<String> {
    let mut call = programs::command("busctl");
    call.args([
        manager,
        "--timeout=2",
        "call",
        "org.freedesktop.systemd1",
        "/org/freedesktop/systemd1",
    ]);
    call.args([
        "org.freedesktop.systemd1.Manager",
        "StartTransientUnit",
        "ssa(sv)a(sa(sv))",
        unit,
        "fail",
    ]);
    call.args([
        "5",
        "Slice",
        "s",
        slice,
        "Delegate",
        "b",
        "true",
        "CollectMode",
        "s",
        "inactive-or-failed",
    ]);
    call.args(["TasksMax", "t", &most_tasks.to_string()]);
    call.args(["PIDs", "au", &members.len().to_string()]);
    call.args(members.iter().map(|member| member.as_raw_pid().to_string()))
        .arg("0");
    let answer = call.stdin(Stdio::null()).output().ok()?;
    if !answer.status.success() {
        log::debug!(
            "systemd gave no scope: {}",
            String::from_utf8_lossy(&answer.stderr).trim_end()
        );
        return None;
    }
    // systemd answers before it has done the job.
    let group_of = |member: &Pid| {
        let membership =
            fs::read_to_string(format!("/proc/{}/cgroup", member.as_raw_pid())).ok()?;
        let path = membership
            .lines()
            .find_map(|line| line.strip_prefix("0::/"))?;
        path.ends_with(unit).then(|| path.to_owned())
    };
    let started = Instant::now();
    while started.elapsed() < LONGEST_WAIT {
        if let Some(mut groups) = members.iter().map(group_of).collect::<Option<Vec<_>>>() {
            return groups.pop();
        }
        thread::sleep(Duration::from_millis(1));
    }
    None
}

fn read(group: &Path, file: &str) -> String {
    fs::read_to_string(group.join(file))
        .unwrap_or_default()
        .trim()
        .to_owned()
}

impl Keeper {
    /// It ends when its input does, and so with this process at the latest.
    fn start() -> Option<Self> {
        let mut cat = programs::command("cat");
        cat.stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0);
        cat.spawn().ok().map(Self)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

#[test]
fn groups_are_made_only_where_the_outer_limits_stay() {
    let top = tempfile::tempdir().unwrap();
    let mount = top.path();
    let way = |own: &str, user, memory: &str| {
        let own = mount.join(own);
        fs::create_dir_all(&own).unwrap();
        fs::write(own.join("memory.max"), memory).unwrap();
        way_from(mount, &own, user, |group| {
            group.ends_with("given.service") || group.ends_with("user@7.service")
        })
    };
    let given = || Some(Way::Use(mount.join("system.slice/given.service")));
    let ask = |manager, slice: &str| {
        Some(Way::AskSystemd {
            manager,
            slice: slice.to_owned(),
        })
    };

    assert_eq!(way("system.slice/given.service", 7, "1000"), given());
    assert_eq!(way("system.slice/given.service/main", 7, "max"), given());
    assert_eq!(
        way("user-7.slice/user@7.service/a.slice/a.scope", 7, "max"),
        ask("--user", "a.slice")
    );
    assert_eq!(
        way("user-7.slice/session-1.scope", 7, "max"),
        ask("--user", "app.slice")
    );
    assert_eq!(
        way("user-0.slice/session-2.scope", 0, "max"),
        ask("--system", "user-0.slice")
    );

    assert_eq!(way("system.slice/given.service/job", 7, "1000"), None);
    assert_eq!(
        way("user-7.slice/user@7.service/a.slice/a.scope", 7, "1000"),
        None
    );
    assert_eq!(
        way("user-7.slice/user@7.service/init.scope", 7, "max"),
        None
    );
    assert_eq!(way("system.slice/plain.service", 0, "max"), None);
    assert_eq!(way("system.slice/other.scope", 7, "max"), None);
}
