//! Where Paddock's own git commands run when they read what an agent could write.

use std::{
    env,
    ffi::OsString,
    fs::File,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};

use paddock_common::{Config, Deadline, Reason, Result, nofollow, programs::SearchPath, store};
use paddock_git::{AlreadyConfined, Confine, Inspection, LFS_OBJECTS, Settings, Subject};
use paddock_sandbox::{Access, Rule, Spec, Stream, is_always_visible};

use super::{Scratch, mounts::BORROWED};
use crate::{Agent, records::Records};

/// How much of git's complaint is kept.
const LONGEST_COMPLAINT: usize = 16 << 10;

/// The usual rules for the files of an inspection.
pub(crate) const READ: Rule = Rule::Grant {
    access: Access::Read,
    source: None,
};
pub(crate) const WRITE: Rule = Rule::Grant {
    access: Access::Write,
    source: None,
};

/// Makes the inspections of one agent.
#[derive(Clone)]
pub(crate) struct Inspector {
    pub(crate) config: Config,
    /// The real path of the agent's directory among the records.
    pub(crate) private: PathBuf,
    confinement: Confinement,
}

/// Runs each command in a new sandbox.
struct ConfinedGit {
    spec: Spec,
    /// An agent can make git wait for ever, with a FIFO in the place of an object.
    time_limit: Duration,
}

/// Where this process runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Confinement {
    /// On the user's machine, with the user's rights.
    None,
    /// In a sandbox that has nothing but the agents' files. It cannot make another.
    Already,
}

impl Inspector {
    pub(crate) fn new(config: &Config, agent: &Agent, confinement: Confinement) -> Self {
        Self {
            config: config.clone(),
            private: Records::new(config.dirs()).private(&agent.segment),
            confinement,
        }
    }

    /// `files` is the rule for the work tree, but for the places that are `covered`. All else can only be read.
    pub(crate) fn inspect(
        &self,
        subject: &Subject,
        settings: &Settings,
        files: Rule,
        covered: &[PathBuf],
    ) -> Result<Inspection> {
        let scratch = self.scratch()?;
        let sandbox: Box<dyn Confine> = match self.confinement {
            Confinement::Already => Box::new(AlreadyConfined),
            Confinement::None => {
                let mut spec = self.spec_for(subject, files);
                spec.grant(scratch.path(), Access::Write);
                for place in covered {
                    let is_in_tree = subject
                        .work_tree
                        .as_ref()
                        .is_some_and(|top| place.starts_with(top));
                    if is_in_tree || spec.access_to(place).is_some() {
                        spec.set_rule(place, Rule::Hide);
                    }
                }
                Box::new(ConfinedGit {
                    spec,
                    time_limit: self.config.limits().command_time(),
                })
            }
        };
        Inspection::new(
            sandbox,
            scratch,
            subject,
            settings,
            &self.config.dirs().home,
        )
    }

    pub(crate) fn scratch(&self) -> Result<Scratch> {
        Scratch::new(&self.private)
    }

    fn spec_for(&self, subject: &Subject, files: Rule) -> Spec {
        let mut spec = Spec::new("/");
        let mut readable = subject.readable.clone();
        if let Some(work_tree) = &subject.work_tree {
            spec.set_rule(work_tree, files);
            readable.push(work_tree.join(".git"));
        }
        for store in &subject.stores {
            readable.push(store.clone());
            readable.push(store.with_file_name(LFS_OBJECTS));
        }
        // The inner directory names these, and git complains of a store that is not there.
        readable.push(self.private.join(BORROWED));
        for path in readable {
            let is_there = nofollow::metadata(&path).is_some_and(|found| !found.is_symlink());
            if is_there && spec.access_to(&path) != Some(Access::Read) {
                spec.grant(path, Access::Read);
            }
        }
        spec
    }
}

impl Confine for ConfinedGit {
    fn run(
        &self,
        command: &Command,
        input: Option<File>,
        output: &mut dyn Write,
    ) -> Result<(i32, String)> {
        let mut spec = self.spec.clone();
        for (name, value) in command.get_envs() {
            if let Some(value) = value {
                spec.set_env(name.to_string_lossy(), value);
            }
        }
        // The program that was found outside may not be there inside.
        spec.set_env("PATH", search_path_inside());
        let name = Path::new(command.get_program()).file_name();
        let argv: Vec<_> = name.into_iter().chain(command.get_args()).collect();
        let input = input.map_or_else(Stdio::null, Stdio::from);
        let process = spec.spawn(&argv, [input, Stdio::piped(), Stdio::piped()])?;
        let mut complaint = Vec::new();
        let ended = process.finish(
            Some(&Deadline::after(self.time_limit)),
            &mut |stream, bytes| match stream {
                Stream::Stdout => output.write_all(bytes),
                Stream::Stderr if complaint.len() < LONGEST_COMPLAINT => complaint.write_all(bytes),
                Stream::Stderr => Ok(()),
            },
        )?;
        if ended.timed_out {
            return Err(
                Reason::GIT_FAILED.error(format!("git did not end within {:?}", self.time_limit))
            );
        }
        Ok((
            ended.status,
            String::from_utf8_lossy(&complaint).into_owned(),
        ))
    }
}

/// The trusted directories that every sandbox has. A `git` in the workspace would report what it liked.
fn search_path_inside() -> OsString {
    let trusted = SearchPath::current();
    let real = trusted
        .directories()
        .iter()
        .map(|entry| store::real_path(entry));
    let visible = real.filter(|directory| is_always_visible(directory));
    env::join_paths(visible.chain(env::split_paths(Spec::USUAL_PATH)))
        .unwrap_or_else(|_| Spec::USUAL_PATH.into())
}
