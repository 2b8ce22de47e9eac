//! A worktree's view of the user's branches, tags and remotes.

use std::collections::BTreeSet;

use paddock_common::Result;
use paddock_git::RefUpdate;

use super::{Changes, RefSync, set};
use crate::sync::naming::{REMOTES, clashes, is_shared_kind};

impl RefSync<'_> {
    /// Whether the inner ref `name` is still only a copy of the user's, which it then remains.
    pub(super) fn keep_in_mirror(&mut self, name: &str, id: &String) -> bool {
        let is_copy = [&self.known.mirrored, &self.outer]
            .iter()
            .any(|refs| refs.get(name) == Some(id));
        if !is_copy || self.is_own(name) || !is_shared_kind(name) {
            return false;
        }
        self.known.mirrored.insert(name.to_owned(), id.clone());
        // A branch must not move under the agent, unless it is the user who checked it out here.
        self.head.branch() != Some(name) || self.outer_head == self.head
    }

    /// Ends the pair of each ref that the agent took over from the mirror, once that holds nothing of
    /// the agent's. It then follows the user's ref again.
    pub(super) fn return_to_mirror(&mut self) {
        for (name, pair) in self.known.pairs.clone() {
            let (Some(id), Some(of_user)) = (&pair.id, self.outer.get(&name)) else {
                continue;
            };
            let is_at_rest =
                self.inner.get(&name) == Some(id) && self.outer.get(&pair.outer) == Some(id);
            if !is_at_rest
                || pair.was_moved_outside
                || self.is_own(&name)
                || self.head.branch() == Some(&name)
            {
                continue;
            }
            let source = self.pass.git.source();
            let last = self.known.mirrored.get(&name);
            let is_overtaken = || {
                last != Some(of_user)
                    && (name.starts_with(REMOTES) || source.is_ancestor(id, of_user))
            };
            let is_in_use = || {
                source
                    .checked_out_besides(&self.pass.git.agent.path)
                    .map_or(true, |branches| branches.contains_key(&pair.outer))
            };
            if !(last == Some(id) || is_overtaken()) || is_in_use() {
                continue;
            }
            let deletion = RefUpdate {
                name: pair.outer.clone(),
                old: Some(id.clone()),
                new: None,
            };
            if source.update_refs(&[deletion]).is_ok() {
                self.outer.remove(&pair.outer);
                self.known.pairs.remove(&name);
                self.known.mirrored.insert(name, id.clone());
            }
        }
    }

    /// Copies inside each ref of the user's that has changed, unless the agent has taken it over.
    pub(super) fn refresh_mirror(&mut self) -> Result<()> {
        let offered = self
            .outer
            .keys()
            .filter(|name| is_shared_kind(name) && !self.is_own(name));
        let has_changed = |name: &&String| {
            self.outer.get(*name) != self.known.mirrored.get(*name)
                && !self.known.pairs.contains_key(*name)
        };
        let changed = offered
            .chain(self.known.mirrored.keys())
            .filter(has_changed);
        let mut changes: Changes = changed
            .map(|name| (name.clone(), self.outer.get(name).cloned()))
            .collect();
        if changes.is_empty() {
            return Ok(());
        }
        let staying: BTreeSet<String> = self
            .inner
            .keys()
            .filter(|name| !changes.contains_key(*name))
            .cloned()
            .collect();
        changes.retain(|name, id| id.is_none() || !clashes(name, 0, &staying));
        self.write_inside(&changes)?;
        for (name, id) in &changes {
            set(&mut self.known.mirrored, name, id.as_ref());
        }
        Ok(())
    }
}
