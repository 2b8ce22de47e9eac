//! The only place that builds a bubblewrap command line.

use std::{
    ffi::{OsStr, OsString},
    fmt,
    fs::{self, File},
    io::{self, PipeReader, PipeWriter},
    os::{
        fd::{AsRawFd, RawFd},
        unix::process::CommandExt,
    },
    path::Path,
    process::{Child, Stdio},
};

use paddock_common::{
    Error, Reason, SYSTEM_SECRETS,
    programs::{self, SearchPath},
};
use paddock_net::Network;

use crate::{
    Access, Rule, Spec, descriptors,
    layout::{Layout, Mount, STAGING},
    seccomp,
    system::{self, SYSTEM},
    watchdog::Watchdog,
};

/// It tidies `PWD`, and tells a missing command (127) from a sandbox that did not start.
const START: &str = r#"cd -P . && unset OLDPWD && command -v -- "$1" >/dev/null && exec "$@"
printf 'error: %s is not a program in the sandbox, whose PATH is %s; if it lies elsewhere, its directory has to be granted, as with --read\n' "$1" "$PATH" >&2; exit 127"#;

/// Paddock makes this directory once every mount is in its place. bubblewrap goes on even if Paddock
/// dies before then, so the way to the working directory leads through here, and it fails instead.
pub(crate) const READY: &str = "/dev/.paddock/ready";

/// bubblewrap takes 9,000 words in all, and a few of them are added last.
const MOST_WORDS: usize = 8990;
/// More arguments than this reach the shell inside as a file.
const MOST_ARGUMENTS: usize = 500;
const ARGUMENTS: &str = "/dev/.paddock/arguments";

const RESOLVER: &str = "/etc/resolv.conf";

/// A bubblewrap that builds its sandbox, and then waits until `gate` is closed.
pub(crate) struct Launched {
    pub(crate) bubblewrap: Child,
    pub(crate) reports: PipeReader,
    pub(crate) gate: PipeWriter,
    pub(crate) watchdog: Watchdog,
}

/// `terminal` is the number of a stream that is to become the command's controlling terminal.
pub(crate) fn launch(
    spec: &Spec,
    layout: &Layout,
    argv: &[impl AsRef<OsStr>],
    streams: [Stdio; 3],
    terminal: Option<usize>,
) -> io::Result<Launched> {
    let (reports, reports_end) = io::pipe()?;
    let (gate_end, gate) = io::pipe()?;
    let mut options = Options::default();
    options.add_descriptor("--json-status-fd", &reports_end);
    options.add_descriptor("--block-fd", &gate_end);
    options.add_namespaces();
    if spec.filters_system_calls {
        options.add_content("--seccomp", &seccomp::program()?)?;
    }
    options.add_file_system(layout, &spec.network);
    options.add_environment(spec);
    let command_line = options.add_command(argv, terminal)?;
    if options.words.len() + command_line.len() > MOST_WORDS {
        return Err(io::Error::new(
            io::ErrorKind::ArgumentListTooLong,
            too_many_rules(spec),
        ));
    }
    let watchdog = Watchdog::start()?;
    Ok(Launched {
        bubblewrap: options.start(command_line, streams, &watchdog)?,
        watchdog,
        reports,
        gate,
    })
}

/// Says where most of the hidden files are, since it is those that come in thousands.
fn too_many_rules(spec: &Spec) -> String {
    let hidden: Vec<&Path> = spec
        .rules
        .iter()
        .filter(|(_, rule)| **rule == Rule::Hide)
        .map(|(path, _)| &**path)
        .collect();
    let has_most = |directory: &&Path| {
        hidden
            .iter()
            .filter(|path| path.starts_with(directory))
            .count()
            * 2
            > hidden.len()
    };
    // The rules are sorted, so a directory with most of them has the middle one.
    let crowded = hidden
        .get(hidden.len() / 2)
        .and_then(|middle| middle.ancestors().find(has_most));
    match crowded.filter(|_| hidden.len() * 2 > spec.rules.len()) {
        Some(directory) => format!(
            "{} files are hidden, and a sandbox can cover about 2,900 one by one; most are in {}, so hide a whole directory, or narrow the pattern",
            hidden.len(),
            directory.display()
        ),
        None => format!(
            "it has {} paths and {} variables, and a sandbox can have about 2,900 in all",
            spec.rules.len(),
            spec.env.len()
        ),
    }
}

/// bubblewrap's options, and the descriptors that they name.
#[derive(Default)]
struct Options {
    words: Vec<OsString>,
    descriptors: Vec<RawFd>,
    /// Those of them that nobody else keeps open.
    files: Vec<File>,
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

    fn add_content(&mut self, option: &str, content: &[u8]) -> io::Result<()> {
        let file = descriptors::memory_file(content)?;
        self.add_descriptor(option, &file);
        self.files.push(file);
        Ok(())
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
            if let Some(place) =
                system::first_missing_hop(Path::new(RESOLVER)).filter(|_| root.is_none())
            {
                self.add(
                    "--ro-bind-try",
                    &[&fs::canonicalize(RESOLVER).unwrap_or_default(), &place],
                );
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
            Mount::Link(target) => self.add("--symlink", &[target, &path]),
            Mount::Directory => self.add("--dir", &[&path]),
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
        self.add("--setenv", &[&"PATH", &system::search_path(spec)]);
        for (name, value) in &spec.env {
            self.add("--setenv", &[name, value]);
        }
    }

    /// Returns the words that follow the options.
    fn add_command(
        &mut self,
        argv: &[impl AsRef<OsStr>],
        terminal: Option<usize>,
    ) -> io::Result<Vec<OsString>> {
        let mut words: Vec<OsString> = Vec::new();
        let mut script = START.to_owned();
        if let Some(number) = terminal {
            // The leader of a new session gets the first terminal that it opens.
            words.push("setsid".into());
            script = format!(": <>/proc/self/fd/{number}\n{script}");
        }
        let mut arguments: Vec<OsString> =
            argv.iter().map(|word| word.as_ref().to_owned()).collect();
        if arguments.len() > MOST_ARGUMENTS {
            self.add_content("--file", &set_arguments(&arguments)?)?;
            self.words.push(ARGUMENTS.into());
            script = format!(". {ARGUMENTS}\n{script}");
            arguments.clear();
        }
        words.extend(["/bin/sh", "-c", &script, "paddock"].map(OsString::from));
        words.extend(arguments);
        Ok(words)
    }

    fn start(
        mut self,
        command_line: Vec<OsString>,
        [stdin, stdout, stderr]: [Stdio; 3],
        watchdog: &Watchdog,
    ) -> io::Result<Child> {
        let file = self.to_memory_file()?;
        self.descriptors.push(file.as_raw_fd());

        let mut command = programs::command("bwrap");
        // bubblewrap itself gets none of the sandbox's variables, or LD_PRELOAD would act on it.
        command
            .env_clear()
            .env("PATH", SearchPath::current().variable());
        command.args(["--args", &file.as_raw_fd().to_string()]);
        command.arg("--").args(command_line);
        command.stdin(stdin).stdout(stdout).stderr(stderr);
        // In the watchdog's group, it leaves Ctrl-C to Paddock, which passes it on.
        command.process_group(watchdog.group());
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

/// A line for the shell that makes `arguments` its own. In single quotes, only a quote is special.
fn set_arguments(arguments: &[OsString]) -> io::Result<Vec<u8>> {
    let mut line = b"set --".to_vec();
    for argument in arguments {
        line.extend(b" '");
        for &byte in argument.as_encoded_bytes() {
            match byte {
                0 => return Err(io::Error::other("an argument holds a NUL byte")),
                b'\'' => line.extend(br"'\''"),
                _ => line.push(byte),
            }
        }
        line.push(b'\'');
    }
    Ok(line)
}

/// The error for what [`launch`] has failed with.
pub(crate) fn not_launched(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::ArgumentListTooLong => {
            Reason::SANDBOX_UNAVAILABLE.error(format!("the command was not run: {cause}"))
        }
        _ => unavailable(cause),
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
