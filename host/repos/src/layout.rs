use std::{
    env, io,
    path::{self, Path, PathBuf},
};

use paddock_common::{Dirs, Error, IoContext, Reason, Result};

use crate::{segment::Segment, workspaces::Workspaces};

pub(crate) const DEFAULT_ROOT: &str = "/workspace";

/// What has a say in the layout apart from `workspaces.toml`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Overrides {
    /// Wins over every other root.
    pub root: Option<PathBuf>,
    /// Wins over every other user. An empty one drops that level.
    pub user: Option<String>,
    pub(crate) environment_root: Option<PathBuf>,
    environment_user: Option<String>,
}

impl Overrides {
    /// Takes `SESAME_WORKSPACE_ROOT` and `USER` into account, which the default does not.
    pub fn from_env() -> Self {
        Self {
            environment_root: env::var_os("SESAME_WORKSPACE_ROOT")
                .filter(|root| !root.is_empty())
                .map(Into::into),
            environment_user: env::var("USER").ok().filter(|user| !user.is_empty()),
            ..Self::default()
        }
    }
}

/// The top of the tree of checkouts. Working it out does not touch the disk.
#[derive(Clone, Debug)]
pub struct Layout {
    root: PathBuf,
    user: Option<Segment>,
    base: PathBuf,
    workspace_repo: String,
}

impl Layout {
    pub(crate) fn new(
        dirs: &Dirs,
        Workspaces { file, settings, .. }: &Workspaces,
        overrides: &Overrides,
    ) -> Result<Self> {
        let root = match (
            overrides
                .root
                .as_ref()
                .or(overrides.environment_root.as_ref()),
            &settings.root,
        ) {
            (Some(given), _) => path::absolute(dirs.expand(given)).cannot("use the root", given)?,
            (None, Some(stored)) => Some(dirs.expand(stored))
                .filter(|root| root.is_absolute())
                .ok_or_else(|| {
                    file.invalid(
                        &["settings", "root"],
                        "expected an absolute path, or one that starts with `~/`",
                    )
                })?,
            (None, None) => DEFAULT_ROOT.into(),
        };
        if root
            .to_str()
            .is_none_or(|root| root.contains(char::is_control))
        {
            return Err(Reason::SETTINGS_INVALID.error(format!(
                "the root {root:?} must be UTF-8 without control characters"
            )));
        }

        let level = |name: &str| {
            (!name.is_empty())
                .then(|| Segment::new(name.to_owned(), "user"))
                .transpose()
        };
        let user = match (&overrides.user, &settings.user) {
            (Some(given), _) => level(given)?,
            (None, Some(stored)) => {
                level(stored).map_err(|error| file.invalid(&["settings", "user"], error))?
            }
            (None, None) => level(overrides.environment_user.as_deref().unwrap_or("user"))
                .map_err(|error| {
                    error.context("$USER will not do, so run `paddock init --user NAME`")
                })?,
        };
        let root: PathBuf = root.components().collect();
        let base = user
            .as_ref()
            .map_or_else(|| root.clone(), |user| root.join(user));
        Ok(Self {
            root,
            user,
            base,
            workspace_repo: settings
                .workspace_repo
                .clone()
                .unwrap_or_else(|| "workspace".into()),
        })
    }

    /// The root, as an absolute path.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The level below the root, or `None` in ghq's layout.
    pub fn user(&self) -> Option<&str> {
        self.user.as_ref().map(Segment::as_str)
    }

    /// `{root}/{user}`: the directory that holds the servers.
    pub fn base(&self) -> &Path {
        &self.base
    }

    /// Fails, with the way out, if checkouts could not be made here.
    pub fn check_writable(&self) -> Result<()> {
        let existing = self
            .base
            .ancestors()
            .find(|directory| directory.exists())
            .unwrap_or(&self.base);
        rustix::fs::access(existing, rustix::fs::Access::WRITE_OK)
            .map_err(|error| self.unwritable(&error.into()))
    }

    pub(crate) fn unwritable(&self, cause: &io::Error) -> Error {
        Reason::ROOT_UNWRITABLE.error(format!(
            "cannot write under the root {} ({}); run `paddock init`, or `paddock init --root DIR`, to choose a place of your own",
            self.root.display(),
            cause.kind(),
        ))
    }

    /// The name that marks an organisation's workspace repository.
    pub(crate) fn workspace_repo(&self) -> &str {
        &self.workspace_repo
    }
}
