//! The files of a grant: those of its scope, each with who asked for it.

use std::path::{Path, PathBuf};

use paddock_common::{Config, Result, nofollow, store};
use paddock_fs::{HidePatterns, Root, Scope, ScopeBuilder};

use crate::{Asker, Grant, Grantee, Launch, Right};

impl Grant {
    /// The whole grant of the command of `launch`, on `scope`.
    pub fn on(&self, scope: &Scope, launch: &Launch, config: &Config) -> Result<Self> {
        let mut whole = Self {
            entries: Vec::new(),
            ..self.clone()
        };
        if let Some(agent) = &self.agent {
            whole.add_workspace(agent);
        }
        whole.add_roots(scope, config)?;
        whole.add_hidden(scope, config)?;
        whole.entries.extend_from_slice(&self.entries);
        whole.add_launch(launch);
        Ok(whole)
    }

    fn add_workspace(&mut self, agent: &Grantee) {
        let Grantee {
            workspace, plan, ..
        } = agent;
        let root = |path: PathBuf, writable| Right::Root { path, writable };
        self.add(
            &Asker::Plan,
            root(workspace.clone(), plan.writable.is_none()),
        );
        for path in plan.writable.iter().flatten() {
            self.add(&Asker::Plan, root(workspace.join(path), true));
        }
        for path in &plan.protect {
            self.add(&Asker::Plan, Right::Protect(workspace.join(path)));
        }
        let Some(repository) = agent.repository.as_ref().filter(|_| !agent.is_tenant) else {
            return;
        };
        for source in plan.overlay.iter().map(|path| repository.join(path)) {
            // A link in the repository must not lead a plan to another directory.
            if nofollow::metadata(&source).is_some_and(|found| found.is_dir()) {
                self.add_overlay(&Asker::Plan, source);
            }
        }
    }

    fn add_roots(&mut self, scope: &Scope, config: &Config) -> Result<()> {
        let real = |path: &Path| store::real_path(&config.dirs().expand(path));
        let mut askers: Vec<(PathBuf, Asker)> = Vec::new();
        if let Some(Grantee { plan, .. }) = &self.agent {
            let paths = plan.read.iter().chain(&plan.write);
            askers.extend(paths.map(|path| (real(path.as_ref()), Asker::Plan)));
        }
        for root in ScopeBuilder::roots_of_settings(config)? {
            askers.push((real(&root.path), Asker::Settings("config.toml".to_owned())));
        }
        for Root { path, writable, .. } in scope.roots() {
            let is_workspace = self.agent.is_some() && path == scope.project_root();
            if is_workspace || scope.playground() == Some(&path) {
                continue;
            }
            let known = askers.iter().find(|(asked, _)| *asked == path);
            self.add(
                known.map_or(&Asker::Flags, |(_, asker)| asker),
                Right::Root { path, writable },
            );
        }
        Ok(())
    }

    fn add_hidden(&mut self, scope: &Scope, config: &Config) -> Result<()> {
        let of_settings = HidePatterns::new(config, &[])?;
        for line in scope
            .hide_patterns()
            .into_iter()
            .flat_map(HidePatterns::lines)
        {
            let is_of_plan = |agent: &Grantee| agent.plan.hide.contains(line);
            let asker = if of_settings.lines().contains(line) {
                Asker::Settings("config.toml".to_owned())
            } else if self.agent.as_ref().is_some_and(is_of_plan) {
                Asker::Plan
            } else {
                Asker::Flags
            };
            self.add(&asker, Right::Hide(line.clone()));
        }
        Ok(())
    }
}
