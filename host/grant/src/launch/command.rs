//! The command of a launch, and its rights for a caller that has no grant of its own.

use std::{ffi::OsString, path::PathBuf};

use paddock_common::Result;
use paddock_net::Policy;
use paddock_sandbox::Spec;

use super::{Launch, ask::Ask};
use crate::Grant;

impl Launch {
    /// The command to start: the user's, with the further arguments of the plugins.
    pub fn command(&self) -> Vec<OsString> {
        let Some((typed, arguments)) = self.typed.split_first() else {
            return Vec::new();
        };
        // The workspace may be on the PATH inside, with another program of this name.
        let program = self
            .granted
            .iter()
            .filter(|ask| ask.requires_network)
            .find_map(|ask| ask.program.clone());
        let mut command = vec![program.map_or_else(|| typed.clone(), PathBuf::into_os_string)];
        for ask in &self.granted {
            command.extend(
                ask.arguments
                    .iter()
                    .map(|word| with_variables(word, ask).into()),
            );
        }
        command.extend_from_slice(arguments);
        command
    }

    /// Adds the hosts and the keys that are granted.
    pub fn add_to_policy(&self, policy: &mut Policy) -> Result<()> {
        self.grant().add_to_policy(policy)
    }

    /// Files for the command's `HOME`, by their relative paths. One that is there already is to stay.
    pub fn home_files(&self) -> impl Iterator<Item = (&str, &str)> {
        let files = self.granted.iter().flat_map(|ask| &ask.home_files);
        files.map(|(path, content)| (path.as_str(), content.as_str()))
    }

    /// Adds the directories to read and the variables, for a caller that has no layers to offer.
    pub fn add_to_spec(&self, spec: &mut Spec) -> Result<()> {
        self.grant().add_files_and_variables(spec).map(drop)
    }

    fn grant(&self) -> Grant {
        let mut grant = Grant::default();
        grant.add_launch(self);
        grant
    }
}

/// `word`, with the value of each variable that `ask` sets in place of `${NAME}`.
fn with_variables(word: &str, ask: &Ask) -> String {
    let mut word = word.to_owned();
    for (name, value) in &ask.variables {
        word = word.replace(
            &format!("${{{name}}}"),
            value.as_deref().unwrap_or_default(),
        );
    }
    word
}
