//! A launch plugin's case: a command on a machine that the case makes up.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use paddock_fs::Scope;
use paddock_runtime::{LaunchRequest, Plugin, Program, Programs, Runtime};
use serde_json::{Map, Value, json};

use super::{file::Case, run::Outcome};

const HOME: &str = "/home/me";

/// From each program's path to its real path.
struct ListedPrograms(BTreeMap<String, String>);

/// The needs by name. A plugin with none has passed.
pub(super) fn run(runtime: &Runtime, plugin: &Plugin, case: &Case, directory: &Path) -> Outcome {
    let mut request = LaunchRequest::default();
    request.command = case.command.clone();
    request.variables = case.variables.clone();
    request.home = HOME.to_owned();
    request.workspace = format!("{HOME}/project");
    request.profile = case.profile.clone();
    request.tags = case.tags.clone();
    let programs = Arc::new(ListedPrograms(case.programs.clone()));
    let workspace = Scope::open_ambient_read_only(directory)?;
    let mut needs = Map::new();
    for need in runtime.ask_for_needs(plugin, &request, programs, &workspace)? {
        paddock_agents::check_need(&need)?;
        needs.insert(need.name.clone(), json!(need));
    }
    Ok((!needs.is_empty()).then_some(Value::Object(needs)))
}

impl ListedPrograms {
    fn all(&self) -> impl Iterator<Item = Program> {
        self.0
            .iter()
            .map(|(path, real_path)| Program::new(path, real_path))
    }
}

impl Programs for ListedPrograms {
    fn find(&self, name: &str) -> Option<Program> {
        self.all()
            .find(|program| Path::new(&program.path).ends_with(name))
    }

    fn list(&self, directory: &str) -> Vec<Program> {
        let directory = match directory.strip_prefix('~') {
            Some(rest) => format!("{HOME}{rest}"),
            None => directory.to_owned(),
        };
        let is_in_it =
            |program: &Program| Path::new(&program.path).parent() == Some(Path::new(&directory));
        self.all().filter(is_in_it).collect()
    }
}
