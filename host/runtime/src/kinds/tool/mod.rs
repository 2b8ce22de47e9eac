//! Tool plugins: their tools' descriptions, and calls on a scope.

mod arguments;
mod instances;
mod names;
mod output;
mod plain;
mod program;
mod spec;

use std::collections::BTreeSet;

use paddock_common::{Cancel, Reason, Result, text};
use paddock_fs::{AuditLog, Dir, Scope, json_digest, posix::FileSystem};
use serde_json::{Value, json};
use wasmtime::{Store, component::Instance};

use crate::{
    Access, Kind, Plugin, Runtime,
    guest::{Guest, Setup, State, World, lend},
    services::Call,
};
use bindings::{ToolPlugin, exports::paddock::plugin::tools as wit};
use instances::Instances;
use names::Names;
pub use output::ToolOutput;
use spec::Spec;
pub use spec::{Tool, mend_arguments};

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "tool-plugin",
        with: {
            "paddock:plugin/types": crate::guest::bindings::types,
            "paddock:plugin/host": crate::guest::bindings::host,
            "paddock:plugin/fs": crate::guest::bindings::fs,
            "paddock:plugin/http": crate::guest::bindings::http,
            "paddock:plugin/state": crate::guest::bindings::state,
        },
    });
}

/// What a tool plugin exports.
enum Exports {
    /// Paddock's interface for tools.
    Tools(ToolPlugin),
    /// Any functions.
    Plain(Instance),
}

impl World for Exports {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self> {
        match instance.get_export_index(&mut *store, None, "paddock:plugin/tools@0.1.0") {
            Some(_) => ToolPlugin::new(store, instance).map(Self::Tools),
            None => Ok(Self::Plain(*instance)),
        }
    }
}

/// The tools of some plugins, ready to be called from any thread.
pub struct Toolbox {
    runtime: Runtime,
    names: Names,
    instances: Instances,
}

impl Runtime {
    /// The tools of the enabled plugins. A plugin that cannot describe its tools costs a warning.
    pub fn toolbox(&self) -> Result<Toolbox> {
        let mut toolbox = Toolbox::empty(self);
        let mut plugins: Vec<_> = self.enabled(Kind::Tool)?.collect();
        plugins.sort_by_key(|plugin| plugin.seniority);
        for plugin in plugins {
            if let Err(error) = toolbox.add(&plugin) {
                log::warn!("{error}");
            }
        }
        Ok(toolbox)
    }

    /// Asks `plugin` for its tools, and returns its checked answer in the form in which it is stored.
    /// That form may change with each release.
    pub fn describe_tools(&self, plugin: &Plugin) -> Result<Value> {
        Ok(json!(describe(self, plugin)?))
    }

    /// The names that `plugin` wants for its tools. One that cannot say has none.
    pub(crate) fn tool_names(&self, plugin: &Plugin) -> BTreeSet<String> {
        if plugin.manifest().kind != Kind::Tool || !plugin.is_enabled() {
            return BTreeSet::new();
        }
        let specs = known_specs(self, plugin).unwrap_or_default();
        specs
            .iter()
            .map(|spec| spec.name().replace('.', "_"))
            .collect()
    }
}

impl Toolbox {
    /// The tools of `plugin` alone, installed or not.
    pub fn of(runtime: &Runtime, plugin: &Plugin) -> Result<Self> {
        let mut toolbox = Self::empty(runtime);
        toolbox.add(plugin).map(|()| toolbox)
    }

    fn empty(runtime: &Runtime) -> Self {
        Self {
            runtime: runtime.clone(),
            names: Names::default(),
            instances: Instances::default(),
        }
    }

    fn add(&mut self, plugin: &Plugin) -> Result<()> {
        let specs = known_specs(&self.runtime, plugin)?.into_iter();
        let tools = specs.map(|spec| Tool::new(spec, plugin.clone()));
        self.names.add(tools.collect());
        Ok(())
    }

    /// Every tool that can be called, by name.
    pub fn tools(&self) -> impl Iterator<Item = &Tool> {
        self.names.tools()
    }

    /// The name with its plugin's before it, by which the tool `name` can be called too. It is for a
    /// server that has a tool of its own with that name.
    pub fn qualified_name(&self, name: &str) -> Option<&str> {
        self.names.qualified(name)
    }

    /// Calls a tool in a fresh instance, which gets `scope` cut down to its plugin's access.
    ///
    /// Where the tool's schema leaves no doubt, `null` stands for an argument that is not given, `2.0`
    /// for `2`, and a string for the JSON in it.
    pub fn call(
        &self,
        name: &str,
        mut arguments: Value,
        scope: &Scope,
        cancel: &Cancel,
    ) -> Result<ToolOutput> {
        let tool = self.find(name)?;
        let config = self.runtime.config();
        // Of the call as it was sent, so that the caller can work it out too.
        let request_hash = json_digest(json!({ "tool": name, "arguments": arguments }));
        let admitted = tool.admit_arguments(&mut arguments);
        let request = arguments.to_string();
        let limit = config.limits().message();
        if request.len() > limit {
            return Err(Reason::PLUGIN_REQUEST_TOO_LARGE.error(format!(
                "the arguments are over the limit of {} MiB",
                limit >> 20
            )));
        }
        admitted?;

        let plugin = tool.plugin();
        let mut guest = self.instances.fresh(&self.runtime, plugin);
        let deadline = guest.deadline()?.or(cancel);
        let mut call = Call::new(&self.runtime, plugin, Some(scope));
        call.tool = Some((name.to_owned(), request_hash.clone()));
        call.is_read_only = tool.is_read_only();
        let log = AuditLog::new(config.dirs());
        let mut caller = plugin.as_caller(config.limits(), &deadline).audited(
            log,
            plugin.name(),
            name,
            request_hash,
        );
        if !tool.is_read_only() && plugin.has(Access::Write) {
            caller = caller.allow_writing();
        }
        let dir = Dir::new(scope.clone(), caller);
        let files = plugin
            .has(Access::WasiFilesystem)
            .then(|| FileSystem::new(&dir, &[]))
            .transpose()?;
        if tool.is_program() {
            let setup = Setup::of_plugin(config.limits(), files);
            return program::call(guest.loaded()?, deadline, setup, call, &arguments)
                .and_then(|content| ToolOutput::new(content, tool))
                .map_err(|error| plugin.name_in(error));
        }
        let (answer, writes) = guest.call_until(deadline, files, |exports, store| {
            store.data_mut().services.begin(call);
            let answer = match (exports, tool.export()) {
                (Exports::Tools(world), _) => lend(store, dir.clone(), |store, dir| {
                    world
                        .paddock_plugin_tools()
                        .call_call(store, tool.own_name(), &request, dir)
                }),
                (Exports::Plain(instance), Some(export)) => {
                    export.call(instance, store, &arguments, limit)
                }
                (Exports::Plain(_), None) => Err(Reason::TOOL_NOT_FOUND
                    .error(format!("it exports no {name}"))
                    .into()),
            }?;
            Ok((answer, store.data_mut().services.end()))
        })?;
        let content = answer?;
        self.instances.retire(guest);
        let output = ToolOutput::new(content, tool).map_err(|error| plugin.name_in(error))?;
        writes.keep()?;
        Ok(output)
    }

    /// Makes an instance for the next call. That is much of a small call's time,
    /// so a server does it once it has answered.
    pub fn prepare(&self) {
        self.instances.prepare(&self.runtime);
    }

    fn find(&self, name: &str) -> Result<&Tool> {
        self.names.find(name).ok_or_else(|| {
            let name = &name[..name.floor_char_boundary(100)];
            let hint = text::did_you_mean(name, self.tools().map(Tool::name));
            Reason::TOOL_NOT_FOUND.error(format!("there is no tool named `{name}`{hint}"))
        })
    }
}

/// A plugin's tools as they were bundled or are remembered, so that it is loaded only when one of
/// them is called. It is asked only if neither is at hand.
fn known_specs(runtime: &Runtime, plugin: &Plugin) -> Result<Vec<Spec>> {
    let settings: toml::Table = runtime.config().file().get(&["plugins", plugin.name()])?;
    if settings.is_empty()
        && let Some(bundled) = plugin.bundled_descriptions()
        && let Ok(specs) = serde_json::from_str(bundled)
    {
        return Ok(specs);
    }
    runtime
        .cache()
        .remember(plugin.digest(), &settings.to_string(), || {
            describe(runtime, plugin)
        })
}

/// Checks a plugin's tools, and warns of each export that cannot be one.
pub(super) fn check(runtime: &Runtime, plugin: &Plugin) -> Result<()> {
    let (_, unserved) = inspect(runtime, plugin)?;
    for line in unserved {
        log::warn!("plugin {}: no tool is made of {line}", plugin.name());
    }
    Ok(())
}

fn describe(runtime: &Runtime, plugin: &Plugin) -> Result<Vec<Spec>> {
    inspect(runtime, plugin).map(|(specs, _)| specs)
}

/// Asks the plugin for its tools, and checks what it says. A plain component is not asked, and may also
/// have exports that cannot be tools.
fn inspect(runtime: &Runtime, plugin: &Plugin) -> Result<(Vec<Spec>, Vec<String>)> {
    let mut guest = Guest::<Exports>::new(runtime, plugin.clone());
    if guest.loaded()?.is_module() {
        return Ok((vec![program::spec(plugin.manifest())?], Vec::new()));
    }
    let found = guest.call(|exports, store| match exports {
        Exports::Tools(world) => {
            let tools = world.paddock_plugin_tools().call_describe(store)?;
            let specs = tools
                .map_err(Into::into)
                .and_then(|tools| tools.into_iter().map(Spec::check).collect());
            Ok(specs.map(|specs| (specs, Vec::new())))
        }
        Exports::Plain(_) => {
            let bytes = plugin.bytes(runtime.config().limits())?;
            Ok(plain::describe(
                store.data().component(),
                &bytes,
                plugin.manifest(),
            ))
        }
    })?;
    found.map_err(|error| plugin.name_in(error))
}
