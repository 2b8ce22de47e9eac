//! From a grant to one command's spec, and to the guards that go with it.

use std::{
    env,
    io::{self, IsTerminal},
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result, store};
use paddock_fs::Scope;
use paddock_git::Settings;
use paddock_grant::{Grant, Right};
use paddock_sandbox::{Rule, Spec, is_always_visible};

use crate::{
    Prepared, Sandbox, hidden,
    home::Home,
    overlays,
    own_checkout::{self, access_to_git},
    pinned::PinnedPaths,
    scope_rules,
    user_settings::{self, Identity},
};

impl Sandbox {
    /// The one way from a command's whole grant to its spec. `scope` holds the grant's roots open.
    pub(crate) fn carry_out(&self, grant: &Grant, scope: &Scope) -> Result<Prepared> {
        let dirs = self.config.dirs();
        let private = self.agent.as_ref().and_then(|agent| agent.private());
        let mut spec = Spec::new(scope.project_root());
        scope_rules::grant_roots(&mut spec, scope, dirs)?;

        let mut pinned = PinnedPaths::default();
        let mut git = match &self.agent {
            Some(agent) => agent.sync_git()?,
            None => None,
        };
        let (author, settings) = match &git {
            Some(git) => {
                // An MCP client's roots may have narrowed the scope to a part of the workspace.
                if grant
                    .agent()
                    .is_some_and(|agent| agent.workspace == scope.project_root())
                {
                    git.grant(&mut spec, access_to_git(scope))?;
                }
                (git.settings().identity(), git.settings().clone())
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
        let identity = if grant.withholds_identity {
            Identity::Withheld
        } else {
            author
                .into_iter()
                .for_each(|(name, value)| spec.set_env(name, value));
            Identity::Passed
        };
        let has_terminal = io::stdout().is_terminal() || io::stderr().is_terminal();
        if let Some(terminal) = env::var_os("TERM").filter(|_| has_terminal) {
            spec.set_env("TERM", terminal);
        }

        let home = Home::grant(&mut spec, private.as_deref())?;
        let overlays = grant.apply_to(&mut spec)?;
        let layers = overlays::grant(&mut spec, &overlays, scope, private.as_deref(), dirs)?;
        for right in grant.rights() {
            if let Right::HomeFile(path, content) = right {
                home.provide(&mut spec, path, content.as_bytes());
            }
        }

        let covered = hidden::cover(&mut spec, scope)?;
        let marks = hidden::mark_tracked(&mut spec, scope, &covered, git.as_mut(), dirs)?;
        scope_rules::hide_secrets(&mut spec, scope);
        for file in grant.key_files() {
            if spec.access_to(file).is_some() || is_always_visible(file) {
                spec.set_rule(file, Rule::Hide);
            }
        }
        let add_hidden = |rules: &[u8]| hidden::ignore_rules(scope, &covered, rules);
        user_settings::grant(
            &mut spec, &settings, &dirs.home, &home, identity, add_hidden,
        )?;
        if let Some(directory) = &grant.start_in {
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
