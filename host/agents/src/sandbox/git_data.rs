//! The part of git's data that a command may write, so that `git add` and `git commit` work.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Result, nofollow, store};
use paddock_fs::Scope;
use paddock_git::{Checkout, GitSettings};
use paddock_sandbox::{Access, Rule, Spec};

use crate::Agent;

/// In a `.git`, what makes git run something, and what belongs to other checkouts.
const FIXED_DIRECTORIES: [&str; 3] = ["hooks", "modules", "worktrees"];
/// git would take its settings from where these say. A mount cannot keep a missing file from being
/// made, so whichever of them a command makes is removed when it ends.
const REDIRECTIONS: [&str; 2] = ["commondir", "config.worktree"];

/// The redirections that were absent when a command started.
#[derive(Debug, Default)]
pub(super) struct CleanupGuard(Vec<PathBuf>);

impl Drop for CleanupGuard {
    fn drop(&mut self) {
        for path in self.0.iter().filter(|path| path.symlink_metadata().is_ok()) {
            let removed = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
            let outcome = if removed.is_ok() {
                "it has been removed"
            } else {
                "REMOVE IT before you run git there"
            };
            log::warn!(
                "the command made {}, which would give git other settings; {outcome}",
                path.display()
            );
        }
    }
}

pub(super) fn add(
    spec: &mut Spec,
    scope: &Scope,
    agent: Option<&Agent>,
    git_settings: &GitSettings,
) -> Result<CleanupGuard> {
    let root = scope.project_root();
    let mut cleanup = CleanupGuard::default();
    let may_commit = scope.allows_writing_in(root);
    let dot_git = root.join(".git");
    if let Some((shared, own)) = linked_worktree(root, agent) {
        // A server's session has a repository of its own, which its commands may change.
        if agent.is_some()
            && scope
                .roots()
                .iter()
                .any(|root| Some(&*root.path) == shared.parent())
        {
            spec.grant(
                shared,
                if may_commit {
                    Access::Write
                } else {
                    Access::Read
                },
            );
            return Ok(cleanup);
        }
        add_worktree(
            spec,
            &shared,
            &own,
            agent.filter(|agent| agent.branch.is_some()),
            may_commit,
        )?;
    } else if may_commit && dot_git.symlink_metadata().is_ok_and(|found| found.is_dir()) {
        spec.grant(&dot_git, Access::Write);
        for directory in FIXED_DIRECTORIES.map(|name| dot_git.join(name)) {
            // A link cannot be covered, and what it leads to is not this repository's.
            if !directory.is_symlink() {
                nofollow::create_dir(&directory)?;
                spec.grant(&directory, Access::Read);
            } else {
                spec.grant(&dot_git, Access::Read);
                log::warn!(
                    "{} is a link, so commands cannot commit here",
                    directory.display()
                );
            }
        }
        nofollow::create_file(&dot_git.join("config"), 0o644)?;
        spec.grant(&dot_git.join("config"), Access::Read);
        for file in REDIRECTIONS.map(|name| dot_git.join(name)) {
            if file.symlink_metadata().is_ok() {
                spec.grant(&file, Access::Read)
            } else {
                cleanup.0.push(file)
            }
        }
    }
    // Tools such as husky keep the hooks in the working tree.
    let hooks = git_settings
        .hooks_path
        .as_ref()
        .map(|path| store::real_path(&root.join(path)));
    if let Some(hooks) =
        hooks.filter(|hooks| hooks.starts_with(root) && hooks != root && hooks.is_dir())
    {
        spec.grant(&hooks, Access::Read);
    }
    Ok(cleanup)
}

/// The shared and the own git directory. A `.git` file may have been written by a command, so for a
/// plain project it counts only if the repository names this worktree in return.
fn linked_worktree(root: &Path, agent: Option<&Agent>) -> Option<(PathBuf, PathBuf)> {
    if let Some(agent) = agent {
        return Some((agent.shared_git_dir()?.to_owned(), agent.git_dir.clone()?));
    }
    let found = Checkout::at(root)?.directories().ok()?;
    let is_registered = found.own.parent()? == found.common.join("worktrees")
        && Checkout::of_registration(&found.own)? == root;
    (is_registered && !found.common.starts_with(root)).then_some((found.common, found.own))
}

/// The repository is read-only, but for its objects, this worktree's index and `HEAD`, and the
/// agent's own branches with their logs.
fn add_worktree(
    spec: &mut Spec,
    shared: &Path,
    own: &Path,
    branch_owner: Option<&Agent>,
    may_commit: bool,
) -> Result<()> {
    grant_alternates(spec, shared);
    if !may_commit {
        spec.grant(shared, Access::Read);
        return Ok(());
    }
    add_facade(spec, shared)?;
    for (directory, access) in [
        (shared.join("objects"), Access::Write),
        (shared.join("objects/info"), Access::Read),
        (own.to_owned(), Access::Write),
        (own.join("modules"), Access::Read),
    ] {
        nofollow::create_dir(&directory)?;
        spec.grant(&directory, access);
    }
    for file in ["commondir", "gitdir", "config.worktree"].map(|name| own.join(name)) {
        nofollow::create_file(&file, 0o644)?;
        spec.grant(&file, Access::Read);
    }
    for branches in branch_owner.iter().flat_map(|agent| {
        [shared.to_owned(), shared.join("logs")].map(|top| top.join(agent.branch_directory()))
    }) {
        // `git gc` removes a directory of refs once it is empty, and git ignores a name like this.
        nofollow::create_file(&branches.join("keep.lock"), 0o644)?;
        spec.grant(&branches, Access::Write);
    }
    // Housekeeping is for the repository's owner, and would only fail here.
    spec.set_env(
        "GIT_CONFIG_PARAMETERS",
        "'gc.auto=0' 'maintenance.auto=false'",
    );
    Ok(())
}

/// The shared git directory, read-only but for one lock.
///
/// To delete any ref, as every commit and cherry-pick does with its own markers, git first locks
/// `packed-refs`. So the directory's top is a private one, of links to the real files. git follows
/// five links to find where a lock goes, and reading follows the sixth as well. Writing that file
/// has to fail, or git would take the agent's branch for packed and delete it: the name of its
/// temporary file is taken.
fn add_facade(spec: &mut Spec, shared: &Path) -> Result<()> {
    let real = Path::new("/dev/repository");
    spec.grant_at(real, shared, Access::Read);
    spec.set_rule(shared, Rule::Scratch);
    for name in fs::read_dir(shared)
        .cannot("read", shared)?
        .flatten()
        .map(|entry| entry.file_name())
    {
        spec.rules
            .insert(shared.join(&name), Rule::Link(real.join(name)));
    }
    for directory in ["logs", "refs", "worktrees"].map(|name| shared.join(name)) {
        nofollow::create_dir(&directory)?;
        spec.grant(&directory, Access::Read);
    }
    let chain =
        ["", ".1", ".2", ".3", ".4", ".5"].map(|end| shared.join(format!("packed-refs{end}")));
    let targets = chain[1..].iter().cloned().chain([real.join("packed-refs")]);
    spec.rules
        .extend(chain.iter().cloned().zip(targets.map(Rule::Link)));
    spec.rules
        .insert(shared.join("packed-refs.5.new"), Rule::Hide);
    Ok(())
}

/// Lets a command read the object stores that the repository at `git_dir` borrows from.
pub(crate) fn grant_alternates(spec: &mut Spec, git_dir: &Path) {
    let objects = git_dir.join("objects");
    let listed = fs::read_to_string(objects.join("info/alternates")).unwrap_or_default();
    for store in listed
        .lines()
        .filter_map(|line| objects.join(line).canonicalize().ok())
    {
        if store.ends_with("objects") && store.join("pack").is_dir() {
            spec.grant(store, Access::Read);
        }
    }
}
