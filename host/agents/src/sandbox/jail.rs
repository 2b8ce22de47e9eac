//! The only place that builds a bubblewrap command line.

use std::{
    collections::BTreeMap,
    env,
    ffi::{OsStr, OsString},
    fs::{self, File},
    io::{self, Seek, Write},
    os::{
        fd::{AsRawFd, BorrowedFd, RawFd},
        unix::process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use paddock_common::{Error, IoContext, Reason, Result};
use paddock_git::Confine;
use rustix::io::{FdFlags, fcntl_setfd};

use super::{Process, Stream};

const SYSTEM: &[&str] = &[
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/etc",
    "/opt",
    "/nix/store",
];
/// For root, who owns them and so could read them even without privileges.
const SYSTEM_SECRETS: &[&str] = &[
    "/etc/shadow",
    "/etc/shadow-",
    "/etc/gshadow",
    "/etc/gshadow-",
    "/etc/ssl/private",
    "/etc/ssh",
];
/// Not the user's own path, so that a write beside the project fails instead of vanishing.
const HOME: &str = "/run/home";
const USUAL_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// It tells a missing command (127) from a sandbox that did not start.
const START: &str = r#"command -v -- "$1" >/dev/null && exec "$@"
printf 'error: %s is not a program in the sandbox, whose PATH is %s\n' "$1" "$PATH" >&2; exit 127"#;

/// What is at a path inside the sandbox.
pub(super) enum Mount {
    /// An open file or directory, and whether it is writable. bubblewrap checks that what it has
    /// mounted is what was opened, so no path is looked up twice.
    Bind(File, bool),
    /// An empty directory that only holds other mounts.
    Empty,
    /// An empty file.
    Blank,
    /// A writable directory in memory, gone when the command ends.
    Private,
    /// A symlink, within a private directory.
    Link(PathBuf),
}

/// A file system with the system directories read-only, and nothing else until it is added.
pub struct Jail {
    /// In this order, a directory comes before what is in it.
    pub(super) mounts: BTreeMap<PathBuf, Mount>,
    env: BTreeMap<OsString, OsString>,
    has_network: bool,
    start_in: PathBuf,
}

impl Jail {
    /// Its commands start in `start_in`.
    pub fn new(start_in: &Path) -> Self {
        let env = [("HOME", HOME), ("LANG", "C.UTF-8")]
            .map(|(name, value)| (name.into(), value.into()))
            .into();
        Self {
            mounts: BTreeMap::new(),
            env,
            has_network: false,
            start_in: start_in.to_owned(),
        }
    }

    /// Whether the real path `path` can be read in every jail.
    pub fn always_shows(path: &Path) -> bool {
        SYSTEM.iter().any(|directory| path.starts_with(directory))
    }

    /// Mounts an open file or directory at `target`.
    pub fn bind(&mut self, source: File, target: &Path, writable: bool) {
        self.mounts
            .insert(target.to_owned(), Mount::Bind(source, writable));
    }

    /// Mounts a writable directory in memory.
    pub fn add_scratch(&mut self, target: &Path) {
        self.mounts.insert(target.to_owned(), Mount::Private);
    }

    /// Sets a variable, inside only.
    pub fn set_env(&mut self, name: impl Into<OsString>, value: impl Into<OsString>) {
        self.env.insert(name.into(), value.into());
    }

    /// Shares this machine's network.
    pub fn share_network(&mut self, yes: bool) {
        self.has_network = yes;
    }

    /// For a directory that only paddock or the user can have put at `source`.
    pub(crate) fn bind_ambient(
        &mut self,
        source: &Path,
        target: &Path,
        writable: bool,
    ) -> Result<()> {
        File::open(source)
            .cannot("open", source)
            .map(|source| self.bind(source, target, writable))
    }

    /// The object stores that the repository at `git_dir` borrows from.
    pub(crate) fn bind_alternates(&mut self, git_dir: &Path) -> Result<()> {
        let objects = git_dir.join("objects");
        let listed = fs::read_to_string(objects.join("info/alternates")).unwrap_or_default();
        let stores = listed
            .lines()
            .filter_map(|line| objects.join(line).canonicalize().ok())
            .filter(|store| store.ends_with("objects") && store.join("pack").is_dir());
        stores
            .into_iter()
            .try_for_each(|store| self.bind_ambient(&store, &store, false))
    }

    /// Covers `path`, if it is there.
    pub(super) fn hide(&mut self, path: &Path) {
        if let Some(found) = path
            .symlink_metadata()
            .ok()
            .filter(|found| !found.is_symlink())
        {
            self.mounts.insert(
                path.to_owned(),
                if found.is_dir() {
                    Mount::Empty
                } else {
                    Mount::Blank
                },
            );
        }
    }

    /// Starts `argv`. It dies with the thread that started it.
    pub fn spawn(
        &self,
        argv: &[impl AsRef<OsStr>],
        [stdin, stdout, stderr]: [Stdio; 3],
    ) -> Result<Process> {
        let (status, status_end) = io::pipe().map_err(unavailable)?;
        // The options go through a file in memory, since the variables among them may be secrets.
        let mut options = memory_file().map_err(unavailable)?;
        options
            .write_all(&self.options(status_end.as_raw_fd()))
            .and_then(|()| options.rewind())
            .map_err(unavailable)?;

        // bubblewrap itself gets none of the sandbox's variables, or LD_PRELOAD would act on it.
        let mut command = Command::new("bwrap");
        command
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            .args(["--args", &options.as_raw_fd().to_string()]);
        command
            .args(["--", "/bin/sh", "-c", START, "paddock"])
            .args(argv);
        // Its own group, so that Ctrl-C reaches paddock alone, which passes it on.
        command
            .stdin(stdin)
            .stdout(stdout)
            .stderr(stderr)
            .process_group(0);
        let binds = self.mounts.values().filter_map(|mount| {
            if let Mount::Bind(file, _) = mount {
                Some(file.as_raw_fd())
            } else {
                None
            }
        });
        pass_only(
            &mut command,
            binds
                .chain([options.as_raw_fd(), status_end.as_raw_fd()])
                .collect(),
        );
        let child = command.spawn().map_err(unavailable)?;
        drop(status_end);
        Ok(Process::new(child, status))
    }

    fn options(&self, status_fd: RawFd) -> Vec<u8> {
        let mut options = Vec::new();
        let mut add = |words: &[&dyn AsRef<OsStr>]| {
            words.iter().for_each(|word| {
                options.extend(word.as_ref().as_encoded_bytes().iter().chain(b"\0"))
            })
        };
        // A new session keeps the command from typing into the user's terminal.
        add(&[
            &"--unshare-all",
            &"--die-with-parent",
            &"--new-session",
            &"--cap-drop",
            &"ALL",
            &"--json-status-fd",
            &status_fd.to_string(),
        ]);
        match self.mounts.get(Path::new("/")) {
            Some(Mount::Bind(everything, writable)) => add(&[
                &bind_option(*writable),
                &everything.as_raw_fd().to_string(),
                &"/",
            ]),
            _ => {
                for directory in SYSTEM {
                    match fs::read_link(directory) {
                        Ok(target) => add(&[&"--symlink", &target, directory]),
                        Err(_) => add(&[&"--ro-bind-try", directory, directory]),
                    }
                }
                add(&[&"--tmpfs", &HOME]);
                for secret in SYSTEM_SECRETS
                    .iter()
                    .map(Path::new)
                    .filter(|secret| rustix::process::geteuid().is_root() && secret.exists())
                {
                    if secret.is_dir() {
                        add(&[&"--tmpfs", &secret])
                    } else {
                        add(&[&"--ro-bind", &"/dev/null", &secret])
                    }
                }
            }
        }
        add(&[&"--proc", &"/proc", &"--dev", &"/dev"]);
        if self.has_network {
            // Often a link into /run, which is not there.
            let resolver = Path::new("/etc/resolv.conf")
                .canonicalize()
                .unwrap_or_else(|_| "/etc/resolv.conf".into());
            add(&[&"--share-net", &"--ro-bind-try", &resolver, &resolver]);
        }
        if !self.mounts.contains_key(Path::new("/tmp")) {
            add(&[&"--tmpfs", &"/tmp"]);
        }

        for (path, mount) in self
            .mounts
            .iter()
            .filter(|(path, _)| path.parent().is_some())
        {
            match mount {
                Mount::Bind(file, writable) => {
                    add(&[&bind_option(*writable), &file.as_raw_fd().to_string(), path])
                }
                Mount::Empty | Mount::Private => add(&[&"--tmpfs", path]),
                Mount::Link(target) => add(&[&"--symlink", target, path]),
                Mount::Blank => add(&[&"--ro-bind", &"/dev/null", path]),
            }
        }
        for (path, _) in self
            .mounts
            .iter()
            .filter(|(_, mount)| matches!(mount, Mount::Empty))
        {
            add(&[&"--remount-ro", path]);
        }
        if !self.mounts.contains_key(Path::new("/")) {
            add(&[&"--remount-ro", &"/"]);
        }
        add(&[
            &"--chdir",
            &self.start_in,
            &"--clearenv",
            &"--setenv",
            &"PATH",
            &self.search_path(),
        ]);
        self.env
            .iter()
            .for_each(|(name, value)| add(&[&"--setenv", name, value]));
        options
    }

    /// The caller's `PATH`, less the directories that are not there inside.
    fn search_path(&self) -> OsString {
        let is_inside = |directory: &PathBuf| {
            SYSTEM
                .iter()
                .map(Path::new)
                .chain(
                    self.mounts
                        .keys()
                        .map(PathBuf::as_path)
                        .filter(|path| *path != "/tmp"),
                )
                .any(|mounted| directory.starts_with(mounted))
        };
        let own = env::var_os("PATH").unwrap_or_default();
        let mut directories = Vec::new();
        for directory in env::split_paths(&own)
            .filter(is_inside)
            .chain(env::split_paths(USUAL_PATH))
        {
            if !directories.contains(&directory) {
                directories.push(directory);
            }
        }
        env::join_paths(directories).unwrap_or_else(|_| USUAL_PATH.into())
    }
}

impl Confine for Jail {
    fn run(&self, command: &Command, output: &mut dyn Write) -> Result<(i32, String)> {
        let variables = command.get_envs().filter_map(|(name, value)| {
            Some(
                [name, "=".as_ref(), value?]
                    .into_iter()
                    .collect::<OsString>(),
            )
        });
        let words = [command.get_program()]
            .into_iter()
            .chain(command.get_args())
            .map(OsStr::to_owned);
        let argv: Vec<OsString> = ["env".into()]
            .into_iter()
            .chain(variables)
            .chain(words)
            .collect();
        let mut complaint = Vec::new();
        let ended = self
            .spawn(&argv, [Stdio::null(), Stdio::piped(), Stdio::piped()])?
            .finish(None, &mut |stream, bytes| match stream {
                Stream::Stdout => output.write_all(bytes),
                Stream::Stderr if complaint.len() < 4096 => complaint.write_all(bytes),
                Stream::Stderr => Ok(()),
            })?;
        Ok((
            ended.status,
            String::from_utf8_lossy(&complaint).into_owned(),
        ))
    }
}

fn bind_option(writable: bool) -> &'static str {
    if writable {
        "--bind-fd"
    } else {
        "--ro-bind-fd"
    }
}

/// The child gets `wanted` and its three streams. Any other descriptor that paddock inherited could
/// be a way out of the sandbox.
fn pass_only(command: &mut Command, wanted: Vec<RawFd>) {
    let open = fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let others = open
        .filter(|fd: &RawFd| *fd > 2 && !wanted.contains(fd))
        .map(|fd| (fd, FdFlags::CLOEXEC));
    let flags: Vec<_> = others
        .chain(wanted.iter().map(|&fd| (fd, FdFlags::empty())))
        .collect();
    #[allow(unsafe_code)]
    // SAFETY: between fork and exec the closure only calls fcntl, which is safe there, and allocates
    // nothing. A number that has been closed since it was listed makes that call fail, harmlessly.
    unsafe {
        command.pre_exec(move || {
            flags
                .iter()
                .for_each(|&(fd, flags)| _ = fcntl_setfd(BorrowedFd::borrow_raw(fd), flags));
            Ok(())
        });
    }
}

fn memory_file() -> io::Result<File> {
    #[cfg(target_os = "linux")]
    return Ok(
        rustix::fs::memfd_create("paddock-sandbox", rustix::fs::MemfdFlags::CLOEXEC)?.into(),
    );
    #[cfg(not(target_os = "linux"))]
    Err(io::Error::other("it runs only on Linux"))
}

pub(super) fn unavailable(cause: impl std::fmt::Display) -> Error {
    Reason::SANDBOX_UNAVAILABLE.error(format!(
        "bubblewrap cannot confine the command, so it was not run: {cause}\n\
         Install bubblewrap 0.10 or later, or a distribution's that has --bind-fd (apt install bubblewrap).\n\
         It needs user namespaces: see the sysctls user.max_user_namespaces and kernel.apparmor_restrict_unprivileged_userns, \
         and in a container its seccomp profile."
    ))
}
