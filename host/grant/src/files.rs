//! A command's whole grant, for the user to read.

use std::path::Path;

use paddock_common::{Result, store};
use paddock_fs::{Scope, ScopeBuilder};
use paddock_net::Network;

use super::Sandbox;
use crate::{Launch, Part};

impl Sandbox {
    /// All that a command on `scope` gets, and what `launch` still asks for.
    pub fn describe(&self, scope: &Scope, launch: &Launch) -> Result<Vec<Part>> {
        let mut parts = self.describe_files(scope)?;
        let plan = self.agent.as_ref().map(|(agent, _)| &agent.plan);
        if self.network == Network::Shared {
            let who = if plan.is_some_and(|plan| plan.network) {
                Part::PLAN
            } else {
                Part::FLAGS
            };
            parts.push(Part::new("network", "all of this machine's", who));
        }
        parts.extend(self.boundary.parts());
        for name in self.env.keys() {
            let who = if self.flagged.contains(name) {
                Part::FLAGS
            } else if plan.is_some_and(|plan| plan.env.contains_key(name)) {
                Part::PLAN
            } else if self.is_from_repository(name) {
                ".sesame.toml"
            } else {
                Part::FLAGS
            };
            parts.push(Part::new("variable", name, who));
        }
        parts.extend(launch.parts());
        Ok(parts)
    }

    fn describe_files(&self, scope: &Scope) -> Result<Vec<Part>> {
        let dirs = self.config.dirs();
        let kind = |is_writable| if is_writable { "write" } else { "read" };
        let mut parts = Vec::new();
        let mut of_plan = Vec::new();
        if let Some((agent, _)) = &self.agent {
            let plan = &agent.plan;
            parts.push(Part::new(
                kind(plan.writable.is_none()),
                agent.path.display(),
                Part::PLAN,
            ));
            for (kind, paths) in [
                ("write", plan.writable.as_deref().unwrap_or_default()),
                ("protect", &plan.protect),
                ("overlay", &plan.overlay),
            ] {
                parts.extend(
                    paths
                        .iter()
                        .map(|path| Part::new(kind, agent.path.join(path).display(), Part::PLAN)),
                );
            }
            of_plan.extend(
                plan.read
                    .iter()
                    .chain(&plan.write)
                    .map(|path| store::real_path(&dirs.expand(path))),
            );
        }
        let of_settings = ScopeBuilder::roots_of_settings(&self.config)?;
        let is_of_settings = |path: &Path| {
            of_settings
                .iter()
                .any(|root| store::real_path(&root.path) == path)
        };
        for root in scope.roots() {
            let is_workspace = self.agent.is_some() && root.path == scope.project_root();
            if is_workspace || scope.playground() == Some(&root.path) {
                continue;
            }
            let who = if of_plan.contains(&root.path) {
                Part::PLAN
            } else if is_of_settings(&root.path) {
                Part::SETTINGS
            } else {
                Part::FLAGS
            };
            parts.push(Part::new(kind(root.writable), root.path.display(), who));
        }
        let of_settings = paddock_fs::HidePatterns::new(&self.config, &[])?;
        for line in scope
            .hide_patterns()
            .iter()
            .flat_map(|patterns| patterns.lines())
        {
            let who = if of_settings.lines().contains(line) {
                Part::SETTINGS
            } else if self
                .agent
                .as_ref()
                .is_some_and(|(agent, _)| agent.plan.hide.contains(line))
            {
                Part::PLAN
            } else {
                Part::FLAGS
            };
            parts.push(Part::new("hide", line, who));
        }
        Ok(parts)
    }
}
