//! One entry: when it applies, and what it then asks for.

use paddock_sdk::launch::{Need, Request};
use serde::Deserialize;

use crate::installation;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Entry {
    pub(crate) name: String,
    /// It applies only if this is the command's program, which then gets its installation.
    command: Option<String>,
    /// It applies only if this program is on the user's `PATH`.
    program: Option<String>,
    /// It applies only if that program's real path has this text. `{root}` is what comes before it.
    path_has: Option<String>,
    /// It applies only if there is also a program at this path below `{root}`.
    root_has: Option<String>,
    /// It applies only if this directory is on the user's `PATH`. Each of its programs gets its installation.
    directory: Option<String>,

    #[serde(default)]
    needs: Need,
    /// More, if the user has a key for one of the services. `{key}` is its name.
    with_key: Option<Need>,
    /// More, if the user has none.
    without_key: Option<Need>,
    /// More, if the user has chosen the URL of one of the services.
    with_url: Option<Need>,
}

impl Entry {
    pub(crate) fn need_for(self, request: &Request) -> Option<Need> {
        let mut need = self.needs;
        need.name = self.name;
        let mut words = vec![("{workspace}", request.workspace.clone())];

        if let Some(command) = &self.command {
            if request.program_name() != command {
                return None;
            }
            let typed = request.command.first()?;
            let program = request.find_program(typed)?;
            need.programs.push(typed.clone());
            need.read.push(installation::of(&program).to_owned());
        }
        if let Some(name) = &self.program {
            let program = request.find_program(name)?;
            if let Some(text) = &self.path_has {
                let (root, _) = program.real_path.rsplit_once(text.as_str())?;
                if let Some(other) = &self.root_has {
                    request.find_program(&format!("{root}/{other}"))?;
                }
                words.push(("{root}", root.to_owned()));
            }
        }
        if let Some(directory) = self.directory {
            let programs = request.programs_in(&directory);
            if programs.is_empty() {
                return None;
            }
            need.read.push(directory);
            for program in programs {
                need.read.push(installation::of(&program).to_owned());
                need.programs.push(program.path);
            }
        }

        let services = need.services.clone();
        let mut keys = services.iter().flat_map(|service| &service.keys);
        match keys.find(|name| request.has_variable(name)) {
            Some(key) => {
                words.push(("{key}", key.clone()));
                add(&mut need, self.with_key);
            }
            None => add(&mut need, self.without_key),
        }
        if services
            .iter()
            .any(|service| request.has_variable(&service.url_variable))
        {
            add(&mut need, self.with_url);
        }
        fill_in(&mut need, &words);
        Some(need)
    }
}

/// For the same variable or file, `more` counts.
fn add(need: &mut Need, more: Option<Need>) {
    let Some(more) = more else { return };
    need.requires_network |= more.requires_network;
    need.programs.extend(more.programs);
    need.read.extend(more.read);
    need.overlay.extend(more.overlay);
    need.scratch.extend(more.scratch);
    need.copy_settings.extend(more.copy_settings);
    need.version_files.extend(more.version_files);
    need.env.extend(more.env);
    need.path_env.extend(more.path_env);
    need.pass_env.extend(more.pass_env);
    need.allow_hosts.extend(more.allow_hosts);
    need.services.extend(more.services);
    need.home_files.extend(more.home_files);
    need.arguments.extend(more.arguments);
}

/// Replaces each of `words` with its text. In a file, that text is escaped as in a string of JSON or TOML.
fn fill_in(need: &mut Need, words: &[(&str, String)]) {
    for (word, value) in words {
        let lists = [
            &mut need.read,
            &mut need.overlay,
            &mut need.scratch,
            &mut need.arguments,
        ];
        let texts = lists
            .into_iter()
            .flatten()
            .chain(need.env.values_mut())
            .chain(need.path_env.values_mut());
        for text in texts {
            *text = text.replace(word, value);
        }
        let quoted = serde_json::Value::from(value.as_str()).to_string();
        let escaped = &quoted[1..quoted.len() - 1];
        for content in need.home_files.values_mut() {
            *content = content.replace(word, escaped);
        }
    }
}
