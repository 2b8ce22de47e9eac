//! The one way to instantiate and call a component. Each kind of plugin adds only its types.

mod config;
mod fault;
mod filesystem;
mod fs;
mod host;
mod linker;
mod memory;
mod output;
pub(crate) mod preview1;
mod process;
mod state;
mod stdio;
mod streams;
mod trap;
mod wait;

use std::sync::Arc;

use paddock_common::{Config, Deadline, Error, Reason, Result};
use paddock_fs::{Dir, Scope, posix::FileSystem};
use paddock_package::Manifest;
use wasmtime::{
    Store,
    component::{Instance, InstancePre, Resource},
};

pub(crate) use config::is_config;
use fault::Fault;
pub(crate) use fs::lend;
pub(crate) use host::bindings;
pub(crate) use output::Output;
pub(crate) use process::Process;
pub(crate) use state::{Allowance, Setup, State};
pub(crate) use stdio::{Sink, Source};
pub(crate) use streams::replace_blocking_streams;
pub(crate) use trap::explain;
pub(crate) use wait::within;

use crate::{
    Plugin, Runtime,
    engine::{Code, Compiler, Engine},
};

/// The typed exports of one kind of plugin.
pub(crate) trait World: Sized {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self>;
}

/// A plugin that is compiled and linked. It holds no guest state, so all callers share it.
pub(crate) struct Loaded {
    engine: Arc<Engine>,
    linked: Linked,
    manifest: Manifest,
    config: Config,
}

enum Linked {
    Component(InstancePre<State>),
    /// A program for WASI preview 1.
    Module(wasmtime::InstancePre<State>),
}

impl Loaded {
    pub(crate) fn is_module(&self) -> bool {
        matches!(self.linked, Linked::Module(_))
    }

    pub(crate) fn compiler(&self) -> Compiler {
        self.engine.compiler
    }

    pub(crate) fn link(
        engine: Arc<Engine>,
        code: &Code,
        manifest: &Manifest,
        config: &Config,
    ) -> Result<Self> {
        let linked = match code {
            Code::Component(component) => linker::for_component(&engine.wasmtime, component)
                .and_then(|linker| linker.instantiate_pre(component))
                .map(Linked::Component)
                .map_err(|error| wrong_world(manifest, &error))?,
            Code::Module(module) => preview1::linker(&engine.wasmtime)
                .and_then(|linker| linker.instantiate_pre(module))
                .map(Linked::Module)
                .map_err(|error| {
                    let message = format!("it does not fit WASI preview 1: {error:#}");
                    Reason::PLUGIN_WRONG_WORLD.error(message)
                })?,
        };
        Ok(Self {
            engine,
            linked,
            manifest: manifest.clone(),
            config: config.clone(),
        })
    }
}

fn wrong_world(manifest: &Manifest, error: &wasmtime::Error) -> Error {
    Reason::PLUGIN_WRONG_WORLD.error(format!(
        "it does not fit the world {}-plugin: {error:#}",
        manifest.kind
    ))
}

/// One caller's instance of a plugin. It is made at the first call, and made again after a call
/// that did not return, since a trap leaves a store unusable.
pub(crate) struct Guest<W> {
    runtime: Runtime,
    plugin: Plugin,
    loaded: Option<Arc<Loaded>>,
    live: Option<(Store<State>, W)>,
}

impl<W: World> Guest<W> {
    pub(crate) fn new(runtime: &Runtime, plugin: Plugin) -> Self {
        Self {
            runtime: runtime.clone(),
            plugin,
            loaded: None,
            live: None,
        }
    }

    pub(crate) fn plugin(&self) -> &Plugin {
        &self.plugin
    }

    /// Gets ready for a call, and starts its clock. Compiling is the host's time, and comes first.
    pub(crate) fn deadline(&mut self) -> Result<Deadline> {
        self.load()?;
        Ok(Deadline::after(
            self.plugin.time_limit(self.runtime.config().limits()),
        ))
    }

    pub(crate) fn load(&mut self) -> Result<()> {
        self.loaded().map(drop)
    }

    pub(crate) fn loaded(&mut self) -> Result<&Arc<Loaded>> {
        match &mut self.loaded {
            Some(loaded) => Ok(loaded),
            empty => Ok(empty.insert(self.runtime.load(&self.plugin)?)),
        }
    }

    /// Runs `call`, and the instantiation before it if there is one, within every limit.
    pub(crate) fn call<T>(
        &mut self,
        call: impl FnOnce(&W, &mut Store<State>) -> wasmtime::Result<T>,
    ) -> Result<T> {
        let deadline = self.deadline()?;
        self.call_until(deadline, None, call)
    }

    /// Closes all that the instance has open. It cannot be called again, and only its memory is left.
    pub(crate) fn retire(mut self) -> Option<Store<State>> {
        let (mut store, _) = self.live.take()?;
        store.data_mut().close_all();
        Some(store)
    }

    /// Like [`Self::call`], and lends the guest `scope`, for reading if it was granted that.
    pub(crate) fn call_reading<T>(
        &mut self,
        scope: &Scope,
        call: impl FnOnce(&W, &mut Store<State>, Resource<Dir>) -> wasmtime::Result<T>,
    ) -> Result<T> {
        let deadline = self.deadline()?;
        let caller = self
            .plugin
            .as_caller(self.runtime.config().limits(), &deadline);
        self.call_until(deadline, None, |world, store| {
            lend(store, Dir::new(scope.clone(), caller), |store, dir| {
                call(world, store, dir)
            })
        })
    }

    /// Like [`Self::call`], for a `deadline` from [`Self::deadline`]. A new instance gets `files`
    /// through WASI.
    pub(crate) fn call_until<T>(
        &mut self,
        deadline: Deadline,
        files: Option<FileSystem>,
        call: impl FnOnce(&W, &mut Store<State>) -> wasmtime::Result<T>,
    ) -> Result<T> {
        let Some(loaded) = &self.loaded else {
            unreachable!("the deadline comes after loading")
        };
        let _running = loaded.engine.run();
        let run = || {
            let (store, world) = match &mut self.live {
                Some(live) => {
                    State::begin_call(&mut live.0, deadline);
                    live
                }
                empty => empty.insert(instantiate(loaded, deadline, files)?),
            };
            let outcome = call(world, store);
            store.data().end_call(outcome)
        };
        run().map_err(|error| {
            self.live = None;
            self.plugin.name_in(error)
        })
    }
}

fn instantiate<W: World>(
    loaded: &Arc<Loaded>,
    deadline: Deadline,
    files: Option<FileSystem>,
) -> Result<(Store<State>, W)> {
    let Linked::Component(component) = &loaded.linked else {
        return Err(Reason::PLUGIN_CORE_MODULE.error("a core module can only be run as a program"));
    };
    let setup = Setup::of_plugin(loaded.config.limits(), files);
    let mut store = State::new(loaded.clone(), deadline, setup);
    let instance = component.instantiate(&mut store);
    let instance = store.data().end_call(instance)?;
    let world =
        W::bind(&mut store, &instance).map_err(|error| wrong_world(&loaded.manifest, &error))?;
    Ok((store, world))
}
