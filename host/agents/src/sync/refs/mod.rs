//! Keeping the refs and `HEAD` of the two sides in step.
//!
//! Inside a worktree, the user's refs are a *mirror*. A ref that the agent makes, moves or checks out is
//! its own, and is *paired* with one outside, under `paddock/NAME/`.

mod head;
mod mirror;
mod pairs;

use std::collections::{BTreeMap, BTreeSet};

use paddock_common::{Error, Reason, Result};
use paddock_git::{Head, Refs};

use super::{
    Pass, Role, free_name,
    naming::{REMOTES, TAGS, place_of},
    state::Known,
};

/// The real ref of the stash has only its newest entry, so each entry is given a name below it.
const STASH: &str = "refs/stash";

/// The detached `HEAD` of a worktree that the agent has added is given a name below this.
const DETACHED: &str = "refs/detached";

/// New values by name. `None` deletes a ref.
type Changes = BTreeMap<String, Option<String>>;

struct RefSync<'a> {
    pass: Pass<'a>,
    known: &'a mut Known,
    inner: Refs,
    outer: Refs,
    /// What is to be checked out, by its name inside.
    head: Head,
    outer_head: Head,
    problems: Vec<Error>,
}

/// Returns what could not be carried across.
pub(super) fn sync(pass: Pass, known: &mut Known) -> Result<Vec<Error>> {
    let link = pass.link;
    let listing = link.outside().list()?;
    let outer_head = link.outside().head()?;
    let inner_head = link.inside().head();
    let (inner, problems) = read_inner(pass, known)?;
    if link.role == Role::Submodule && known.outer_head.is_none() {
        let tags = inner
            .iter()
            .chain(&listing.refs)
            .filter(|(name, _)| name.starts_with(TAGS));
        known.fetched_tags = tags.map(|(_, id)| id.clone()).collect();
    }
    let fetched = link.inside().fetched_tags().unwrap_or_default();
    known.fetched_tags.extend(fetched);

    let head = head::choose(known, inner_head.as_ref(), &outer_head, &listing.refs);
    let mut sync = RefSync {
        pass,
        known,
        inner,
        outer: listing.refs,
        head,
        outer_head,
        problems,
    };
    sync.pair_new_refs();
    if link.role == Role::Worktree {
        sync.return_to_mirror();
    }
    let inward = sync.export()?;
    sync.import(inward)?;
    if link.role == Role::Worktree {
        sync.refresh_mirror()?;
    }
    // Such as `origin/HEAD`, by which programs find the main branch.
    for (name, target) in listing
        .symbolic
        .iter()
        .filter(|(_, target)| sync.inner.contains_key(*target))
    {
        if name.starts_with(REMOTES) {
            let _ = link.inside().add_symbolic(name, target);
        }
    }
    sync.settle_head(inner_head.as_ref())?;
    Ok(sync.problems)
}

/// A damaged ref counts as unchanged, so that its twin stays.
fn read_inner(pass: Pass, known: &Known) -> Result<(Refs, Vec<Error>)> {
    let (mut refs, damaged) = pass.link.inside().read()?;
    let mut stashes = pass.link.inside().stashes()?;
    stashes.extend(refs.remove(STASH));
    for commit in stashes {
        refs.insert(format!("{STASH}/{}", &commit[..12]), commit);
    }
    for commit in pass.link.inside().detached_in_worktrees()? {
        refs.insert(format!("{DETACHED}/{}", &commit[..12]), commit);
    }
    let mut problems = Vec::new();
    for name in damaged {
        problems.push(Reason::GIT_FAILED.error(format!("the ref {name:?} is damaged")));
        if let Some(id) = known.pairs.get(&name).and_then(|pair| pair.id.clone()) {
            refs.insert(name, id);
        }
    }
    Ok((refs, problems))
}

impl RefSync<'_> {
    /// Whether the outer ref `name` is the agent's to change.
    fn is_own(&self, name: &str) -> bool {
        self.pass.link.role != Role::Worktree || self.known.is_own(&self.pass.git.agent, name)
    }

    /// A name for the twin of the inner ref `name`, which no other ref has.
    fn new_outer_name(&self, name: &str) -> String {
        let Some((directory, rest)) = place_of(&self.pass.git.agent, self.pass.link.role, name)
        else {
            return name.to_owned();
        };
        let twins = self.known.pairs.values().map(|pair| &pair.outer);
        let names = self.outer.keys().chain(twins).chain(&self.known.given_up);
        let taken: BTreeSet<String> = names
            .filter(|name| name.starts_with(&directory))
            .cloned()
            .collect();
        free_name(&directory, rest, &taken)
    }

    /// Keeps `commit`, which somebody made outside, on a new branch that is named after `name`.
    fn keep_outer_version(&mut self, name: &str, commit: &str) -> Result<()> {
        let (directory, rest) = name.rsplit_once('/').unwrap_or_default();
        let branch = free_name(
            &format!("{directory}/"),
            &format!("{rest}-outside"),
            &self.outer.keys().cloned().collect(),
        );
        self.pass.link.outside().create_ref(&branch, commit)?;
        log::warn!(
            "the workspace was changed from inside and outside at once; the outside version is kept as {branch}"
        );
        self.outer.insert(branch, commit.to_owned());
        Ok(())
    }

    /// Brings out the objects of `tips`.
    fn take_objects(&self, tips: &[String]) -> Result<()> {
        let known = self
            .outer
            .values()
            .chain(self.outer_head.commit(&self.outer));
        self.pass
            .take_objects(tips, &known.cloned().collect::<Vec<_>>())
    }

    fn write_inside(&mut self, changes: &Changes) -> Result<()> {
        self.pass.link.inside().update(changes, &self.inner)?;
        for (name, id) in changes {
            set(&mut self.inner, name, id.as_ref());
        }
        Ok(())
    }
}

fn set(refs: &mut Refs, name: &str, id: Option<&String>) {
    match id {
        Some(id) => refs.insert(name.to_owned(), id.clone()),
        None => refs.remove(name),
    };
}
