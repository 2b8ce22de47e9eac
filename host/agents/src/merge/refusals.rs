//! Work that cannot be merged as it stands, whatever the branch is like.

use std::path::PathBuf;

use paddock_common::{
    Reason, Result,
    text::{list_paths, printable, shell_word},
};
use paddock_git::{MovedLink, Operation, encrypting_tool};

use super::{Candidate, NAMES_SHOWN};
use crate::{
    sync::{AgentGit, Role},
    work::Work,
    workspace::{Target, Workspace},
};

/// In the middle of a rebase or a bisection, what is checked out is only a part of the work.
pub(super) fn require_no_operation(workspace: &Workspace) -> Result<()> {
    let Some((operation, link)) = workspace.operation() else {
        return Ok(());
    };
    let place = match link.role {
        Role::Submodule => format!("the agent's submodule {}", printable(link.name())),
        Role::Worktree | Role::Clone => "the agent".to_owned(),
    };
    // git outside knows nothing of a rebase or a bisection inside.
    let how = match Operation::under_way_in(&link.inner) {
        Some(_) => format!(
            "in `paddock agent run {}`",
            shell_word(&workspace.agent.name)
        ),
        None => format!(
            "in {}",
            link.work_tree.as_ref().unwrap_or(&link.outer).display()
        ),
    };
    Err(Reason::MERGE_CONFLICT.error(format!(
        "`git {operation}` is under way in {place}; {} {how}, and merge again",
        operation.way_out()
    )))
}

/// Fails if the snapshot lacks some of what the agent has.
pub(super) fn require_whole(workspace: &Workspace, work: &Work) -> Result<()> {
    let blocked = |why: String| Err(Reason::MERGE_BLOCKED.error(why));
    if work.changes.has_conflicts {
        let way_out = Operation::Conflict.way_out();
        return Err(Reason::MERGE_CONFLICT.error(format!(
            "a conflict is open in the agent; {way_out} there, and merge again"
        )));
    }
    if !work.is_out {
        let problems = workspace
            .git
            .iter()
            .flat_map(|(_, synced)| &synced.problems);
        let why = problems.map(ToString::to_string).next().unwrap_or_default();
        return blocked(format!("the agent's commits cannot be taken: {why}"));
    }
    if let Some(why) = work.changes.unreadable.first() {
        return blocked(format!(
            "git cannot read all of the workspace, so some work might stay behind: {}",
            printable(why)
        ));
    }
    if !work.changes.repositories.is_empty() {
        let dot_gits = work
            .changes
            .repositories
            .iter()
            .map(|path| workspace.agent.path.join(path).join(".git"));
        return blocked(format!(
            "{} is a repository of its own, and would land as a link that nobody could fetch; to merge its files, delete {}, and to leave it out, add it to .gitignore",
            list_paths(&work.changes.repositories, NAMES_SHOWN),
            list_paths(&dot_gits.collect::<Vec<_>>(), NAMES_SHOWN)
        ));
    }
    Ok(())
}

/// `diff` does not show a review's own commits, so a merge must not bring them. Nor does the work stand without them.
pub(super) fn require_start_in_target(git: &AgentGit, work: &Work, target: &Target) -> Result<()> {
    let Some(start) = git.first_commit().filter(|_| git.agent.is_foreign()) else {
        return Ok(());
    };
    if git.history().is_ancestor(&start, &target.commit) {
        return Ok(());
    }
    // A forge may have squashed or rebased the review when it was merged.
    let with_start = work.inspection.merge(&target.commit, &start)?.if_clean();
    if with_start == Some(git.history().read_commit(&target.commit)?.tree) {
        return Ok(());
    }
    let what = match git.agent.review() {
        Some(number) => format!("review {number}"),
        None => "a stranger's code".to_owned(),
    };
    Err(Reason::MERGE_BLOCKED.error(format!(
        "the agent started from {what} at {}, whose own commits {} lacks; merge or pull those first, \
         or put the work on top of them with `paddock agent push {}`",
        start.short(),
        target.branch,
        shell_word(&git.agent.name)
    )))
}

/// Each submodule that the result adds or moves needs a URL, and a commit that outlasts the agent.
pub(super) fn require_fetchable_links(workspace: &Workspace, candidate: &Candidate) -> Result<()> {
    let inspection = &candidate.work.inspection;
    let moved = inspection.moved_links(&candidate.target.tree, &candidate.tree)?;
    if moved.is_empty() {
        return Ok(());
    }
    let with_url = inspection.submodules_with_url(&candidate.tree)?;
    for MovedLink { path, old, new } in moved {
        let name = printable(&path.to_string_lossy()).into_owned();
        let why = if !with_url.contains(&path) {
            format!(
                "no .gitmodules gives it a URL; to merge its files, delete {}/{name}/.git, and run `git rm --cached` and then `git add` on it in the agent",
                workspace.agent.path.display()
            )
        } else if workspace.can_hand_over(&path, &new)? {
            continue;
        } else if old.is_some() {
            "only the agent has its commit; push that, or run `git submodule update --init` in your checkout so that the merge can bring it".to_owned()
        } else {
            "only the agent has its commit; push that first".to_owned()
        };
        return Err(Reason::MERGE_BLOCKED.error(format!(
            "{name} would land as a link that nobody could fetch, since {why}"
        )));
    }
    Ok(())
}

/// The key of a tool such as git-crypt is in no workspace, so what the agent writes is not encrypted.
pub(super) fn require_no_secret_in_the_clear(
    workspace: &Workspace,
    candidate: &Candidate,
) -> Result<()> {
    let Some((git, _)) = workspace
        .git
        .as_ref()
        .filter(|(_, synced)| synced.settings.has_encrypting_filter())
    else {
        return Ok(());
    };
    let Some(repository) = git.origin.repository() else {
        return Ok(());
    };
    let inspection = &candidate.work.inspection;
    let mut paths = candidate.paths.clone();
    paths.extend(inspection.paths_in_history(
        std::slice::from_ref(&candidate.target.id),
        &candidate.history.tip,
    )?);
    // The agent may have added a rule, or taken one away.
    let mut filters = repository.filters_of(&paths)?;
    filters.extend(inspection.filters_of(&paths)?);
    let mut secrets: Vec<PathBuf> = Vec::new();
    let mut tool = "";
    for (path, filter) in filters {
        if let Some(name) = encrypting_tool(&filter) {
            secrets.push(path);
            tool = name;
        }
    }
    secrets.sort();
    secrets.dedup();
    if secrets.is_empty() {
        return Ok(());
    }
    Err(Reason::MERGE_BLOCKED.error(format!(
        "the work changes {}, which {tool} is to encrypt, but no agent has the key; take that change out of the agent's files and commits, and make it in your own checkout",
        list_paths(&secrets, NAMES_SHOWN)
    )))
}
