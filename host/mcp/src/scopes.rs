//! The scope of a call, from what the user granted and the roots that the client offers.

use std::{
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use paddock_common::{Config, Reason, Result, store};
use paddock_fs::{Scope, ScopeBuilder};

use crate::instructions;

/// What a client's roots do to a scope. They never widen it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClientRoots {
    /// Only what lies under one of them may be used.
    #[default]
    Narrow,
    /// The same, but those outside the project root are passed over. It suits an agent's workspace,
    /// which is not where the client was started.
    NarrowProject,
    /// The client is not asked for them.
    Ignore,
}

pub(crate) enum Scopes {
    Granted(Scope, ClientRoots),
    Served(Box<ServedRoots>),
}

/// Describes the scope for a project root.
pub(crate) type Grant = Box<dyn Fn(&Path) -> ScopeBuilder + Send + Sync>;

/// The client's roots, served as if the user had named them.
pub(crate) struct ServedRoots {
    grant: Grant,
    /// The grant around a stand-in for the project root. No call gets it. It shows at the start
    /// whether the rest of the grant is sound, and its playground outlasts a change of roots.
    template: Scope,
    /// The last roots, and their scope.
    open: Mutex<Option<(Vec<PathBuf>, Scope)>>,
}

impl Scopes {
    pub(crate) fn served(grant: Grant, config: &Config) -> Result<Self> {
        let stand_in = config.dirs().temporary();
        store::create_private_dir(&stand_in)?;
        Ok(Self::Served(Box::new(ServedRoots {
            template: grant(&stand_in).open_ambient(config)?,
            grant,
            open: Mutex::default(),
        })))
    }

    pub(crate) fn uses_roots(&self) -> bool {
        !matches!(self, Self::Granted(_, ClientRoots::Ignore))
    }

    pub(crate) fn for_call(&self, roots: Option<&[PathBuf]>, config: &Config) -> Result<Scope> {
        match (self, roots) {
            (Self::Served(served), roots) => served.scope_for(roots.unwrap_or_default(), config),
            (Self::Granted(scope, ClientRoots::Ignore), _) | (Self::Granted(scope, _), None) => {
                Ok(scope.clone())
            }
            (Self::Granted(scope, ClientRoots::Narrow), Some(roots)) => {
                Ok(scope.narrowed_to(roots))
            }
            (Self::Granted(scope, ClientRoots::NarrowProject), Some(roots)) => {
                Ok(narrow_project(scope, roots))
            }
        }
    }

    pub(crate) fn instructions(&self) -> String {
        match self {
            Self::Granted(scope, _) => instructions::for_scope(scope),
            Self::Served(served) => instructions::for_client_roots(&served.template),
        }
    }
}

fn narrow_project(scope: &Scope, roots: &[PathBuf]) -> Scope {
    let project = scope.project_root();
    let overlaps = |root: &&PathBuf| {
        let root = store::real_path(root);
        root.starts_with(project) || project.starts_with(&root)
    };
    match roots.iter().filter(overlaps).cloned().collect::<Vec<_>>() {
        overlapping if overlapping.is_empty() => scope.clone(),
        overlapping => scope.narrowed_to(&overlapping),
    }
}

impl ServedRoots {
    fn scope_for(&self, roots: &[PathBuf], config: &Config) -> Result<Scope> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, scope)) = open.as_ref().filter(|(known, _)| known == roots) {
            return Ok(scope.clone());
        }
        let scope = self.open_ambient(roots, config)?;
        *open = Some((roots.to_vec(), scope.clone()));
        Ok(scope)
    }

    /// Each root has to be fit for a project root, since it is the client that names it.
    fn open_ambient(&self, roots: &[PathBuf], config: &Config) -> Result<Scope> {
        let mut why_none = Reason::ROOT_INVALID
            .error("`--roots serve` takes the client's roots, and it offers none; name a directory instead");
        let mut fit = Vec::new();
        for root in roots {
            match Scope::builder(root).open_ambient(config) {
                Ok(alone) => fit.push(alone.project_root().to_owned()),
                Err(error) => {
                    why_none = error.context("a root of the client's is not served");
                    log::warn!("{why_none}");
                }
            }
        }
        let (project, further) = fit.split_first().ok_or(why_none)?;
        let mut builder = further
            .iter()
            .fold((self.grant)(project), ScopeBuilder::write);
        if let Some(playground) = self.template.playground() {
            // It is made on its first use.
            self.template.resolve_for_read(playground)?;
            builder = builder.playground(playground);
        }
        builder.open_ambient(config)
    }
}
