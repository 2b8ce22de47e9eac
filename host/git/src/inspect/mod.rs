//! Commands on files that an agent could write.
//!
//! git gets a scratch git directory with the user's settings, and takes only objects, the index and the
//! work tree from the agent. The user's filters may still run the agent's scripts, so each command goes
//! through a [`Confine`], and what it prints is untrusted.

mod combine;
mod confine;
mod history;
mod objects;
mod restore;
mod snapshot;

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{Error, IoContext, Result, nofollow};

use crate::{
    IndexEntry, Level, ObjectFormat, Setting, Settings, WorkTree,
    command::{Git, failed, text},
    copy_index, index, render,
};
pub use combine::Merge;
pub use confine::{AlreadyConfined, Confine};
pub use history::{Comparison, MovedLink};

/// Far more than git prints about any real repository.
const LARGEST_ANSWER: usize = 512 << 20;

/// What is inspected.
#[derive(Clone, Debug, Default)]
pub struct Subject {
    /// The files. Without them, only questions about history and the index make sense.
    pub work_tree: Option<PathBuf>,
    /// The git directory that has the index.
    pub git_dir: Option<PathBuf>,
    /// The git directory that lists the commits whose parents are cut off.
    pub shallow_from: Option<PathBuf>,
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

/// Questions about a [`Subject`]. Only [`Self::restore`] and [`Self::check_out`] change it.
pub struct Inspection {
    sandbox: Box<dyn Confine>,
    scratch: Box<dyn AsRef<Path>>,
    work_tree: PathBuf,
    is_hidden: Box<dyn Fn(&Path) -> bool>,
}

impl Inspection {
    /// Makes the empty directory `scratch` a git directory for `subject`. `sandbox` has to have it, and
    /// all of the subject, at their real paths. `scratch` is dropped with the inspection.
    pub fn new(
        sandbox: Box<dyn Confine>,
        scratch: impl AsRef<Path> + 'static,
        subject: &Subject,
        settings: &Settings,
        home: &Path,
    ) -> Result<Self> {
        let top = scratch.as_ref();
        let write =
            |name: &str, content: &[u8]| fs::write(top.join(name), content).cannot("write in", top);
        for directory in [
            "refs",
            "info",
            "objects/info",
            "objects/pack",
            "empty",
            "merging",
        ] {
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
        }
        if let Some(git_dir) = &subject.shallow_from
            && let Some(commits) = nofollow::open_if_there(&git_dir.join("shallow"))?
        {
            nofollow::replace(&top.join("shallow"), 0o666, commits)?;
        }
        Ok(Self {
            sandbox,
            work_tree: subject
                .work_tree
                .clone()
                .unwrap_or_else(|| top.join("empty")),
            scratch: Box::new(scratch),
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

    /// The scratch directory. Its `objects` and `lfs` have whatever was written.
    pub fn scratch(&self) -> &Path {
        (*self.scratch).as_ref()
    }

    fn git(&self) -> Git {
        self.git_in(&self.work_tree)
    }

    fn git_in(&self, work_tree: &Path) -> Git {
        crate::source::without_hooks()
            .env("GIT_DIR", self.scratch())
            .env("GIT_WORK_TREE", work_tree)
            .env("GIT_ALLOW_PROTOCOL", "")
            .env("GIT_NO_LAZY_FETCH", "1")
            .config("core.safecrlf", "false")
            .config("core.splitIndex", "false")
            .config("core.untrackedCache", "false")
            .args(["--no-optional-locks", "-C"])
            .arg(work_tree)
    }

    /// Only an object's name gets through, since it may go on to a git that is not confined.
    fn id<Id: TryFrom<String, Error = Error>>(&self, git: Git, input: Option<File>) -> Result<Id> {
        text(&self.capture(git, input)?).try_into()
    }

    fn capture(&self, git: Git, input: Option<File>) -> Result<Vec<u8>> {
        let mut output = Capped(Vec::new());
        self.run(git, input, &mut output).map(|()| output.0)
    }

    /// Like [`Self::capture`], with `None` for status 1, which is how git's queries say "no".
    fn query(&self, git: Git) -> Result<Option<String>> {
        let (is_yes, answer) = self.ask(git)?;
        Ok(is_yes.then(|| text(&answer)))
    }

    /// Whether git's status is 0 rather than 1, and what it has printed.
    fn ask(&self, git: Git) -> Result<(bool, Vec<u8>)> {
        let mut output = Capped(Vec::new());
        match self.sandbox.run(git.as_command(), None, &mut output)? {
            (status @ (0 | 1), _) => Ok((status == 0, output.0)),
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

impl WorkTree for Inspection {
    fn top(&self) -> &Path {
        &self.work_tree
    }

    fn read(&self, arguments: &[&str]) -> Result<(Vec<u8>, String)> {
        let mut output = Capped(Vec::new());
        match self
            .sandbox
            .run(self.git().args(arguments).as_command(), None, &mut output)?
        {
            (0, complaint) => Ok((output.0, complaint)),
            (_, complaint) => Err(failed(complaint.lines())),
        }
    }

    fn is_hidden(&self, path: &Path) -> bool {
        (self.is_hidden)(path)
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
