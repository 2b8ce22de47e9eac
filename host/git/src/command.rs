use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read, Seek, Write},
    os::unix::{ffi::OsStrExt, process::CommandExt},
    path::PathBuf,
    process::{Command, Output, Stdio},
};

use paddock_common::{Error, IoContext, Reason, Result, programs};
use semver::Version;

/// What git sets for its hooks. Inherited, these would point every command at another repository.
const REPOSITORY_VARIABLES: [&str; 14] = [
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_CONFIG",
    "GIT_DIR",
    "GIT_GRAFT_FILE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_NAMESPACE",
    "GIT_NO_REPLACE_OBJECTS",
    "GIT_OBJECT_DIRECTORY",
    "GIT_PREFIX",
    "GIT_REPLACE_REF_BASE",
    "GIT_SHALLOW_FILE",
    "GIT_WORK_TREE",
];

const OLDEST_VERSION: Version = Version::new(2, 37, 0);

/// How much of git's complaint is kept.
const LINES_KEPT: usize = 12;

/// One run of git.
pub(crate) struct Git(Command);

impl Git {
    pub(crate) fn new() -> Self {
        let mut command = programs::command("git");
        for name in REPOSITORY_VARIABLES {
            command.env_remove(name);
        }
        // Prompts use the terminal itself, and stdin may hold paddock's own input.
        command.stdin(Stdio::null());
        Self(command)
    }

    pub(crate) fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.0.args(args);
        self
    }

    pub(crate) fn arg(self, arg: impl AsRef<OsStr>) -> Self {
        self.args([arg])
    }

    pub(crate) fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.0.env(name, value);
        self
    }

    /// A setting for this run alone. It has to come before the subcommand.
    pub(crate) fn config(self, key: &str, value: &str) -> Self {
        self.args(["-c", &format!("{key}={value}")])
    }

    /// git gets `lock` as its stdin, which it never reads, and so holds it for as long as it runs.
    pub(crate) fn holding(mut self, lock: Option<&File>) -> Self {
        if let Some(Ok(lock)) = lock.map(File::try_clone) {
            self.0.stdin(lock);
        }
        self
    }

    /// git is not ended by a signal to Paddock's group, such as Ctrl-C, and so leaves no lock behind.
    pub(crate) fn uninterrupted(mut self) -> Self {
        self.0.process_group(0);
        self
    }

    /// git reads `input`. That takes the place of a lock that it was to hold.
    pub(crate) fn reading(mut self, input: File) -> Self {
        self.0.stdin(input);
        self
    }

    /// git's stdout goes to `output`.
    pub(crate) fn writing(mut self, output: File) -> Self {
        self.0.stdout(output);
        self
    }

    pub(crate) fn as_command(&self) -> &Command {
        &self.0
    }

    /// Stdout, less its last line break.
    pub(crate) fn run(self) -> Result<String> {
        self.bytes().map(|stdout| text(&stdout))
    }

    /// Like [`Self::run`], with `None` for status 1, which is how git's queries say "no".
    pub(crate) fn query(self) -> Result<Option<String>> {
        Ok(self.finish(true)?.map(|stdout| text(&stdout)))
    }

    pub(crate) fn bytes(self) -> Result<Vec<u8>> {
        self.finish(false).map(Option::unwrap_or_default)
    }

    /// Stdout, and what a git that has succeeded has still said on stderr.
    pub(crate) fn bytes_and_warnings(mut self) -> Result<(Vec<u8>, String)> {
        let output = self.0.output().map_err(cannot_start)?;
        let said = text(&output.stderr);
        if !output.status.success() {
            return Err(failed(said.lines()));
        }
        Ok((output.stdout, said))
    }

    fn finish(mut self, may_say_no: bool) -> Result<Option<Vec<u8>>> {
        let Output {
            status,
            stdout,
            stderr,
        } = self.0.output().map_err(cannot_start)?;
        match status.code() {
            Some(0) => Ok(Some(stdout)),
            Some(1) if may_say_no => Ok(None),
            _ => Err(failed(text(&stderr).lines())),
        }
    }

    /// Runs git, and passes its stdout on as it comes.
    pub(crate) fn copy_to(mut self, output: &mut dyn Write) -> Result<()> {
        let mut complaint = input("")?;
        let stderr = complaint.try_clone().cannot("keep", "git's messages")?;
        self.0.stdout(Stdio::piped()).stderr(stderr);
        let mut child = self.0.spawn().map_err(cannot_start)?;
        let copied = child
            .stdout
            .take()
            .map(|mut stdout| io::copy(&mut stdout, output));
        let status = child.wait().map_err(cannot_start)?;
        copied.transpose().cannot("pass on", "git's output")?;
        if status.success() {
            return Ok(());
        }
        let said = complaint
            .rewind()
            .and_then(|()| io::read_to_string(complaint));
        Err(failed(said.unwrap_or_default().lines()))
    }

    /// Runs git, and hands `progress` each line of its stderr as it comes.
    pub(crate) fn stream(mut self, progress: &dyn Fn(&str)) -> Result<()> {
        let mut child = self
            .0
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(cannot_start)?;
        let mut kept = Vec::new();
        let mut line = Vec::new();
        for byte in child
            .stderr
            .take()
            .into_iter()
            .flat_map(|stderr| io::BufReader::new(stderr).bytes().map_while(Result::ok))
        {
            match byte {
                b'\r' | b'\n' if line.is_empty() => {}
                b'\r' | b'\n' => {
                    let text = String::from_utf8_lossy(&line).into_owned();
                    line.clear();
                    progress(&text);
                    if !text.contains("% (") && !text.starts_with("Cloning into") {
                        kept.drain(..kept.len().saturating_sub(LINES_KEPT));
                        kept.push(text);
                    }
                }
                _ if line.len() < 1024 => line.push(byte),
                _ => {}
            }
        }
        let succeeded = child.wait().map_err(cannot_start)?.success();
        if succeeded {
            Ok(())
        } else {
            Err(failed(kept.iter().map(String::as_str)))
        }
    }
}

/// A file with no name that holds `bytes`. Unlike a pipe, it never makes either side wait.
pub(crate) fn input(bytes: impl AsRef<[u8]>) -> Result<File> {
    let write = || -> io::Result<File> {
        let mut file = tempfile::tempfile()?;
        file.write_all(bytes.as_ref())?;
        file.rewind()?;
        Ok(file)
    };
    write().cannot("write", "git's input")
}

/// The revisions for `--stdin` that select what `tips` reach and `known` do not.
pub(crate) fn range(tips: &[String], known: &[String]) -> Result<File> {
    let wanted = tips.iter().map(|tip| format!("{tip}\n"));
    let unwanted = known.iter().map(|tip| format!("^{tip}\n"));
    input(wanted.chain(unwanted).collect::<String>())
}

/// Paths as `-z --stdin` takes them.
pub(crate) fn path_list<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<File> {
    let mut bytes = Vec::new();
    for path in paths {
        bytes.extend(path.as_os_str().as_bytes());
        bytes.push(0);
    }
    input(bytes)
}

/// The parts of what git prints with `-z`.
pub(crate) fn fields(listing: &[u8]) -> impl Iterator<Item = &[u8]> {
    listing
        .split(|&byte| byte == 0)
        .filter(|field| !field.is_empty())
}

/// Reads what `rev-list --left-right --count` prints.
pub(crate) fn parse_counts(answer: &str) -> Result<(u64, u64)> {
    let parse = || {
        let (left, right) = answer.split_once('\t')?;
        Some((left.parse().ok()?, right.parse().ok()?))
    };
    parse().ok_or_else(|| Reason::GIT_FAILED.error("git counted no commits"))
}

pub(crate) fn to_path(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// What `git --version` says, if that is a version that Paddock works with.
pub fn version() -> Result<String> {
    let said = Git::new().arg("--version").run()?;
    if parse_version(&said).is_none_or(|version| version < OLDEST_VERSION) {
        Err(Reason::GIT_MISSING.error(format!(
            "{said} is too old; install {OLDEST_VERSION} or later"
        )))
    } else {
        Ok(said)
    }
}

/// Packagers add further parts, as in `2.45.2.windows.1`, so only the first two are read.
fn parse_version(said: &str) -> Option<Version> {
    let mut parts = said.strip_prefix("git version ")?.split('.');
    Some(Version::new(
        parts.next()?.parse().ok()?,
        parts.next()?.parse().ok()?,
        0,
    ))
}

pub(crate) fn text(output: &[u8]) -> String {
    String::from_utf8_lossy(output)
        .trim_end_matches('\n')
        .to_owned()
}

fn cannot_start(error: io::Error) -> Error {
    Reason::GIT_MISSING
        .error(format!(
            "cannot run git: {error}; install git and put it on PATH"
        ))
        .caused_by(error)
}

pub(crate) fn failed<'a>(stderr: impl Iterator<Item = &'a str>) -> Error {
    let lines: Vec<&str> = stderr
        .map(|line| line.trim_start_matches("fatal: ").trim())
        .filter(|line| !line.is_empty())
        .collect();
    Reason::GIT_FAILED.error(if lines.is_empty() {
        "git failed without a message".into()
    } else {
        format!("git: {}", lines.join("\n"))
    })
}

/// The shell command of the user's pager, unless there is none. No repository has a say in it.
pub fn pager() -> Option<String> {
    let pager = Git::new()
        .args(["-C", "/", "var", "GIT_PAGER"])
        .run()
        .ok()?;
    (!pager.is_empty() && pager != "cat").then_some(pager)
}
