//! Wasmtime's engine, and the clock that interrupts running guests.

use std::{
    num::NonZeroUsize,
    panic,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread::{self, Thread},
    time::Duration,
};

use paddock_common::{Reason, Result};
use rustix::process::{Resource, getrlimit};
use wasmparser::Parser;
use wasmtime::{Module, component::Component};

/// How often a running or waiting guest checks its deadline.
pub(crate) const TICK: Duration = Duration::from_millis(10);

/// A program may recurse as deeply as a native one, although its frames are larger.
const PROGRAM_STACK: usize = 16 << 20;
/// With room for the host's own calls.
pub(crate) const PROGRAM_THREAD_STACK: usize = PROGRAM_STACK + (2 << 20);
const FRAMES_IN_BACKTRACE: Option<NonZeroUsize> = NonZeroUsize::new(32);

/// Native code.
pub(crate) enum Code {
    Component(Component),
    Module(Module),
}

/// What turns a component into native code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Compiler {
    /// Cranelift, which is slow to make fast code. Only its code is cached.
    Optimising,
    /// Winch, which is many times quicker, and makes slower code. It has had flaws that let a guest out,
    /// so it gets only the bundled plugins.
    Baseline,
}

pub(crate) struct Engine {
    pub(crate) compiler: Compiler,
    pub(crate) wasmtime: wasmtime::Engine,
    running: Arc<AtomicUsize>,
    clock: Thread,
}

/// Keeps the clock going while it lives.
pub(crate) struct Running<'a>(&'a AtomicUsize);

impl Engine {
    pub(crate) fn start(compiler: Compiler) -> Result<Self> {
        Self::with_settings(compiler, &settings(compiler))
    }

    /// For a thread with [`PROGRAM_THREAD_STACK`]. Its code is the same as a plugin's, so they share a cache.
    pub(crate) fn start_for_program() -> Result<Self> {
        let mut settings = settings(Compiler::Optimising);
        settings
            .max_wasm_stack(PROGRAM_STACK)
            .async_stack_size(PROGRAM_THREAD_STACK)
            .wasm_backtrace_max_frames(FRAMES_IN_BACKTRACE);
        Self::with_settings(Compiler::Optimising, &settings)
    }

    fn with_settings(compiler: Compiler, settings: &wasmtime::Config) -> Result<Self> {
        let start = || -> wasmtime::Result<Self> {
            let wasmtime = wasmtime::Engine::new(settings)?;
            let running = Arc::new(AtomicUsize::new(0));
            let clock = spawn_clock(&wasmtime, running.clone())?;
            Ok(Self {
                compiler,
                wasmtime,
                running,
                clock,
            })
        };
        start().map_err(|error| {
            Reason::IO_FAILED.error(format!("cannot start the WebAssembly engine: {error:#}"))
        })
    }

    /// Compiles on a thread of its own. wasmtime uses rayon, so a caller from another rayon pool would
    /// take on that pool's tasks while it waited, and one of them could ask for this very plugin.
    pub(crate) fn compile(&self, bytes: &[u8]) -> Result<Code> {
        let compiled = thread::scope(|scope| {
            let compile = || {
                if Parser::is_core_wasm(bytes) {
                    Module::from_binary(&self.wasmtime, bytes).map(Code::Module)
                } else {
                    Component::from_binary(&self.wasmtime, bytes).map(Code::Component)
                }
            };
            let compiler = thread::Builder::new().spawn_scoped(scope, compile)?;
            compiler
                .join()
                .unwrap_or_else(|cause| panic::resume_unwind(cause))
        });
        compiled.map_err(|error| {
            Reason::PLUGIN_INVALID.error(format!("it does not compile: {error:#}"))
        })
    }

    pub(crate) fn run(&self) -> Running<'_> {
        if self.running.fetch_add(1, Ordering::AcqRel) == 0 {
            self.clock.unpark();
        }
        Running(&self.running)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::AcqRel);
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        // Keeps the clock from parking again, so that it sees the engine go.
        std::mem::forget(self.run());
    }
}

fn settings(compiler: Compiler) -> wasmtime::Config {
    let mut config = wasmtime::Config::new();
    match compiler {
        // Nothing walks a guest's frames from native code, and registering them costs every start.
        Compiler::Optimising => config.native_unwind_info(false),
        Compiler::Baseline => config.strategy(wasmtime::Strategy::Winch),
    };
    config.epoch_interruption(true);
    config.generate_address_map(false);
    config
        .wasm_backtrace_max_frames(None)
        .wasm_backtrace_details(wasmtime::WasmBacktraceDetails::Disable);
    if getrlimit(Resource::As).current.is_some() {
        // Guard pages need 4 GiB of address space for each memory. Under a cap, check bounds instead.
        config
            .memory_reservation(0)
            .memory_reservation_for_growth(16 << 20)
            .memory_guard_size(64 << 10)
            .gc_heap_reservation(0)
            .gc_heap_reservation_for_growth(16 << 20)
            .gc_heap_guard_size(64 << 10);
    }
    config
}

/// The clock sleeps while no guest runs, so an idle server does not wake up.
fn spawn_clock(engine: &wasmtime::Engine, running: Arc<AtomicUsize>) -> std::io::Result<Thread> {
    let engine = engine.weak();
    let clock = thread::Builder::new()
        .name("paddock-clock".into())
        .stack_size(64 << 10)
        .spawn(move || {
            loop {
                thread::sleep(TICK);
                match engine.upgrade() {
                    Some(engine) => engine.increment_epoch(),
                    None => return,
                }
                if running.load(Ordering::Acquire) == 0 {
                    thread::park();
                }
            }
        })?;
    Ok(clock.thread().clone())
}
