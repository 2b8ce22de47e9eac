//! The directories that a plan asks for beside its workspace.

use std::path::{Component, Path, PathBuf};

use paddock_common::{Dirs, Reason, Result, store};
use paddock_fs::ScopeBuilder;
use paddock_git::{Repository, Source};
use paddock_runtime::Plan;

use crate::{
    Agent, Agents,
    git::Confinement,
    plan::{Ceiling, require},
};

/// The part of `[agents]` that bounds them. It allows none until the user says so.
pub(crate) struct DirectoryCeiling {
    pub(crate) read: Vec<PathBuf>,
    pub(crate) write: Vec<PathBuf>,
    pub(crate) dirs: Dirs,
}

/// Says what is wrong with these parts of `plan` under any ceiling.
pub(crate) fn check_soundness(plan: &Plan) -> Result<(), String> {
    for path in plan.read.iter().chain(&plan.write) {
        if !(path.starts_with('/') || Path::new(path).starts_with("~")) || path.contains('\0') {
            return Err(format!(
                "has the directory {path:?}; it has to start with `/` or `~`"
            ));
        }
    }
    for path in &plan.overlay {
        let is_plain = |part| matches!(part, Component::Normal(name) if !name.eq_ignore_ascii_case(".git") && name != "~");
        if path.is_empty() || path.contains('\0') || !Path::new(path).components().all(is_plain) {
            return Err(format!(
                "has the overlay {path:?}; it is a directory of the repository, such as \"node_modules\""
            ));
        }
    }
    Ok(())
}

/// What an agent writes to an overlay is never merged, so that must be no place for its work.
pub(crate) fn require_untracked(checkout: &Repository, overlays: &[String]) -> Result<()> {
    match first_tracked(checkout, overlays)? {
        Some(overlay) => Err(Reason::PLUGIN_ANSWER_INVALID.error(format!(
            "its plan has the overlay {overlay:?}, where git tracks files; changes to them would be lost"
        ))),
        None => Ok(()),
    }
}

/// The first of the relative `directories` in which git tracks a file.
pub(crate) fn first_tracked<'a, P: AsRef<Path>>(
    checkout: &Repository,
    directories: &'a [P],
) -> Result<Option<&'a P>> {
    if directories.is_empty() {
        return Ok(None);
    }
    let git_dir = checkout.directories()?.own;
    let tracked = Source::new(&git_dir).index()?;
    Ok(directories.iter().find(|directory| {
        tracked
            .iter()
            .any(|entry| entry.path.starts_with(directory))
    }))
}

impl DirectoryCeiling {
    /// The real path of each directory that the plan reads, and of each that it writes.
    pub(crate) fn check(&self, plan: &Plan) -> Result<[Vec<PathBuf>; 2]> {
        let real = |path: &Path| store::real_path(&self.dirs.expand(path));
        let allowed = |asked: &[String], ceiling: &[&PathBuf], key: &str| -> Result<Vec<PathBuf>> {
            let mut paths = Vec::new();
            for text in asked {
                let path = real(Path::new(text));
                let is_allowed = ceiling.iter().any(|top| path.starts_with(real(top)));
                require(
                    is_allowed,
                    &format!("the directory {text}"),
                    &format!("add it to `agents.{key}`"),
                )?;
                paths.push(path);
            }
            Ok(paths)
        };
        let readable: Vec<_> = self.read.iter().chain(&self.write).collect();
        let writable: Vec<_> = self.write.iter().collect();
        Ok([
            allowed(&plan.read, &readable, "read")?,
            allowed(&plan.write, &writable, "write")?,
        ])
    }
}

impl Agents {
    /// Adds what the user's settings and the agent's plan grant. The tenants of a server get none of it.
    pub(crate) fn add_directories(
        &self,
        scope: ScopeBuilder,
        agent: &Agent,
    ) -> Result<ScopeBuilder> {
        if self.confinement == Confinement::Already {
            return Ok(scope);
        }
        let scope = scope.roots(ScopeBuilder::roots_of_settings(self.config())?);
        if agent.plan.read.is_empty() && agent.plan.write.is_empty() {
            return Ok(scope);
        }
        // The ceiling may have come down since the plan was made.
        let [read, write] = Ceiling::read(self.config())?
            .directories
            .check(&agent.plan)?;
        let scope = read
            .into_iter()
            .filter(|path| path.exists())
            .fold(scope, ScopeBuilder::read);
        Ok(write
            .into_iter()
            .filter(|path| path.exists())
            .fold(scope, ScopeBuilder::write))
    }
}
