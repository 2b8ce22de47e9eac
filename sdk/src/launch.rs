//! Launch plugins: what does this command need?

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::{
    Result,
    bindings::{launch::paddock::plugin::launch as wit, shared::paddock::plugin::fs},
    fs::Dir,
};

/// A command that is about to be started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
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

/// One thing that the user can agree to, such as a toolchain. `wit/launch.wit` describes each part.
///
/// A path is absolute, or starts with `~`, `${NAME}` or `${NAME:-OTHER}`, for which the host reads the
/// user's variable. If a need names directories and the user has none of them, it is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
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

/// A server that a command talks to, such as its model's. The host reads the variables, and the
/// command gets only a placeholder for each key.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Service {
    /// The variable with which the user can choose another URL.
    pub url_variable: String,
    /// The URL without that variable.
    pub usual_url: String,
    /// The variables that may hold a key for it.
    #[serde(default)]
    pub keys: Vec<String>,
}

impl Request {
    /// The name of the command's program, without its directory.
    pub fn program_name(&self) -> &str {
        let program = self.command.first().map_or("", String::as_str);
        program.rsplit('/').next().unwrap_or(program)
    }

    /// Whether the user has the variable, or a key of that name in the settings.
    pub fn has_variable(&self, name: &str) -> bool {
        self.variables.iter().any(|known| known == name)
    }

    /// Looks on the user's `PATH`, or at an absolute path. A native test finds nothing.
    pub fn find_program(&self, name: &str) -> Option<Program> {
        if !cfg!(target_family = "wasm") {
            return None;
        }
        wit::find_program(name).map(Program::from_host)
    }

    /// The programs in one directory of the user's `PATH`. A native test finds none.
    pub fn programs_in(&self, directory: &str) -> Vec<Program> {
        if !cfg!(target_family = "wasm") {
            return Vec::new();
        }
        wit::programs_in(directory)
            .into_iter()
            .map(Program::from_host)
            .collect()
    }
}

impl Program {
    fn from_host(wit::Program { path, real_path }: wit::Program) -> Self {
        Self { path, real_path }
    }
}

impl Service {
    /// A service at `usual_url`, unless the user's variable `url_variable` names another.
    pub fn new(url_variable: &str, usual_url: &str, keys: &[&str]) -> Self {
        Self {
            url_variable: url_variable.to_owned(),
            usual_url: usual_url.to_owned(),
            keys: keys.iter().map(|key| (*key).to_owned()).collect(),
        }
    }
}

impl Need {
    /// A need that asks for nothing yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    fn send(self) -> wit::Need {
        let need = wit::Need::new(&self.name);
        if self.requires_network {
            need.require_network();
        }
        self.programs.iter().for_each(|name| need.program(name));
        self.read.iter().for_each(|path| need.read(path));
        self.overlay.iter().for_each(|path| need.overlay(path));
        self.scratch.iter().for_each(|path| need.scratch(path));
        self.version_files
            .iter()
            .for_each(|path| need.version_file(path));
        self.pass_env.iter().for_each(|name| need.pass_env(name));
        self.allow_hosts
            .iter()
            .for_each(|host| need.allow_host(host));
        self.arguments.iter().for_each(|word| need.argument(word));
        for (name, value) in &self.env {
            need.env(name, value);
        }
        for (name, path) in &self.path_env {
            need.path_env(name, path);
        }
        for (path, content) in &self.home_files {
            need.home_file(path, content);
        }
        for (path, keys) in &self.copy_settings {
            need.copy_settings(path, keys);
        }
        for service in &self.services {
            need.service(&service.url_variable, &service.usual_url, &service.keys);
        }
        need
    }
}

/// Exports `fn(&Request, Dir) -> Result<Vec<Need>>` as a launch plugin.
///
/// The directory is the workspace, read-only. An error refuses the command.
#[macro_export]
macro_rules! launch {
    ($needs:path) => {
        const _: () = {
            use $crate::bindings::launch::exports::paddock::plugin::launcher as wit;

            // Keeps the function in use on targets where nothing is exported.
            const _: $crate::launch::Needs = $needs;

            #[allow(dead_code)]
            struct Plugin;

            impl wit::Guest for Plugin {
                fn needs(
                    request: wit::Request,
                    workspace: &wit::Dir,
                ) -> ::core::result::Result<Vec<wit::Need>, wit::Failure> {
                    Ok($crate::launch::answer(request, workspace, $needs)?)
                }
            }

            #[cfg(target_family = "wasm")]
    $crate::bindings::launch::export_launch!(Plugin with_types_in $crate::bindings::launch);
        };
    };
}

#[doc(hidden)]
pub type Needs = fn(&Request, Dir) -> Result<Vec<Need>>;

#[doc(hidden)]
pub fn answer(given: wit::Request, workspace: &fs::Dir, needs: Needs) -> Result<Vec<wit::Need>> {
    let mut request = Request {
        command: given.command,
        variables: given.variables,
        ..Request::default()
    };
    for (key, value) in given.attributes {
        match key.as_str() {
            "home" => request.home = value,
            "workspace" => request.workspace = value,
            "agent" => request.agent = Some(value),
            "profile" => request.profile = Some(value),
            "tag" => request.tags.push(value),
            _ => {}
        }
    }
    let needs = needs(&request, Dir(workspace))?;
    Ok(needs.into_iter().map(Need::send).collect())
}
