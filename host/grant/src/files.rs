//! The files of a grant: those of its scope, each with who asked for it.

use std::path::{Path, PathBuf};

use paddock_common::{Config, Result, nofollow, store};
use paddock_fs::{HidePatterns, Root, Scope};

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
        whole.add_restrictions(scope, config)?;
        whole.entries.extend_from_slice(&self.entries);
        whole.add_launch(launch);
        whole.hold_to_required(config)?;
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
        for (path, asker) in listed(config, [["scope", "read"], ["scope", "write"]])? {
            askers.push((real(path.as_ref()), asker));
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

    fn add_restrictions(&mut self, scope: &Scope, config: &Config) -> Result<()> {
        let top = self
            .agent
            .as_ref()
            .map_or(scope.project_root(), |agent| &agent.workspace)
            .to_owned();
        for (path, asker) in listed(config, [["required", "protect"], ["scope", "protect"]])? {
            self.add(&asker, Right::Protect(top.join(config.dirs().expand(path))));
        }
        let mut askers = listed(config, [["required", "hide"], ["scope", "hide"]])?;
        if let Some(Grantee { plan, .. }) = &self.agent {
            askers.extend(plan.hide.iter().map(|line| (line.clone(), Asker::Plan)));
        }
        for line in scope
            .hide_patterns()
            .into_iter()
            .flat_map(HidePatterns::lines)
        {
            let known = askers.iter().find(|(asked, _)| asked == line);
            self.add(
                known.map_or(&Asker::Flags, |(_, asker)| asker),
                Right::Hide(line.clone()),
            );
        }
        Ok(())
    }
}

/// Each text in the lists at `keys`, with the settings file that has it.
fn listed(config: &Config, keys: [[&str; 2]; 2]) -> Result<Vec<(String, Asker)>> {
    let mut all = Vec::new();
    for key in keys {
        for file in config.file().layers() {
            let texts = file.get_list::<String>(&key)?;
            all.extend(
                texts
                    .into_iter()
                    .map(|text| (text, Asker::of_file(file, config))),
            );
        }
    }
    Ok(all)
}
