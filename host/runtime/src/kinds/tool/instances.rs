//! Instances that are made before their call and freed after it. Each still serves one call alone.

use std::sync::{Mutex, MutexGuard, PoisonError};

use wasmtime::Store;

use super::ToolPlugin;
use crate::{
    Access, Plugin, Runtime,
    guest::{Guest, State},
};

#[derive(Default)]
pub(super) struct Instances(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    /// It has had no call, and has seen no scope.
    spare: Option<Guest<ToolPlugin>>,
    spent: Option<(Plugin, Option<Store<State>>)>,
}

impl Instances {
    pub(super) fn fresh(&self, runtime: &Runtime, plugin: &Plugin) -> Guest<ToolPlugin> {
        let spare = self.kept().spare.take_if(|spare| spare.plugin().digest() == plugin.digest());
        spare.unwrap_or_else(|| Guest::new(runtime, plugin.clone()))
    }

    pub(super) fn retire(&self, guest: Guest<ToolPlugin>) {
        let spent = (guest.plugin().clone(), guest.retire());
        let _older = self.kept().spent.replace(spent);
    }

    /// The next call is most likely to the same plugin as the last.
    pub(super) fn prepare(&self, runtime: &Runtime) {
        let Some((plugin, _store)) = self.kept().spent.take() else { return };
        // Such an instance is given its scope as it starts.
        if plugin.has(Access::WasiFilesystem) {
            return;
        }
        let mut guest = Guest::new(runtime, plugin);
        if guest.call(|_, _| Ok(())).is_ok() {
            let _older = self.kept().spare.replace(guest);
        }
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
