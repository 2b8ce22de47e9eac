//! The `state` interface.

mod transaction;

use std::path::{Path, PathBuf};

use paddock_common::Result;

use super::{Call, denied};
use crate::{
    Access,
    guest::{
        State,
        bindings::{state as wit, types::Failure},
    },
};
pub(super) use transaction::Transaction;

type Answer<T> = wasmtime::Result<Result<T, Failure>>;

impl Call {
    /// The directory of this plugin's state for this project.
    fn state_directory(&self) -> PathBuf {
        if let Some(shared) = self.runtime.shared_state() {
            return shared.join(self.plugin.name());
        }
        let project = self
            .scope
            .as_ref()
            .map_or(Path::new(""), |scope| scope.project_root());
        self.runtime
            .config()
            .dirs()
            .plugin_state_for(self.plugin.name(), project)
    }
}

impl State {
    fn with_transaction<T>(
        &mut self,
        work: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Answer<T> {
        let outcome = self.transaction().and_then(work);
        // The wait for another call may have used up the time.
        self.deadline.check()?;
        Ok(outcome.map_err(Into::into))
    }

    fn transaction(&mut self) -> Result<&mut Transaction> {
        let slot = &mut self.services.transaction;
        let transaction = match slot.take() {
            Some(begun) => begun,
            None => {
                let call = self.services.call.get()?;
                if !call.plugin.has(Access::State) {
                    return Err(denied(
                        "it has no state; its manifest needs `access = [\"state\"]`",
                    ));
                }
                let directory = call.state_directory();
                if call.is_read_only {
                    Transaction::read_only(&directory)?
                } else {
                    let quota = call.runtime.config().limits().state();
                    Transaction::begin(&directory, quota, &self.deadline)?
                }
            }
        };
        Ok(slot.insert(transaction))
    }
}

impl wit::Host for State {
    fn get(&mut self, key: String) -> Answer<Option<Vec<u8>>> {
        self.with_transaction(|state| Ok(state.get(&key).map(<[u8]>::to_vec)))
    }

    fn set(&mut self, key: String, value: Vec<u8>) -> Answer<()> {
        self.with_transaction(|state| state.set(key, value))
    }

    fn remove(&mut self, key: String) -> Answer<()> {
        self.with_transaction(|state| state.remove(&key))
    }

    fn keys(&mut self, prefix: String) -> Answer<Vec<String>> {
        self.with_transaction(|state| Ok(state.keys(&prefix)))
    }
}
