use std::{collections::BTreeMap, sync::Arc};

use paddock_common::Result;
use paddock_fs::Scope;
use serde::Serialize;
use wasmtime::{
    Store,
    component::{HasSelf, Instance, Linker, Resource},
};

use super::provision::Done;
use crate::{
    Plugin, Runtime,
    guest::{Guest, State, World},
};
pub(super) use bindings::LaunchPlugin;
use bindings::paddock::plugin::launch as wit;

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "launch-plugin",
        imports: { default: trappable },
        with: {
            "paddock:plugin/types": crate::guest::bindings::types,
            "paddock:plugin/host": crate::guest::bindings::host,
            "paddock:plugin/fs": crate::guest::bindings::fs,
            "paddock:plugin/launch.need": super::Need,
        },
    });
}

impl World for LaunchPlugin {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self> {
        Self::new(store, instance)
    }
}

/// What a launch plugin is asked.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LaunchRequest {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// The names of the user's variables, and of the keys in the user's settings.
    pub variables: Vec<String>,
    /// The real path of the user's home.
    pub home: String,
    /// The real path of the workspace.
    pub workspace: String,
    /// The agent's name, if the command is an agent's.
    pub agent: Option<String>,
    /// The profile of the repository's directory.
    pub profile: Option<String>,
    /// The tags of that directory.
    pub tags: Vec<String>,
}

/// A program of the user's.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Program {
    /// Where the user's shell finds it.
    pub path: String,
    /// The file that this leads to.
    pub real_path: String,
}

impl Program {
    /// The program at `path`, whose links lead to `real_path`.
    pub fn new(path: &str, real_path: &str) -> Self {
        Self {
            path: path.to_owned(),
            real_path: real_path.to_owned(),
        }
    }
}

/// Where a launch plugin looks programs up.
pub trait Programs: Send + Sync {
    /// The program that the user's shell runs for `name`.
    fn find(&self, name: &str) -> Option<Program>;

    /// The programs in `directory`, if that is on the user's `PATH`.
    fn list(&self, directory: &str) -> Vec<Program>;
}

/// One part of a launch plugin's answer. Nothing in it has been checked. `wit/launch.wit` describes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Need {
    /// For the user: "this command runs without NAME".
    pub name: String,
    /// Whether the command is of no use without a network, as a coding agent is.
    pub requires_network: bool,
    /// Programs of the user's `PATH`, by name.
    pub programs: Vec<String>,
    /// Directories and files to read.
    pub read: Vec<String>,
    /// Directories to read, whose changes go to a layer of the command's own.
    pub overlay: Vec<String>,
    /// Directories that are empty and writable, in place of the user's.
    pub scratch: Vec<String>,
    /// TOML or INI files to copy, each with the keys to keep.
    pub copy_settings: BTreeMap<String, Vec<String>>,
    /// Files that choose a version.
    pub version_files: Vec<String>,
    /// Variables and their values.
    pub env: BTreeMap<String, String>,
    /// Variables whose values are paths.
    pub path_env: BTreeMap<String, String>,
    /// The user's variables that are passed on.
    pub pass_env: Vec<String>,
    /// Hosts that the command may reach.
    pub allow_hosts: Vec<String>,
    /// Services that it may reach, with the user's keys.
    pub services: Vec<Service>,
    /// Files for its `HOME`, and their content.
    pub home_files: BTreeMap<String, String>,
    /// Further arguments, before the user's.
    pub arguments: Vec<String>,
}

/// A server that a command talks to, such as its model's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Service {
    /// The variable with which the user can choose another URL.
    pub url_variable: String,
    /// The URL without that variable.
    pub usual_url: String,
    /// The variables that may hold a key for it.
    pub keys: Vec<String>,
}

impl Runtime {
    /// Asks one launch plugin, in an instance of its own.
    pub fn ask_for_needs(
        &self,
        plugin: &Plugin,
        request: &LaunchRequest,
        programs: Arc<dyn Programs>,
        workspace: &Scope,
    ) -> Result<Vec<Need>> {
        let request = request.for_guest();
        let mut guest = Guest::<LaunchPlugin>::new(self, plugin.clone());
        guest.call_reading(workspace, |world, store, dir| {
            store.data_mut().programs = Some(programs);
            let launcher = world.paddock_plugin_launcher();
            let handles = match launcher.call_needs(&mut *store, &request, dir)? {
                Ok(handles) => handles,
                Err(failure) => return Ok(Err(plugin.name_in(failure.into()))),
            };
            let mut needs = Vec::new();
            for handle in handles {
                needs.push(store.data_mut().table.delete(handle)?);
            }
            Ok(Ok(needs))
        })?
    }
}

impl LaunchRequest {
    fn for_guest(&self) -> wit::Request {
        let mut attributes = vec![("home", &self.home), ("workspace", &self.workspace)];
        attributes.extend(self.agent.iter().map(|agent| ("agent", agent)));
        attributes.extend(self.profile.iter().map(|profile| ("profile", profile)));
        attributes.extend(self.tags.iter().map(|tag| ("tag", tag)));
        wit::Request {
            command: self.command.clone(),
            variables: self.variables.clone(),
            attributes: attributes
                .into_iter()
                .map(|(key, value)| (key.to_owned(), value.clone()))
                .collect(),
        }
    }
}

impl From<Program> for wit::Program {
    fn from(Program { path, real_path }: Program) -> Self {
        Self { path, real_path }
    }
}

pub(crate) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    wit::add_to_linker::<_, HasSelf<_>>(linker, |state| state)
}

impl State {
    fn add_to_need(
        &mut self,
        need: &Resource<Need>,
        text: String,
        list: fn(&mut Need) -> &mut Vec<String>,
    ) -> Done {
        self.count_plan_text([&text])?;
        list(self.table.get_mut(need)?).push(text);
        Ok(())
    }

    fn set_in_need(
        &mut self,
        need: &Resource<Need>,
        key: String,
        value: String,
        map: fn(&mut Need) -> &mut BTreeMap<String, String>,
    ) -> Done {
        self.count_plan_text([&key, &value])?;
        map(self.table.get_mut(need)?).insert(key, value);
        Ok(())
    }
}

impl wit::Host for State {
    fn find_program(&mut self, name: String) -> wasmtime::Result<Option<wit::Program>> {
        let found = self
            .programs
            .as_ref()
            .and_then(|programs| programs.find(&name));
        Ok(found.map(Into::into))
    }

    fn programs_in(&mut self, directory: String) -> wasmtime::Result<Vec<wit::Program>> {
        let found = self
            .programs
            .iter()
            .flat_map(|programs| programs.list(&directory));
        Ok(found.map(Into::into).collect())
    }
}

impl wit::HostNeed for State {
    fn new(&mut self, name: String) -> wasmtime::Result<Resource<Need>> {
        self.count_plan_text([&name])?;
        Ok(self.table.push(Need {
            name,
            ..Need::default()
        })?)
    }

    fn require_network(&mut self, need: Resource<Need>) -> Done {
        self.table.get_mut(&need)?.requires_network = true;
        Ok(())
    }

    fn program(&mut self, need: Resource<Need>, name: String) -> Done {
        self.add_to_need(&need, name, |need| &mut need.programs)
    }

    fn read(&mut self, need: Resource<Need>, path: String) -> Done {
        self.add_to_need(&need, path, |need| &mut need.read)
    }

    fn overlay(&mut self, need: Resource<Need>, path: String) -> Done {
        self.add_to_need(&need, path, |need| &mut need.overlay)
    }

    fn scratch(&mut self, need: Resource<Need>, path: String) -> Done {
        self.add_to_need(&need, path, |need| &mut need.scratch)
    }

    fn version_file(&mut self, need: Resource<Need>, path: String) -> Done {
        self.add_to_need(&need, path, |need| &mut need.version_files)
    }

    fn pass_env(&mut self, need: Resource<Need>, name: String) -> Done {
        self.add_to_need(&need, name, |need| &mut need.pass_env)
    }

    fn allow_host(&mut self, need: Resource<Need>, host: String) -> Done {
        self.add_to_need(&need, host, |need| &mut need.allow_hosts)
    }

    fn argument(&mut self, need: Resource<Need>, word: String) -> Done {
        self.add_to_need(&need, word, |need| &mut need.arguments)
    }

    fn env(&mut self, need: Resource<Need>, name: String, value: String) -> Done {
        self.set_in_need(&need, name, value, |need| &mut need.env)
    }

    fn path_env(&mut self, need: Resource<Need>, name: String, path: String) -> Done {
        self.set_in_need(&need, name, path, |need| &mut need.path_env)
    }

    fn home_file(&mut self, need: Resource<Need>, path: String, content: String) -> Done {
        self.set_in_need(&need, path, content, |need| &mut need.home_files)
    }

    fn copy_settings(&mut self, need: Resource<Need>, path: String, keys: Vec<String>) -> Done {
        self.count_plan_text(keys.iter().chain([&path]))?;
        self.table.get_mut(&need)?.copy_settings.insert(path, keys);
        Ok(())
    }

    fn service(
        &mut self,
        need: Resource<Need>,
        url_variable: String,
        usual_url: String,
        keys: Vec<String>,
    ) -> Done {
        self.count_plan_text(keys.iter().chain([&url_variable, &usual_url]))?;
        let service = Service {
            url_variable,
            usual_url,
            keys,
        };
        self.table.get_mut(&need)?.services.push(service);
        Ok(())
    }

    fn drop(&mut self, need: Resource<Need>) -> Done {
        Ok(self.table.delete(need).map(drop)?)
    }
}
