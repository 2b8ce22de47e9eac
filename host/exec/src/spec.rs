//! From a sandbox and a scope to one command's rights.

use std::{
    env,
    io::{self, IsTerminal},
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result, store};
use paddock_fs::Scope;
use paddock_git::Settings;
use paddock_sandbox::{Access, Rule, Spec, is_always_visible};

use super::{
    Prepared, Sandbox, hidden,
    home::Home,
    overlays, own_checkout,
    pinned::PinnedPaths,
    scope_rules,
    user_settings::{self, Identity},
};
use crate::{Launch, git::AgentGit};

impl Sandbox {
    pub(super) fn rights_on(&self, scope: &Scope, launch: &Launch) -> Result<Prepared> {
        let root = scope.project_root();
        let home = &self.config.dirs().home;
        let mut spec = Spec::new(root);
        spec.network = self.network.clone();
        spec.limits = self.boundary.limits;
        spec.filters_system_calls = self.boundary.filters_system_calls;
        scope_rules::grant_roots(&mut spec, scope, self.config.dirs())?;

        let mut pinned = PinnedPaths::default();
        let git = self
            .agent
            .as_ref()
            .and_then(|(agent, inspector)| AgentGit::of(agent, inspector.clone()));
        let mut git = git
            .map(|git| git.sync().map(|synced| (git, synced)))
            .transpose()?;
        let (identity, settings) = match &git {
            Some((git, synced)) => {
                // An MCP client's roots may have narrowed the scope to a part of the workspace.
                if root == git.agent.path {
                    git.grant(&mut spec, synced, access_to_git(scope))?;
                }
                (synced.settings.identity(), synced.settings.clone())
            }
            None => {
                let of_project = self.grant_own_checkout(&mut spec, scope, &mut pinned)?;
                // A command may have made this repository, so its settings must not bring in a file.
                (of_project.identity(), of_project.of_user_alone())
            }
        };
        for path in scope.paths_trusted_by_git() {
            pinned.protect(&mut spec, &path);
        }
        let own_home = Home::grant(&mut spec, self.private.as_deref())?;
        let mut overlays = launch.grant_files(&mut spec)?;
        overlays.extend(self.own_overlays());
        let layers = overlays::grant(
            &mut spec,
            &overlays,
            scope,
            self.private.as_deref(),
            self.config.dirs(),
        )?;
        for (path, content) in launch.home_files() {
            own_home.provide(&mut spec, path, content.as_bytes());
        }
        let covered = hidden::cover(&mut spec, scope)?;
        let marks =
            hidden::mark_tracked(&mut spec, scope, &covered, git.as_mut(), self.config.dirs())?;
        scope_rules::hide_secrets(&mut spec, scope);
        self.hide_key_files(&mut spec);

        if self.identity == Identity::Passed {
            for (name, value) in identity {
                spec.set_env(name, value);
            }
        }
        self.set_variables(&mut spec, launch);
        let add_hidden = |rules: &[u8]| hidden::ignore_rules(scope, &covered, rules);
        user_settings::grant(
            &mut spec,
            &settings,
            home,
            &own_home,
            self.identity,
            add_hidden,
        )?;
        if let Some(directory) = &self.start_in {
            spec.start_in = starting_place(&spec, directory)?;
        }
        Ok(Prepared {
            spec,
            pinned,
            git: AssertUnwindSafe(git),
            proxy: AssertUnwindSafe(None),
            scope: AssertUnwindSafe(scope.clone()),
            covered,
            marks,
            layers,
            is_agents: self.agent.is_some(),
        })
    }

    /// Lets git work in the user's own checkout, and returns its settings for the project.
    fn grant_own_checkout(
        &self,
        spec: &mut Spec,
        scope: &Scope,
        pinned: &mut PinnedPaths,
    ) -> Result<Settings> {
        let of_root = scope.git_settings();
        own_checkout::grant(spec, scope, &of_root, pinned)?;
        let project = store::real_path(&self.project);
        Ok(if project == scope.project_root() {
            of_root
        } else {
            Settings::around(&project)
        })
    }

    fn hide_key_files(&self, spec: &mut Spec) {
        for file in &self.boundary.key_files {
            if spec.access_to(file).is_some() || is_always_visible(file) {
                spec.set_rule(file, Rule::Hide);
            }
        }
    }

    /// A launch plugin's variable counts over a repository's, and under the user's and the plan's.
    fn set_variables(&self, spec: &mut Spec, launch: &Launch) {
        if let Some(terminal) =
            env::var_os("TERM").filter(|_| io::stdout().is_terminal() || io::stderr().is_terminal())
        {
            spec.set_env("TERM", terminal);
        }
        for (name, value) in &self.env {
            spec.set_env(name, value);
        }
        for (name, value) in launch.variables() {
            if !self.env.contains_key(name) || self.is_from_repository(name) {
                spec.set_env(name, value);
            }
        }
    }
}

/// The real path of `directory`, which is relative to where the command would start otherwise.
fn starting_place(spec: &Spec, directory: &Path) -> Result<PathBuf> {
    let real = store::real_path(&spec.start_in.join(directory));
    if real.is_dir() && spec.access_to(&real).is_some() {
        return Ok(real);
    }
    Err(Reason::USAGE.error(format!(
        "cannot start in {}: {} has no such directory",
        directory.display(),
        spec.start_in.display()
    )))
}

/// Whoever may change a file may commit it.
pub(super) fn access_to_git(scope: &Scope) -> Access {
    if scope.allows_writing_in(scope.project_root()) {
        Access::Write
    } else {
        Access::Read
    }
}
