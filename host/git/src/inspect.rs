//! Commands in a tree that an agent could write. Whatever it planted there runs with them, so they
//! only ever run through a [`Confine`], and what they print is untrusted.

use std::{
    ffi::OsStr,
    io::{self, Read, Seek, Write},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use paddock_common::{IoContext, Reason, Result};

use crate::command::Git;

/// Runs a command in a sandbox.
pub trait Confine {
    /// Runs the program of `command`, with its arguments and the variables that it sets, and copies
    /// its stdout to `output`. Returns its exit status and its stderr.
    fn run(&self, command: &Command, output: &mut dyn Write) -> Result<(i32, String)>;
}

/// For a process that is itself in the sandbox.
#[derive(Debug)]
pub struct AlreadyConfined;

impl Confine for AlreadyConfined {
    fn run(&self, command: &Command, output: &mut dyn Write) -> Result<(i32, String)> {
        let mut run = || -> io::Result<(i32, String)> {
            // A file, so that git never waits for its stderr to be read.
            let mut complaint = tempfile::tempfile()?;
            let mut text = Vec::new();
            let mut child = Command::new(command.get_program())
                .args(command.get_args())
                .envs(
                    command
                        .get_envs()
                        .filter_map(|(name, value)| Some((name, value?))),
                )
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .stderr(complaint.try_clone()?)
                .spawn()?;
            let copied = child
                .stdout
                .take()
                .map(|mut stdout| io::copy(&mut stdout, output));
            let status = child.wait()?.code().unwrap_or(137);
            copied
                .transpose()
                .and_then(|_| complaint.rewind())
                .and_then(|()| complaint.take(4096).read_to_end(&mut text))?;
            Ok((status, String::from_utf8_lossy(&text).into_owned()))
        };
        run().cannot("take the output of", "git")
    }
}

/// A workspace, and a scratch directory that holds a copy of its `index`, and `objects` with the
/// real ones as alternates. So nothing that is asked here changes the workspace.
pub struct Inspection<'a> {
    /// Where the commands run.
    pub sandbox: &'a dyn Confine,
    /// From paddock's own record, never from the tree's `.git`.
    pub git_dir: &'a Path,
    /// The workspace.
    pub work_tree: &'a Path,
    /// As the sandbox sees it.
    pub scratch: &'a Path,
}

impl Inspection<'_> {
    /// The paths that are staged, changed or untracked, or whose changes git has been told to overlook.
    pub fn changed_paths(&self) -> Result<Vec<PathBuf>> {
        let status = self.capture(self.git().args([
            "status",
            "--porcelain",
            "-z",
            "--untracked-files=all",
            "--no-renames",
            "--ignore-submodules=dirty",
        ]))?;
        let mut paths: Vec<PathBuf> = fields(&status)
            .filter_map(|entry| entry.get(3..))
            .map(path)
            .collect();
        for entry in fields(&self.capture(self.git().args(["ls-files", "-z", "-v", "--stage"]))?) {
            let Some(name) = entry.splitn(2, |&byte| byte == b'\t').nth(1).map(path) else {
                continue;
            };
            let is_suspect = match entry {
                // A submodule starts empty, so whatever is in it is the agent's.
                [_, b' ', b'1', b'6', ..] => self
                    .work_tree
                    .join(&name)
                    .read_dir()
                    .is_ok_and(|mut inside| inside.next().is_some()),
                // `skip-worktree` and `assume-unchanged`.
                [b'S' | b'a'..=b'z', ..] => self.work_tree.join(&name).symlink_metadata().is_ok(),
                _ => false,
            };
            paths.extend(is_suspect.then_some(name));
        }
        Ok(paths)
    }

    /// The commit of `HEAD`.
    pub fn head(&self) -> Result<String> {
        self.commits(&["rev-parse", "--verify", "HEAD^{commit}"])?
            .pop()
            .ok_or_else(|| Reason::GIT_FAILED.error("it has no HEAD"))
    }

    /// The commits of `HEAD`, the branches, the tags and the stash.
    pub fn tips(&self) -> Result<Vec<String>> {
        self.commits(&["rev-list", "--no-walk", "--exclude=refs/remotes/*", "--all"])
    }

    /// Writes everything that differs from `base` as a patch. With no base, everything there is.
    pub fn diff(&self, base: Option<&str>, output: &mut dyn Write) -> Result<()> {
        if base.is_none() {
            self.capture(
                Git::new()
                    .args(["init", "--quiet", "--bare", "--template=", "--"])
                    .arg(self.git_dir),
            )?;
        }
        // Status 1 is for an embedded repository with no commit, which git cannot show.
        self.finish(
            self.git()
                .args(["add", "--intent-to-add", "--ignore-errors"])
                .args(base.is_none().then_some("--force"))
                .arg("."),
            &mut io::sink(),
            1,
        )?;
        let diff = self.git().args([
            "diff",
            "--binary",
            "--no-color",
            "--no-ext-diff",
            "--no-textconv",
            "--ignore-submodules=dirty",
        ]);
        self.finish(
            diff.args(["--src-prefix=a/", "--dst-prefix=b/"])
                .args(base)
                .arg("--"),
            output,
            0,
        )
    }

    /// Writes the commits from `base` to `HEAD` as a bundle. False if there are none.
    pub fn bundle(&self, base: &str, output: &mut dyn Write) -> Result<bool> {
        if self
            .commits(&["rev-list", "--max-count=1", "HEAD", "--not", base, "--"])?
            .is_empty()
        {
            return Ok(false);
        }
        self.finish(
            self.git()
                .args(["bundle", "create", "--quiet", "-", "HEAD", "--not", base]),
            output,
            0,
        )
        .map(|()| true)
    }

    /// A commit of what is staged, in the real object store, or `None` if nothing is staged.
    pub fn commit_staged(&self, objects: &Path) -> Result<Option<String>> {
        let git = || {
            self.git()
                .env("GIT_OBJECT_DIRECTORY", objects)
                .config("user.name", "paddock")
                .config("user.email", "paddock@localhost")
        };
        let tree = self.ids(git().arg("write-tree"))?;
        if tree == self.commits(&["rev-parse", "HEAD^{tree}"])? {
            return Ok(None);
        }
        Ok(self
            .ids(
                git()
                    .args([
                        "commit-tree",
                        "--no-gpg-sign",
                        "-p",
                        "HEAD",
                        "-m",
                        "What was staged when the agent was removed",
                    ])
                    .args(tree),
            )?
            .pop())
    }

    fn commits(&self, args: &[&str]) -> Result<Vec<String>> {
        self.ids(self.git().args(args))
    }

    /// Only object names get through, since they go on to a git that is not confined.
    fn ids(&self, git: Git) -> Result<Vec<String>> {
        let listing = String::from_utf8_lossy(&self.capture(git)?).into_owned();
        let is_id = |line: &str| {
            matches!(line.len(), 40 | 64) && line.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        listing
            .lines()
            .map(|line| {
                is_id(line)
                    .then(|| line.to_owned())
                    .ok_or_else(|| Reason::GIT_FAILED.error("git named no object"))
            })
            .collect()
    }

    fn git(&self) -> Git {
        (Git::new()
            .env("GIT_DIR", self.git_dir)
            .env("GIT_WORK_TREE", self.work_tree))
        .env("GIT_INDEX_FILE", self.scratch.join("index"))
        .env("GIT_OBJECT_DIRECTORY", self.scratch.join("objects"))
        .env("GIT_NO_REPLACE_OBJECTS", "1")
        .config("core.fsmonitor", "false")
        .config("core.hooksPath", "/dev/null")
        .config("core.splitIndex", "false")
        .config("core.untrackedCache", "false")
        .args([
            "--no-optional-locks".as_ref(),
            "-C".as_ref(),
            self.work_tree.as_os_str(),
        ])
    }

    fn capture(&self, git: Git) -> Result<Vec<u8>> {
        let mut output = Vec::new();
        self.finish(git, &mut output, 0).map(|()| output)
    }

    fn finish(&self, git: Git, output: &mut dyn Write, highest_status: i32) -> Result<()> {
        match self.sandbox.run(git.as_command(), output)? {
            (status, _) if status <= highest_status => Ok(()),
            (_, complaint) => Err(crate::command::failed(complaint.lines())),
        }
    }
}

fn fields(listing: &[u8]) -> impl Iterator<Item = &[u8]> {
    listing
        .split(|&byte| byte == 0)
        .filter(|field| !field.is_empty())
}

fn path(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}
