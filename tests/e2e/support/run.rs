use std::{
    fs::File,
    io::{Read, Write},
    process::{Command, Output, Stdio},
    thread,
    time::{Duration, Instant},
};

use rustix::pty::{self, OpenptFlags};
use serde_json::Value;

/// A finished process.
#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) status: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

pub(crate) trait RunExt {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Run;

    fn run(&mut self) -> Run {
        self.feed("")
    }
}

impl RunExt for Command {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Run {
        let mut child = self
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let input = input.as_ref().to_vec();
        thread::spawn(move || stdin.write_all(&input));
        child.wait_with_output().unwrap().into()
    }
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

impl Run {
    /// Stdout less its last line break, of a run that must have succeeded.
    #[track_caller]
    pub(crate) fn ok(&self) -> String {
        assert_eq!(self.status, 0, "{self:#?}");
        self.stdout
            .strip_suffix('\n')
            .unwrap_or(&self.stdout)
            .to_owned()
    }

    #[track_caller]
    pub(crate) fn rows(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{self:#?}")))
            .collect()
    }

    /// The one object that a successful run printed.
    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// The message of a `--json` run that must have ended with `status` and `reason`.
    #[track_caller]
    pub(crate) fn fails(&self, status: i32, reason: &str) -> String {
        let error = self.rows().pop().unwrap_or_else(|| panic!("{self:#?}"))["error"].take();
        assert_eq!(
            (self.status, error["reason"].as_str()),
            (status, Some(reason)),
            "{self:#?}"
        );
        error["message"].as_str().unwrap().to_owned()
    }
}

/// Asserts that a text holds each of the parts.
macro_rules! assert_has {
    ($text:expr, $($part:expr),+ $(,)?) => {{
        let text = $text.to_string();
        $(assert!(text.contains(AsRef::<str>::as_ref(&$part)), "{:?} is not in:\n{text}", $part);)+
    }};
}

/// Runs `command` on a terminal where `typed` is typed. All that it shows counts as stdout.
pub(crate) fn on_terminal(mut command: Command, typed: &str) -> Run {
    let master =
        pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    pty::unlockpt(&master).unwrap();
    let name = pty::ptsname(&master, Vec::new())
        .unwrap()
        .into_string()
        .unwrap();
    let end = || File::options().read(true).write(true).open(&name).unwrap();
    let mut child = command
        .env("TERM", "xterm")
        .stdin(end())
        .stdout(end())
        .stderr(end())
        .spawn()
        .unwrap();
    drop(command);

    let mut master = File::from(master);
    let mut shown = Vec::new();
    master.write_all(typed.as_bytes()).unwrap();
    // A terminal whose other end has closed gives an error, not an end of file.
    let _ = master.read_to_end(&mut shown);
    Run {
        status: child.wait().unwrap().code().unwrap(),
        stdout: String::from_utf8_lossy(&shown).into(),
        stderr: String::new(),
    }
}

/// The limit only turns a hang into a failure; it measures nothing.
#[track_caller]
pub(crate) fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(120),
            "it never happened"
        );
        thread::sleep(Duration::from_millis(5));
    }
}
