use std::sync::Arc;

use paddock_common::{Deadline, Limits, Result, text};
use paddock_fs::posix::FileSystem;
use wasmtime::{
    Store, UpdateDeadline,
    component::{Component, ResourceTable},
};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use super::{Linked, Loaded, Output, Process, Sink, memory::MemoryBudget, preview1, trap};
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
    /// What WASI's file calls are served by. Without it, there is no directory to call them on.
    pub(super) files: Option<FileSystem>,
    /// For a core module.
    pub(super) preview1: Option<preview1::Context>,
    memory: MemoryBudget,
    wasi: WasiCtx,
}

/// What an instance is given as it starts.
pub(crate) struct Setup {
    pub(crate) allowance: Allowance,
    pub(crate) files: Option<FileSystem>,
    pub(crate) process: Option<Process>,
}

/// How much an instance may hold.
pub(crate) struct Allowance {
    memory: usize,
    handles: usize,
    /// Bytes that it passes to the host at once.
    message: usize,
}

impl Setup {
    pub(crate) fn of_plugin(limits: &Limits, files: Option<FileSystem>) -> Self {
        Self {
            allowance: Allowance {
                memory: limits.memory(),
                handles: limits.handles(),
                message: limits.message(),
            },
            files,
            process: None,
        }
    }
}

impl Allowance {
    /// For a program that the user runs. Like a native one, it has no limit that the user has not set.
    pub(crate) fn of_memory(bytes: Option<u64>) -> Self {
        Self {
            memory: bytes
                .and_then(|bytes| bytes.try_into().ok())
                .unwrap_or(usize::MAX),
            handles: usize::MAX,
            message: usize::MAX,
        }
    }
}

impl State {
    /// A store whose WASI has clocks and randomness, and no sockets. It has files, variables, arguments
    /// and input only from `setup`. What a plugin prints is captured.
    pub(super) fn new(loaded: Arc<Loaded>, deadline: Deadline, setup: Setup) -> Store<Self> {
        let Setup {
            allowance,
            files,
            process,
        } = setup;
        let output = Output::new(loaded.config.limits().output());
        let mut wasi = WasiCtx::builder();
        wasi.stdout(Sink::Captured(output.clone()))
            .stderr(Sink::Captured(output.clone()))
            .allow_tcp(false)
            .allow_udp(false)
            .allow_ip_name_lookup(false)
            .max_random_size(MOST_RANDOM_BYTES);
        let mut preview1 = None;
        match process {
            Some(process) if loaded.is_module() => {
                let context = preview1::Context::new(process, files.as_ref(), allowance.handles);
                preview1 = Some(context);
            }
            Some(process) => {
                let args = process.args.iter().map(|arg| arg.to_string_lossy());
                wasi.args(&args.collect::<Vec<_>>())
                    .envs(&process.variables)
                    .stdin(process.stdin)
                    .stdout(process.stdout)
                    .stderr(process.stderr);
                if let Some(start) = files.as_ref().and_then(FileSystem::start) {
                    wasi.initial_cwd(start.to_string_lossy());
                }
            }
            None => {}
        }
        let mut table = ResourceTable::new();
        table.set_max_capacity(allowance.handles);

        let engine = loaded.engine.wasmtime.clone();
        let memory = MemoryBudget::new(allowance.memory);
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
                files,
                preview1,
                memory,
                wasi: wasi.build(),
            },
        );
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(allowance.message);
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
        match &self.loaded.linked {
            Linked::Component(linked) => linked.component(),
            Linked::Module(_) => unreachable!("a module is only run as a program"),
        }
    }

    /// The plugin's own table of `config.toml`.
    pub(super) fn own_settings(&self) -> Result<toml::Table> {
        let Loaded {
            config, manifest, ..
        } = &*self.loaded;
        config.file().get(&["plugins", &manifest.name])
    }

    pub(crate) fn memory_used(&self) -> usize {
        self.memory.used
    }

    pub(super) fn close_all(&mut self) {
        self.table = ResourceTable::new();
        self.files = None;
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
