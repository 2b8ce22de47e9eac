//! The agent's own refs.

use std::collections::BTreeSet;

use paddock_common::Result;
use paddock_git::{BRANCHES, RefUpdate};

use super::{Changes, RefSync, set};
use crate::sync::{
    Role,
    naming::{REMOTES, is_shared_kind, place_of},
    state::Pair,
};

/// If refs cannot leave together, this many are tried alone. Each try packs its objects again.
const MOST_TRIED_ALONE: usize = 8;

/// The name of an inner ref, and the change that its twin needs.
type Export = (String, RefUpdate);

impl RefSync<'_> {
    /// Pairs each ref of the agent's that is new on either side.
    pub(super) fn pair_new_refs(&mut self) {
        let mut twins: BTreeSet<String> = self
            .known
            .pairs
            .values()
            .map(|pair| pair.outer.clone())
            .collect();
        for (name, id) in self.inner.clone() {
            if self.known.pairs.contains_key(&name) || self.keep_in_mirror(&name, &id) {
                continue;
            }
            let place = place_of(&self.pass.git.agent, self.pass.link.role, &name);
            let usual = place.map_or_else(|| name.clone(), |(directory, rest)| directory + rest);
            // A crash may have come between making the twin and recording it.
            let is_twin = self
                .outer
                .get(&usual)
                .is_some_and(|outer| usual == name || *outer == id);
            let outer = if is_twin && self.is_own(&usual) && !twins.contains(&usual) {
                usual
            } else {
                self.new_outer_name(&name)
            };
            twins.insert(outer.clone());
            self.known.pairs.insert(
                name,
                Pair {
                    outer,
                    id: None,
                    was_moved_outside: false,
                },
            );
        }
        for name in self.outer.keys() {
            if is_shared_kind(name) && self.is_own(name) && !twins.contains(name) {
                let pair = Pair {
                    outer: name.clone(),
                    id: None,
                    was_moved_outside: false,
                };
                self.known.pairs.entry(name.clone()).or_insert(pair);
            }
        }
    }

    /// Moves the twin of each ref that the agent has moved. Returns the changes that go the other way.
    pub(super) fn export(&mut self) -> Result<Changes> {
        let mut exports = Vec::new();
        let mut inward = Changes::new();
        for (name, pair) in self.known.pairs.clone() {
            let inner = self.inner.get(&name).cloned();
            let outer = self.outer.get(&pair.outer).cloned();
            if inner == outer {
                self.agree(&name, inner);
                continue;
            }
            let may_come_in = is_shared_kind(&pair.outer);
            let is_needed_inside =
                inner.is_none() && (outer != pair.id || self.head.branch() == Some(&name));
            if may_come_in && (inner == pair.id || is_needed_inside) {
                inward.insert(name, outer);
                continue;
            }
            if let (Some(inner), Some(outer)) = (&inner, &outer)
                && Some(outer) != pair.id.as_ref()
                && may_come_in
                && !name.starts_with(REMOTES)
                && !self.pass.link.outside().is_ancestor(outer, inner)
            {
                self.keep_outer_version(&pair.outer, outer)?;
            }
            exports.push((
                name,
                RefUpdate {
                    name: pair.outer,
                    old: outer,
                    new: inner,
                },
            ));
        }
        self.spare_checked_out(&mut exports)?;

        // A deleted name may be in the way of a new one.
        let (deletions, others) = exports
            .into_iter()
            .partition(|(_, update)| update.new.is_none());
        self.export_all(deletions);
        self.export_all(others);
        Ok(inward)
    }

    /// Moves the agent's refs as their twins were moved.
    pub(super) fn import(&mut self, changes: Changes) -> Result<()> {
        self.write_inside(&changes)?;
        let is_first_sync = self.known.outer_head.is_none();
        for (name, id) in changes {
            if let Some(pair) = self.known.pairs.get_mut(&name) {
                pair.was_moved_outside |= !is_first_sync && id != pair.id;
            }
            self.agree(&name, id);
        }
        Ok(())
    }

    /// A branch that the user has checked out elsewhere is the user's from then on. The agent's ref
    /// gets another twin.
    fn spare_checked_out(&mut self, exports: &mut [Export]) -> Result<()> {
        let changes_a_branch =
            |(_, update): &Export| update.old.is_some() && update.name.starts_with(BRANCHES);
        if self.pass.link.role != Role::Worktree || !exports.iter().any(changes_a_branch) {
            return Ok(());
        }
        let elsewhere = self
            .pass
            .git
            .source()
            .checked_out_besides(&self.pass.git.agent.path)?;
        for (name, update) in exports
            .iter_mut()
            .filter(|(_, update)| elsewhere.contains_key(&update.name))
        {
            self.known.given_up.insert(update.name.clone());
            update.name = self.new_outer_name(name);
            update.old = None;
            self.known.pairs.insert(
                name.clone(),
                Pair {
                    outer: update.name.clone(),
                    id: None,
                    was_moved_outside: false,
                },
            );
        }
        Ok(())
    }

    /// One ref with a malformed object must not keep the others inside.
    fn export_all(&mut self, mut exports: Vec<Export>) {
        let Err(error) = self.try_export(&exports) else {
            return;
        };
        exports.sort_by_key(|(name, _)| {
            (
                self.head.branch() != Some(name),
                !name.starts_with(BRANCHES),
            )
        });
        for (position, export) in exports.iter().enumerate() {
            let is_tried = exports.len() > 1 && position < MOST_TRIED_ALONE;
            let outcome = if is_tried {
                self.try_export(std::slice::from_ref(export))
            } else {
                Err(error.clone())
            };
            // What was only fetched is no work of the agent's.
            if let Err(error) = outcome
                && !export.0.starts_with(REMOTES)
                && self.problems.len() <= MOST_TRIED_ALONE
            {
                self.problems.push(error.context(&export.0));
            }
        }
    }

    fn try_export(&mut self, exports: &[Export]) -> Result<()> {
        let updates: Vec<RefUpdate> = exports.iter().map(|(_, update)| update.clone()).collect();
        self.take_objects(
            &updates
                .iter()
                .filter_map(|update| update.new.clone())
                .collect::<Vec<_>>(),
        )?;
        self.pass.link.outside().update_refs(&updates)?;
        for (name, update) in exports {
            set(&mut self.outer, &update.name, update.new.as_ref());
            self.agree(name, update.new.clone());
        }
        Ok(())
    }

    /// Records that both refs of a pair are at `id`, or have gone.
    fn agree(&mut self, name: &str, id: Option<String>) {
        if id.is_none() {
            self.known.pairs.remove(name);
        } else if let Some(pair) = self.known.pairs.get_mut(name) {
            pair.id = id;
        }
    }
}
