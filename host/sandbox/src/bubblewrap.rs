//! The only place that builds a bubblewrap command line.

use std::{
    env,
    ffi::{OsStr, OsString},
    fmt,
    fs::{self, File},
    io,
    os::{
        fd::{AsRawFd, RawFd},
        unix::process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use paddock_common::{Error, Reason, Result, SYSTEM_SECRETS};
use paddock_net::Network;

use crate::{
    Access, Process, Spec, descriptors,
    layout::{Layout, Mount, STAGING},
    namespaces,
};

/// Every sandbox can read these.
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
const USUAL_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// It tidies `PWD`, and tells a missing command (127) from a sandbox that did not start.
const START: &str = r#"cd -P . && unset OLDPWD && command -v -- "$1" >/dev/null && exec "$@"
printf 'error: %s is not a program in the sandbox, whose PATH is %s\n' "$1" "$PATH" >&2; exit 127"#;

/// Paddock makes this directory once every mount is in its place. bubblewrap goes on even if Paddock
/// dies before then, so the way to the working directory leads through here, and it fails instead.
const READY: &str = "/dev/.paddock/ready";

/// Whether the real path `path` can be read in every sandbox.
pub fn is_always_visible(path: &Path) -> bool {
    SYSTEM.iter().any(|directory| path.starts_with(directory))
}

/// Checks that commands can be confined here. The error says how to mend it.
pub fn check() -> Result<()> {
    let mut spec = Spec::new("/");
    // One grant inside another, as every project with a `.git` has.
    spec.grant("/usr", Access::Read);
    spec.grant("/usr/bin", Access::Read);
    spec.spawn(&["true"], [Stdio::null(), Stdio::null(), Stdio::piped()])?
        .wait()
        .map(drop)
}

impl Spec {
    /// Starts `argv` with `[stdin, stdout, stderr]`. It dies with the thread that started it.
    pub fn spawn(&self, argv: &[impl AsRef<OsStr>], streams: [Stdio; 3]) -> Result<Process> {
        let layout = Layout::of(self)?;
        let (reports, reports_end) = io::pipe().map_err(unavailable)?;
        let (gate_end, gate) = io::pipe().map_err(unavailable)?;

        let mut options = Options::default();
        options.add_descriptor("--json-status-fd", &reports_end);
        options.add_descriptor("--block-fd", &gate_end);
        options.add_namespaces();
        options.add_file_system(&layout, &self.network);
        options.add_environment(self);
        let bubblewrap = options.start(argv, streams).map_err(unavailable)?;
        drop(reports_end);

        let process = Process::new(bubblewrap, reports);
        // If bubblewrap has failed, whoever waits for the process hears why.
        if let Some(init) = process.wait_for_path(Path::new(STAGING)) {
            if !layout.moves.is_empty() {
                namespaces::move_mounts(init, &layout.moves).map_err(|error| {
                    unavailable(format!("cannot mount inside a granted directory: {error}"))
                })?;
            }
            fs::create_dir(namespaces::path_in(init, Path::new(READY))).map_err(unavailable)?;
        }
        drop(gate);
        Ok(process)
    }

    /// The caller's `PATH`, less the directories that are not there inside.
    fn search_path(&self) -> OsString {
        let is_inside = |directory: &PathBuf| {
            is_always_visible(directory)
                || self
                    .rules
                    .keys()
                    .any(|path| path != "/tmp" && directory.starts_with(path))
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

/// bubblewrap's options, and the descriptors that they name.
#[derive(Default)]
struct Options {
    words: Vec<OsString>,
    descriptors: Vec<RawFd>,
}

impl Options {
    fn add(&mut self, option: &str, operands: &[&dyn AsRef<OsStr>]) {
        self.words.push(option.into());
        self.words
            .extend(operands.iter().map(|operand| operand.as_ref().to_owned()));
    }

    fn add_descriptor(&mut self, option: &str, descriptor: &impl AsRawFd) {
        self.descriptors.push(descriptor.as_raw_fd());
        self.add(option, &[&descriptor.as_raw_fd().to_string()]);
    }

    fn add_namespaces(&mut self) {
        self.add("--unshare-all", &[]);
        self.add("--die-with-parent", &[]);
        // A new session keeps the command from typing into the user's terminal.
        self.add("--new-session", &[]);
        self.add("--cap-drop", &[&"ALL"]);
    }

    fn add_file_system(&mut self, layout: &Layout, network: &Network) {
        let (root, others) = match layout.mounts.split_first() {
            Some(((path, root), others)) if path == "/" => (Some(root), others),
            _ => (None, layout.mounts.as_slice()),
        };
        match root {
            Some(root) => self.add_mount(Path::new("/"), root),
            None => self.add_system(),
        }
        self.add("--proc", &[&"/proc"]);
        self.add("--dev", &[&"/dev"]);
        self.add("--dir", &[&STAGING]);
        if *network == Network::Shared {
            self.add("--share-net", &[]);
            // It is often a link into /run, which is not there.
            if let Ok(resolver) = fs::canonicalize("/etc/resolv.conf") {
                self.add("--ro-bind-try", &[&resolver, &resolver]);
            }
        }
        for (path, mount) in others {
            self.add_mount(path, mount);
        }
        // Only now, since other mounts may have needed a mount point in them.
        for (path, mount) in others {
            if matches!(mount, Mount::EmptyDirectory) {
                self.add("--remount-ro", &[path]);
            }
        }
        if root.is_none() {
            self.add("--remount-ro", &[&"/"]);
        }
    }

    fn add_system(&mut self) {
        for directory in SYSTEM {
            match fs::read_link(directory) {
                Ok(target) => self.add("--symlink", &[&target, directory]),
                Err(_) => self.add("--ro-bind-try", &[directory, directory]),
            }
        }
        self.add_mount(Path::new(Spec::HOME), &Mount::Scratch);
        if rustix::process::geteuid().is_root() {
            for secret in SYSTEM_SECRETS
                .iter()
                .map(Path::new)
                .filter(|secret| secret.exists())
            {
                let cover = if secret.is_dir() {
                    Mount::Scratch
                } else {
                    Mount::EmptyFile
                };
                self.add_mount(secret, &cover);
            }
        }
    }

    fn add_mount(&mut self, path: &Path, mount: &Mount) {
        match mount {
            Mount::Bind(source, access) => {
                let option = match access {
                    Access::Read => "--ro-bind-fd",
                    Access::Write => "--bind-fd",
                };
                self.add_descriptor(option, source);
                self.words.push(path.into());
            }
            Mount::EmptyDirectory | Mount::Scratch => self.add("--tmpfs", &[&path]),
            Mount::EmptyFile => self.add("--ro-bind", &[&"/dev/null", &path]),
            Mount::Copy(content) => {
                self.add_descriptor("--file", content);
                self.words.push(path.into());
            }
        }
    }

    fn add_environment(&mut self, spec: &Spec) {
        let mut start_in = OsString::from(format!("{READY}/../../.."));
        start_in.push(&spec.start_in);
        self.add("--chdir", &[&start_in]);
        self.add("--clearenv", &[]);
        self.add("--setenv", &[&"PATH", &spec.search_path()]);
        for (name, value) in &spec.env {
            self.add("--setenv", &[name, value]);
        }
    }

    fn start(
        mut self,
        argv: &[impl AsRef<OsStr>],
        [stdin, stdout, stderr]: [Stdio; 3],
    ) -> io::Result<std::process::Child> {
        let file = self.to_memory_file()?;
        self.descriptors.push(file.as_raw_fd());

        let mut command = Command::new("bwrap");
        // bubblewrap itself gets none of the sandbox's variables, or LD_PRELOAD would act on it.
        command
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command.args(["--args", &file.as_raw_fd().to_string()]);
        command
            .args(["--", "/bin/sh", "-c", START, "paddock"])
            .args(argv);
        command.stdin(stdin).stdout(stdout).stderr(stderr);
        // In a group of its own, it leaves Ctrl-C to Paddock, which passes it on.
        command.process_group(0);
        descriptors::pass_only(&mut command, self.descriptors);
        command.spawn()
    }

    /// The options stay off the command line, since the variables among them may be secrets.
    fn to_memory_file(&self) -> io::Result<File> {
        let mut bytes = Vec::new();
        for word in &self.words {
            // A NUL would end the word, and let the rest of it pass for further options.
            if word.as_encoded_bytes().contains(&0) {
                return Err(io::Error::other("a path or a variable holds a NUL byte"));
            }
            bytes.extend(word.as_encoded_bytes());
            bytes.push(0);
        }
        descriptors::memory_file(&bytes)
    }
}

pub(crate) fn unavailable(cause: impl fmt::Display) -> Error {
    Reason::SANDBOX_UNAVAILABLE.error(format!(
        "bubblewrap cannot confine the command, so it was not run: {cause}\n\
         Install bubblewrap 0.10 or later, or a distribution's that has --bind-fd (apt install bubblewrap).\n\
         It needs Linux 5.6 and user namespaces: see the sysctls user.max_user_namespaces and \
         kernel.apparmor_restrict_unprivileged_userns, and in a container its seccomp profile."
    ))
}
