//! Which tool answers to which name.
//!
//! Tools are added in the order in which their plugins were installed, and a name stays with the first
//! that has it. So no installation takes a tool away.

use std::collections::{BTreeMap, HashMap};

use paddock_common::Digest;

use super::Tool;

/// The most that the model APIs take.
const LONGEST_NAME: usize = 64;
/// What the one export of a WASI command was called as a tool in 0.2.0.
const RELEASED_NAME_OF_PROGRAM: &str = "run";

#[derive(Default)]
pub(super) struct Names {
    /// By the names under which they are offered.
    tools: BTreeMap<String, Tool>,
    /// Names that a release offered. They are not listed, and no later tool takes them.
    released: HashMap<String, String>,
    /// Each tool's name with its plugin's before it. So a tool that was offered like that can still be
    /// called like that, once its own name has become free.
    qualified: HashMap<String, String>,
}

impl Names {
    /// Adds the tools of one plugin.
    pub(super) fn add(&mut self, mut tools: Vec<Tool>) {
        // `a_b` keeps its name beside `a.b`.
        tools.sort_by_key(|tool| tool.own_name().contains('.'));
        for mut tool in tools {
            let own = tool.own_name().to_owned();
            let qualified = self.qualify(&tool);
            let name = match own.replace('.', "_") {
                plain if self.is_free(&plain) => plain,
                _ => qualified.clone(),
            };
            let as_program = tool
                .is_program()
                .then(|| RELEASED_NAME_OF_PROGRAM.to_owned());
            for released in as_program.into_iter().chain([own]) {
                if released != name && self.is_free(&released) {
                    self.released.insert(released, name.clone());
                }
            }
            self.qualified.entry(qualified).or_insert(name.clone());
            tool.offer_as(name.clone());
            self.tools.insert(name, tool);
        }
    }

    pub(super) fn tools(&self) -> impl Iterator<Item = &Tool> {
        self.tools.values()
    }

    pub(super) fn find(&self, name: &str) -> Option<&Tool> {
        let other = || self.released.get(name).or(self.qualified.get(name));
        self.tools.get(name).or_else(|| self.tools.get(other()?))
    }

    pub(super) fn qualified(&self, name: &str) -> Option<&str> {
        let mut all = self.qualified.iter();
        all.find_map(|(qualified, offered)| (offered == name).then_some(qualified.as_str()))
    }

    fn is_free(&self, name: &str) -> bool {
        !self.tools.contains_key(name) && !self.released.contains_key(name)
    }

    /// `PLUGIN_TOOL`. If that is too long, or taken too, it ends in some digits of a digest.
    fn qualify(&self, tool: &Tool) -> String {
        let whole = format!("{}_{}", tool.plugin().name(), tool.own_name());
        let mut name = whole.replace('.', "_");
        let mut digest = Digest::of(whole);
        while name.len() > LONGEST_NAME || !self.is_free(&name) {
            let end = format!("_{}", &digest.hex()[..8]);
            name.truncate(LONGEST_NAME - end.len());
            name += &end;
            digest = Digest::of(digest.hex());
        }
        name
    }
}
