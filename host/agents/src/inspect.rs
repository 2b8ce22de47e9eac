//! Looking into a workspace. The agent could write there, so git runs in a sandbox that can only read.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow, store};
use paddock_git::{AlreadyConfined, Confine, Inspection, Source};
use paddock_sandbox::{Access, Spec};
use tempfile::TempDir;

use crate::{
    Agent, Agents, Mode,
    sandbox::{ConfinedGit, grant_alternates},
};

const SCRATCH: &str = "/run/scratch";
const NAMES_SHOWN: usize = 5;

impl Agents {
    /// Writes a patch of everything since the base commit: committed, staged, unstaged and untracked.
    pub fn diff(&self, name: &str, output: &mut dyn Write) -> Result<()> {
        let agent = self.enter(name)?.agent;
        self.inspect(&agent, Access::Read, |git| {
            git.diff(agent.base_commit(), output)
        })
    }

    /// Brings a clone's commits into its repository, as `branch` or under the agent's own branch
    /// name, and returns the name. Only a fast-forward changes an existing branch.
    pub fn fetch(&self, name: &str, branch: Option<&str>) -> Result<String> {
        let session = self.enter(name)?;
        let agent = &session.agent;
        let (Some(origin), Some(base), Mode::Clone | Mode::GitWorktree) =
            (&agent.origin, agent.base_commit(), agent.mode)
        else {
            return Err(Reason::NOT_A_REPOSITORY.error(format!(
                "the workspace of {name:?} is a plain directory, and has no commits"
            )));
        };
        let branch = branch.or(agent.branch()).map_or_else(
            || format!("paddock/{}/fetched", agent.segment),
            str::to_owned,
        );
        if agent.mode == Mode::GitWorktree && agent.branch() == Some(&branch) {
            return Ok(branch);
        }
        // A bundle is data, where a fetch from the clone would run git under the clone's settings.
        let scratch = self.scratch()?;
        let path = scratch.path().join("commits.bundle");
        let mut bundle = File::create(&path).cannot("create", &path)?;
        let (head, has_commits) = self.inspect(agent, Access::Read, |git| {
            Ok((git.head()?, git.bundle(base, &mut bundle)?))
        })?;
        Source::new(&origin.git_dir).fetch(has_commits.then_some(&path), &head, &branch)?;
        Ok(branch)
    }

    /// In words, what would be lost with the workspace's files. `None` if nothing would.
    pub(crate) fn unsaved_files(&self, agent: &Agent) -> Result<Option<String>> {
        let mut paths = match agent.mode {
            Mode::Directory => files_below(&agent.path, agent.copied.len() + NAMES_SHOWN)?,
            _ => self.inspect(agent, Access::Read, |git| git.changed_paths())?,
        };
        // A copied file is usually one that git ignores, and a change to it is work too.
        paths.extend(
            agent
                .copied
                .keys()
                .filter(|path| agent.path.join(path).symlink_metadata().is_ok())
                .cloned(),
        );
        let digest =
            |path: &Path| Digest::of_reader(nofollow::open_file(&agent.path.join(path)).ok()?).ok();
        paths.retain(|path| {
            agent
                .copied
                .get(path)
                .is_none_or(|copied| digest(path).as_ref() != Some(copied))
        });
        paths.sort();
        paths.dedup();

        let names: Vec<_> = paths
            .iter()
            .take(NAMES_SHOWN)
            .map(|path| path.to_string_lossy())
            .collect();
        let more = if paths.len() > NAMES_SHOWN {
            " and more"
        } else {
            ""
        };
        Ok((!names.is_empty()).then(|| format!("changes to {}{more}", names.join(", "))))
    }

    /// The commits that only this agent refers to.
    pub(crate) fn unsaved_commits(&self, agent: &Agent) -> Result<Vec<String>> {
        let (Some(origin), base) = (&agent.origin, agent.base_commit().unwrap_or("HEAD")) else {
            return Ok(Vec::new());
        };
        let source = Source::new(&origin.git_dir);
        let own_branches = agent.branch_directory();
        let (mut tips, apart_from) = match agent.mode {
            Mode::GitWorktree if origin.git_dir.is_dir() => {
                let id = agent
                    .git_dir
                    .as_ref()
                    .and_then(|git_dir| git_dir.file_name()?.to_str());
                let head = id.and_then(|id| source.commit(&format!("worktrees/{id}/HEAD")).ok()?);
                (
                    source
                        .refs(&own_branches)?
                        .into_iter()
                        .map(|(_, commit)| commit)
                        .chain(head)
                        .collect(),
                    Some(&*own_branches),
                )
            }
            Mode::Clone if agent.path.is_dir() => {
                (self.inspect(agent, Access::Read, |git| git.tips())?, None)
            }
            _ => (Vec::new(), None),
        };
        tips.sort();
        tips.dedup();
        tips.retain(|tip| !source.keeps(tip, base, apart_from));
        Ok(tips)
    }

    /// A commit, in a worktree's repository, of what only its index holds.
    pub(crate) fn commit_staged(&self, agent: &Agent) -> Result<Option<String>> {
        let Some(shared) = agent.shared_git_dir() else {
            return Ok(None);
        };
        self.inspect(agent, Access::Write, |git| {
            git.commit_staged(&shared.join("objects"))
        })
    }

    fn inspect<T>(
        &self,
        agent: &Agent,
        objects: Access,
        ask: impl FnOnce(&Inspection) -> Result<T>,
    ) -> Result<T> {
        let scratch = self.scratch()?;
        store::create_private_dir(&scratch.path().join("objects/info"))?;
        if let Some(git_dir) = &agent.git_dir {
            let objects = agent.shared_git_dir().unwrap_or(git_dir).join("objects");
            fs::write(
                scratch.path().join("objects/info/alternates"),
                objects.as_os_str().as_encoded_bytes(),
            )
            .cannot("write in", scratch.path())?;
            copy_index(git_dir, scratch.path())?;
        }
        let (sandbox, inside): (&dyn Confine, &Path) = if self.is_confined {
            (&AlreadyConfined, scratch.path())
        } else {
            (
                &ConfinedGit(spec_for(agent, scratch.path(), objects)),
                SCRATCH.as_ref(),
            )
        };
        let git_dir = agent.git_dir.clone().unwrap_or_else(|| inside.join("git"));
        ask(&Inspection {
            sandbox,
            git_dir: &git_dir,
            work_tree: &agent.path,
            scratch: inside,
        })
    }

    fn scratch(&self) -> Result<TempDir> {
        let parent = self.config().dirs().temporary();
        store::create_private_dir(&parent)?;
        TempDir::new_in(&parent).cannot("write in", parent)
    }
}

fn spec_for(agent: &Agent, scratch: &Path, objects: Access) -> Spec {
    let mut spec = Spec::new(&agent.path);
    spec.grant(&agent.path, Access::Read);
    spec.grant_at(SCRATCH, store::real_path(scratch), Access::Write);
    if let Some(shared) = agent.shared_git_dir() {
        spec.grant(shared, Access::Read);
        grant_alternates(&mut spec, shared);
        spec.grant(shared.join("objects"), objects);
    }
    spec
}

/// The copy keeps the time, by which git tells whether it can trust what the index says of a file.
fn copy_index(git_dir: &Path, scratch: &Path) -> Result<()> {
    let mut index = match nofollow::open_file(&git_dir.join("index")) {
        Err(error) if *error.reason() == Reason::PATH_NONEXISTENT => return Ok(()),
        opened => opened?,
    };
    let mut copy = || {
        let mut copy = File::create(scratch.join("index"))?;
        io::copy(&mut index, &mut copy)?;
        copy.set_modified(index.metadata()?.modified()?)
    };
    copy().cannot("copy", git_dir.join("index"))
}

/// What is not a directory, relative to `top`. It stops once it has more than `enough`.
fn files_below(top: &Path, enough: usize) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut pending = vec![PathBuf::new()];
    while files.len() <= enough
        && let Some(directory) = pending.pop()
    {
        for entry in fs::read_dir(top.join(&directory)).cannot("read", top.join(&directory))? {
            let entry = entry.cannot("read", top)?;
            let list = if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                &mut pending
            } else {
                &mut files
            };
            list.push(directory.join(entry.file_name()));
        }
    }
    Ok(files)
}
