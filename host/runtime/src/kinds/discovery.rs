use paddock_common::Result;
use paddock_fs::{Dir, Scope};
use wasmtime::{
    Store,
    component::{Instance, Resource},
};

use crate::{
    Plugin, Runtime,
    guest::{Guest, State, World, bindings::types::Failure},
};
pub(super) use bindings::DiscoveryPlugin;
use bindings::exports::paddock::plugin::discovery as wit;

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "discovery-plugin",
        with: {
            "paddock:plugin/types": crate::guest::bindings::types,
            "paddock:plugin/host": crate::guest::bindings::host,
            "paddock:plugin/fs": crate::guest::bindings::fs,
        },
    });
}

impl World for DiscoveryPlugin {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self> {
        Self::new(store, instance)
    }
}

/// What a discovery plugin makes of a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It leaves the directory to the next plugin.
    Pass,
    /// Neither report nor enter it.
    Skip,
    /// A repository of this version control system.
    Repository(String),
}

/// One caller's instance of a discovery plugin.
pub struct Discovery(Guest<DiscoveryPlugin>);

impl Discovery {
    /// A caller for `plugin`, which is loaded at the first call.
    pub fn new(runtime: &Runtime, plugin: Plugin) -> Self {
        Self(Guest::new(runtime, plugin))
    }

    /// The plugin that answers.
    pub fn plugin(&self) -> &Plugin {
        self.0.plugin()
    }

    /// What `directory` is. `segments` is its path from the top of the tree.
    pub fn detect(&mut self, directory: &Scope, segments: &[String]) -> Result<Verdict> {
        Ok(
            match self.ask(directory, |hooks, store, dir| {
                hooks.call_detect(store, dir, segments)
            })? {
                wit::Verdict::Pass => Verdict::Pass,
                wit::Verdict::Skip => Verdict::Skip,
                wit::Verdict::Repository(system) => Verdict::Repository(system),
            },
        )
    }

    /// The plugin's labels for `repository`.
    pub fn labels(&mut self, repository: &Scope) -> Result<Vec<String>> {
        let attributes = self.describe(repository)?;
        Ok(attributes
            .into_iter()
            .filter(|(key, _)| key == "label")
            .map(|(_, label)| label)
            .collect())
    }

    /// All that the plugin says of `repository`. Each label has the key `label`.
    pub fn describe(&mut self, repository: &Scope) -> Result<Vec<(String, String)>> {
        self.ask(repository, |hooks, store, dir| {
            hooks.call_describe(store, dir)
        })
    }

    fn ask<T>(
        &mut self,
        scope: &Scope,
        call: impl FnOnce(
            &wit::Guest,
            &mut Store<State>,
            Resource<Dir>,
        ) -> wasmtime::Result<Result<T, Failure>>,
    ) -> Result<T> {
        let answer = self.0.call_reading(scope, |world, store, dir| {
            call(world.paddock_plugin_discovery(), store, dir)
        })?;
        answer.map_err(|failure| self.plugin().name_in(failure.into()))
    }
}
