//! The names that an agent's refs get outside.

use std::{collections::BTreeSet, ops::Bound};

use paddock_git::BRANCHES;

use super::Role;
use crate::Agent;

pub(super) const REMOTES: &str = "refs/remotes/";
pub(super) const TAGS: &str = "refs/tags/";

/// Whether the ref is of a kind that people share: a branch, a tag or a remote's branch.
pub(super) fn is_shared_kind(name: &str) -> bool {
    [BRANCHES, TAGS, REMOTES]
        .iter()
        .any(|kind| name.starts_with(kind))
}

/// The directory that the inner ref `name` belongs in outside, and the rest of its name there. `None`
/// if it keeps its name, since that repository is the agent's alone.
pub(super) fn place_of<'a>(agent: &Agent, role: Role, name: &'a str) -> Option<(String, &'a str)> {
    if role != Role::Worktree && is_shared_kind(name) {
        return None;
    }
    let branches = agent.branch_directory();
    Some(
        match name
            .strip_prefix(&branches)
            .or_else(|| name.strip_prefix(BRANCHES))
        {
            Some(rest) => (branches, rest),
            None => (
                agent.ref_directory(),
                name.strip_prefix("refs/").unwrap_or(name),
            ),
        },
    )
}

/// A name in `directory` that can stand beside all of `taken`: `wanted` if that can, or else one like it.
pub(crate) fn free_name(directory: &str, wanted: &str, taken: &BTreeSet<String>) -> String {
    let flat = wanted.replace('/', "-");
    let mut name = format!("{directory}{wanted}");
    let mut number = 1;
    while clashes(&name, directory.len(), taken) {
        number += 1;
        name = format!("{directory}{flat}-{number}");
    }
    name
}

/// Whether `name` is taken, or a name below it, or one above it that is longer than `shortest`. A ref
/// is a file, so no other can be inside it.
pub(super) fn clashes(name: &str, shortest: usize, taken: &BTreeSet<String>) -> bool {
    let directory = format!("{name}/");
    let mut after = taken.range::<str, _>((Bound::Included(directory.as_str()), Bound::Unbounded));
    let mut ends = directory
        .match_indices('/')
        .map(|(end, _)| end)
        .filter(|end| *end >= shortest);
    after
        .next()
        .is_some_and(|next| next.starts_with(&directory))
        || ends.any(|end| taken.contains(&name[..end]))
}

#[test]
fn a_free_name_is_neither_taken_nor_above_or_below_one_that_is() {
    let taken = ["d", "d/a", "d/a-2", "d/b/c"].map(str::to_owned).into();
    let names = ["new/one", "a", "a/x", "b", "b/x"].map(|wanted| free_name("d/", wanted, &taken));
    assert_eq!(names, ["d/new/one", "d/a-3", "d/a-x-2", "d/b-2", "d/b/x"]);
}
