use std::sync::Arc;

use paddock_common::{Deadline, Result, text};
use wasmtime::{
    Store, UpdateDeadline,
    component::{Component, ResourceTable},
};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use super::{Loaded, memory::MemoryBudget, output::Output, preopens::Preopens, trap};
use crate::{
    kinds::{launch::Programs, provision::PlanInProgress},
    services::Services,
};

/// Generating more would keep the host busy beyond the reach of the deadline.
const MOST_RANDOM_BYTES: u64 = 1 << 20;

/// The host's side of one instance.
pub(crate) struct State {
    pub(crate) table: ResourceTable,
    pub(crate) deadline: Deadline,
    /// How much a provision or a launch plugin has put into its answer.
    pub(crate) plan: PlanInProgress,
    /// What a launch plugin can look up.
    pub(crate) programs: Option<Arc<dyn Programs>>,
    pub(crate) services: Services,
    pub(super) loaded: Arc<Loaded>,
    pub(super) output: Output,
    pub(super) preopens: Option<Preopens>,
    memory: MemoryBudget,
    wasi: WasiCtx,
}

impl State {
    /// A store whose WASI has clocks and randomness, and no files, environment, arguments, input or
    /// sockets. What the guest prints is captured.
    pub(super) fn new(loaded: Arc<Loaded>, deadline: Deadline) -> Store<Self> {
        let limits = *loaded.config.limits();
        let output = Output::new(limits.output());
        let wasi = WasiCtx::builder()
            .stdout(output.clone())
            .stderr(output.clone())
            .allow_tcp(false)
            .allow_udp(false)
            .allow_ip_name_lookup(false)
            .max_random_size(MOST_RANDOM_BYTES)
            .build();
        let mut table = ResourceTable::new();
        table.set_max_capacity(limits.handles());

        let engine = loaded.engine.wasmtime.clone();
        let memory = MemoryBudget::new(limits.memory());
        let mut store = Store::new(
            &engine,
            Self {
                table,
                deadline,
                plan: PlanInProgress::default(),
                programs: None,
                services: Services::default(),
                loaded,
                output,
                preopens: None,
                memory,
                wasi,
            },
        );
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(limits.message());
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|store| {
            store.data().deadline.check()?;
            Ok(UpdateDeadline::Continue(1))
        });
        store
    }

    pub(super) fn begin_call(store: &mut Store<Self>, deadline: Deadline) {
        store.data_mut().deadline = deadline;
        store.set_epoch_deadline(1);
    }

    pub(crate) fn component(&self) -> &Component {
        self.loaded.pre.component()
    }

    pub(crate) fn memory_used(&self) -> usize {
        self.memory.used
    }

    pub(super) fn close_all(&mut self) {
        self.table = ResourceTable::new();
        self.preopens = None;
    }

    /// Turns a trap into its reason, with whatever the guest printed on the way.
    pub(super) fn end_call<T>(&self, outcome: wasmtime::Result<T>) -> Result<T> {
        let printed = self.output.take();
        if outcome.is_ok() {
            for line in printed.lines() {
                log::debug!(
                    "{} printed: {}",
                    self.loaded.manifest.name,
                    text::printable(line)
                );
            }
        }
        outcome.map_err(|error| trap::explain(&error, &printed, self.loaded.config.limits()))
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: &mut self.wasi,
            table: &mut self.table,
        }
    }
}
