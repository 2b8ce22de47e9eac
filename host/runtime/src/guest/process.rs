//! Running a program from its start to its exit.

use std::{ffi::OsString, sync::Arc};

use paddock_common::{Deadline, Reason};
use wasmtime::{Store, component::InstancePre};
use wasmtime_wasi::{I32Exit, p2::bindings::sync::Command};

use super::{Linked, Loaded, Setup, Sink, Source, State};
use crate::services::Call;

/// What a program has that a plugin has not.
pub(crate) struct Process {
    /// Its own name comes first.
    pub(crate) args: Vec<OsString>,
    pub(crate) variables: Vec<(String, String)>,
    pub(crate) stdin: Source,
    pub(crate) stdout: Sink,
    pub(crate) stderr: Sink,
}

impl Loaded {
    /// Runs the program in an instance of its own, and returns its exit status.
    pub(crate) fn run_to_exit(
        self: &Arc<Self>,
        deadline: Deadline,
        setup: Setup,
        call: Call,
    ) -> wasmtime::Result<u8> {
        let _running = self.engine.run();
        let mut store = State::new(self.clone(), deadline, setup);
        store.data_mut().services.begin(call);
        let outcome = match &self.linked {
            Linked::Module(module) => start_module(module, &mut store),
            Linked::Component(component) => start_command(component, &mut store),
        };
        let status = match outcome {
            Ok(status) => status,
            // As on Linux, only the lowest byte counts.
            Err(error) => error.downcast::<I32Exit>()?.0 as u8,
        };
        if status == 0 {
            store.data_mut().services.end().keep()?;
        }
        Ok(status)
    }
}

fn start_module(
    module: &wasmtime::InstancePre<State>,
    store: &mut Store<State>,
) -> wasmtime::Result<u8> {
    let instance = module.instantiate(&mut *store)?;
    let start = instance
        .get_typed_func::<(), ()>(&mut *store, "_start")
        .map_err(not_a_program)?;
    start.call(store, ()).map(|()| 0)
}

fn start_command(component: &InstancePre<State>, store: &mut Store<State>) -> wasmtime::Result<u8> {
    let instance = component.instantiate(&mut *store)?;
    let command = Command::new(&mut *store, &instance).map_err(not_a_program)?;
    let outcome = command.wasi_cli_run().call_run(store)?;
    Ok(outcome.is_err().into())
}

fn not_a_program(error: wasmtime::Error) -> paddock_common::Error {
    Reason::PLUGIN_WRONG_WORLD.error(format!("it cannot be started as a program: {error:#}"))
}
