//! Instances that are made before their call and freed after it. Each still serves one call alone.

use std::{
    mem,
    sync::{Mutex, MutexGuard, PoisonError},
};

use wasmtime::Store;

use super::Exports;
use crate::{
    Access, Plugin, Runtime,
    guest::{Guest, State},
};

#[derive(Default)]
pub(super) struct Instances(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    /// It has had no call, and has seen no scope.
    spare: Option<Guest<Exports>>,
    last: Option<Plugin>,
    spent: Vec<Store<State>>,
}

/// Unmapping memory has to interrupt the other cores, which is slow for one that sleeps. So small
/// instances are freed several at a time, up to this much memory.
const SPENT_BYTES: usize = 16 << 20;
const MOST_SPENT: usize = 12;

impl Instances {
    pub(super) fn fresh(&self, runtime: &Runtime, plugin: &Plugin) -> Guest<Exports> {
        let spare = self
            .kept()
            .spare
            .take_if(|spare| spare.plugin().digest() == plugin.digest());
        spare.unwrap_or_else(|| Guest::new(runtime, plugin.clone()))
    }

    pub(super) fn retire(&self, guest: Guest<Exports>) {
        let mut kept = self.kept();
        kept.last = Some(guest.plugin().clone());
        kept.spent.extend(guest.retire());
        if kept.spent.len() >= MOST_SPENT
            || kept
                .spent
                .iter()
                .map(|store| store.data().memory_used())
                .sum::<usize>()
                > SPENT_BYTES
        {
            let _freed_without_the_lock = mem::take(&mut kept.spent);
            drop(kept);
        }
    }

    /// The next call is most likely to the same plugin as the last.
    pub(super) fn prepare(&self, runtime: &Runtime) {
        // With `wasi-filesystem`, an instance is given its scope as it starts.
        let Some(plugin) = self
            .kept()
            .last
            .take()
            .filter(|plugin| !plugin.has(Access::WasiFilesystem))
        else {
            return;
        };
        let mut guest = Guest::new(runtime, plugin);
        if guest.call(|_, _| Ok(())).is_ok() {
            let _older = self.kept().spare.replace(guest);
        }
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
