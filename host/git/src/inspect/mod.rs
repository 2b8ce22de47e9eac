//! Commands on files that an agent could write.
//!
//! git gets a scratch git directory with the user's settings, and takes only objects, the index and the
//! work tree from the agent. The user's filters may still run the agent's scripts, so each command goes
//! through a [`Confine`], and what it prints is untrusted.

mod confine;
mod history;
mod snapshot;

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, nofollow, store};
use tempfile::TempDir;

use crate::{
    IndexEntry, Level, ObjectFormat, Setting, Settings,
    command::{Git, failed, range, text},
    copy_index, index,
    names::is_id,
    render,
};
pub use confine::{AlreadyConfined, Confine};
pub use snapshot::Changes;

/// Far more than git prints about any real repository.
const LARGEST_ANSWER: usize = 512 << 20;

/// What is inspected.
#[derive(Clone, Debug, Default)]
pub struct Subject {
    /// The files. Without them, only questions about history and the index make sense.
    pub work_tree: Option<PathBuf>,
    /// The git directory that has the index, and the list of commits whose parents are cut off.
    pub git_dir: Option<PathBuf>,
    /// The git directory whose `info/exclude` and `info/attributes` apply.
    pub rules_from: Option<PathBuf>,
    /// The object stores.
    pub stores: Vec<PathBuf>,
    /// What else git has to read, such as the git directories of submodules.
    pub readable: Vec<PathBuf>,
    /// The commit that is checked out.
    pub head: Option<String>,
    /// How objects are named.
    pub format: ObjectFormat,
}

/// Questions about a [`Subject`]. Only [`Self::restore`] changes it.
pub struct Inspection {
    sandbox: Box<dyn Confine>,
    scratch: TempDir,
    work_tree: PathBuf,
    is_hidden: Box<dyn Fn(&Path) -> bool>,
}

impl Inspection {
    /// Makes the empty directory `scratch` a git directory for `subject`. `sandbox` has to have it, and
    /// all of the subject, at their real paths.
    pub fn new(
        sandbox: Box<dyn Confine>,
        scratch: TempDir,
        subject: &Subject,
        settings: &Settings,
        home: &Path,
    ) -> Result<Self> {
        let top = scratch.path();
        let write =
            |name: &str, content: &[u8]| fs::write(top.join(name), content).cannot("write in", top);
        for directory in ["refs", "info", "objects/info", "objects/pack", "empty"] {
            fs::create_dir_all(top.join(directory)).cannot("write in", top)?;
        }
        write(
            "HEAD",
            subject
                .head
                .as_deref()
                .unwrap_or("ref: refs/heads/unborn")
                .as_bytes(),
        )?;
        let stores: Vec<_> = subject
            .stores
            .iter()
            .map(|store| store.as_os_str().as_encoded_bytes())
            .collect();
        write("objects/info/alternates", &stores.join(&b'\n'))?;

        let mut lines = [
            settings.portable(Level::User),
            settings.portable(Level::Repository),
        ]
        .concat();
        for (key, name, path) in settings.user_files(home) {
            write(name, &fs::read(path).unwrap_or_default())?;
            lines.push(Setting::new(key, top.join(name).to_string_lossy()));
        }
        write(
            "config",
            format!("{}{}", subject.format.config(), render(&lines)).as_bytes(),
        )?;
        for name in ["info/exclude", "info/attributes"] {
            if let Some(git_dir) = &subject.rules_from {
                write(name, &fs::read(git_dir.join(name)).unwrap_or_default())?;
            }
        }
        if let Some(git_dir) = &subject.git_dir {
            copy_index(git_dir, top)?;
            if let Some(commits) = nofollow::open_if_there(&git_dir.join("shallow"))? {
                nofollow::replace(&top.join("shallow"), 0o666, commits)?;
            }
        }
        Ok(Self {
            sandbox,
            work_tree: subject
                .work_tree
                .clone()
                .unwrap_or_else(|| top.join("empty")),
            scratch,
            is_hidden: Box::new(|_| false),
        })
    }

    /// The files that `is_hidden` picks count as ignored, even if they are tracked.
    #[must_use]
    pub fn hiding(mut self, is_hidden: impl Fn(&Path) -> bool + 'static) -> Self {
        self.is_hidden = Box::new(is_hidden);
        self
    }

    /// The entries of the index.
    pub fn index(&self) -> Result<Vec<IndexEntry>> {
        index::parse(&self.capture(self.git().args(index::LIST), None)?)
    }

    /// An untrusted pack of what `tips` reach beyond `known`.
    pub fn pack(&self, tips: &[String], known: &[String]) -> Result<File> {
        let mut pack =
            tempfile::tempfile_in(self.scratch.path()).cannot("write in", self.scratch.path())?;
        self.run(
            self.packer().arg("--stdout"),
            Some(range(tips, known)?),
            &mut pack,
        )?;
        Ok(pack)
    }

    /// Gives the scratch directory its own copy of what `tips` and the index reach beyond `known`.
    pub fn keep_objects(&self, tips: &[String], known: &[String]) -> Result<()> {
        let git = self
            .packer()
            .arg("--indexed-objects")
            .arg(self.scratch.path().join("objects/pack/pack"));
        self.capture(git, Some(range(tips, known)?)).map(drop)
    }

    /// The scratch directory. Its `objects` and `lfs` have whatever was written.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    fn packer(&self) -> Git {
        let git = self.git().config("pack.useBitmaps", "false");
        git.args([
            "pack-objects",
            "--revs",
            "--quiet",
            "--delta-base-offset",
            "--missing=allow-any",
        ])
    }

    fn git(&self) -> Git {
        crate::source::without_hooks()
            .env("GIT_DIR", self.scratch.path())
            .env("GIT_WORK_TREE", &self.work_tree)
            .env("GIT_ALLOW_PROTOCOL", "")
            .env("GIT_NO_LAZY_FETCH", "1")
            .config("core.safecrlf", "false")
            .config("core.splitIndex", "false")
            .config("core.untrackedCache", "false")
            .args(["--no-optional-locks", "-C"])
            .arg(&self.work_tree)
    }

    /// Only an object's name gets through, since it may go on to a git that is not confined.
    fn id(&self, git: Git, input: Option<File>) -> Result<String> {
        let answer = text(&self.capture(git, input)?);
        if is_id(&answer) {
            Ok(answer)
        } else {
            Err(Reason::GIT_FAILED.error("git named no object"))
        }
    }

    fn capture(&self, git: Git, input: Option<File>) -> Result<Vec<u8>> {
        let mut output = Capped(Vec::new());
        self.run(git, input, &mut output).map(|()| output.0)
    }

    /// Like [`Self::capture`], with `None` for status 1, which is how git's queries say "no".
    fn query(&self, git: Git) -> Result<Option<String>> {
        let mut output = Capped(Vec::new());
        match self.sandbox.run(git.as_command(), None, &mut output)? {
            (0, _) => Ok(Some(text(&output.0))),
            (1, _) => Ok(None),
            (_, complaint) => Err(failed(complaint.lines())),
        }
    }

    fn run(&self, git: Git, input: Option<File>, output: &mut dyn Write) -> Result<()> {
        match self.sandbox.run(git.as_command(), input, output)? {
            (0, _) => Ok(()),
            (_, complaint) => Err(failed(complaint.lines())),
        }
    }
}

impl Drop for Inspection {
    /// A filter may have left directories there that `TempDir` cannot open.
    fn drop(&mut self) {
        let _ = store::remove_tree(self.scratch.path());
    }
}

struct Capped(Vec<u8>);

impl Write for Capped {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if self.0.len() + bytes.len() > LARGEST_ANSWER {
            return Err(std::io::ErrorKind::FileTooLarge.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
