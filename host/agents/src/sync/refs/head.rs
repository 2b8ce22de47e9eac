//! What is checked out.

use paddock_common::Result;
use paddock_git::{Head, Refs};

use super::RefSync;
use crate::sync::state::Known;

/// What both sides are to have checked out, by its name inside. That is the agent's choice, unless
/// only the outer `HEAD` has changed.
pub(super) fn choose(known: &Known, inner: Option<&Head>, outer: &Head, outer_refs: &Refs) -> Head {
    if let Some(inner) = inner
        && (Some(inner) != known.inner_head.as_ref() || Some(outer) == known.outer_head.as_ref())
    {
        return inner.clone();
    }
    let Head::Branch(branch) = outer else {
        return outer.clone();
    };
    if let Some((name, _)) = known.pairs.iter().find(|(_, pair)| pair.outer == *branch) {
        return Head::Branch(name.clone());
    }
    match outer_refs.get(branch) {
        // Inside, that name stands for the agent's own version of the branch.
        Some(commit) if known.pairs.contains_key(branch) => Head::Detached(commit.clone()),
        _ => outer.clone(),
    }
}

impl RefSync<'_> {
    /// Makes both sides check out what was chosen. `found` is what the inner side has.
    pub(super) fn settle_head(&mut self, found: Option<&Head>) -> Result<()> {
        if found != Some(&self.head) {
            self.pass.link.inside().set_head(&self.head)?;
        }
        let wanted = match &self.head {
            Head::Branch(name) => match self.known.pairs.get(name) {
                // Its commits have not come out, and that has been reported.
                Some(pair) if !self.outer.contains_key(&pair.outer) => return Ok(()),
                Some(pair) => Head::Branch(pair.outer.clone()),
                None if self.head == self.outer_head => self.head.clone(),
                None => Head::Branch(self.new_outer_name(name)),
            },
            Head::Detached(commit) => {
                self.take_objects(std::slice::from_ref(commit))?;
                self.head.clone()
            }
        };
        if wanted != self.outer_head {
            if let Head::Detached(left) = self.outer_head.clone()
                && self.known.outer_head.as_ref() != Some(&self.outer_head)
                && !wanted
                    .commit(&self.outer)
                    .is_some_and(|new| self.pass.link.outside().is_ancestor(&left, new))
            {
                self.keep_outer_version(
                    &format!("{}detached", self.pass.git.agent.branch_directory()),
                    &left,
                )?;
            }
            self.pass.link.outside().set_head(&wanted)?;
        }
        self.known.inner_head = Some(self.head.clone());
        self.known.outer_head = Some(wanted);
        Ok(())
    }
}
