//! The settings that apply in a directory: `.sesame.toml` files over the user's link.

use std::{
    collections::BTreeMap,
    fmt,
    io::Read,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result, TomlFile};
use paddock_fs::Scope;
use paddock_git::Checkout;
use serde::Deserialize;

use crate::{
    Repos,
    discover::{HookSet, Place, Role, Visitor},
};

const FILE: &str = ".sesame.toml";

/// Where a value comes from, from the lowest to the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layer {
    /// `[links]` in `workspaces.toml`.
    Link,
    /// The file of an organisation or a group.
    Workspace,
    /// The repository's own file.
    Repo,
}

/// A value, and where it was set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sourced {
    /// The value.
    pub value: String,
    /// Its layer.
    pub layer: Layer,
    /// Its file.
    pub file: PathBuf,
}

/// The merged settings of a directory. They come from repositories, so they are untrusted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Layered {
    /// The highest layer wins.
    pub profile: Option<Sourced>,
    /// The highest layer wins.
    pub secret_prefix: Option<Sourced>,
    /// Merged by name.
    pub env: BTreeMap<String, Sourced>,
    /// All of them, the outermost first.
    pub tags: Vec<Sourced>,
}

#[derive(Deserialize)]
struct Sesame {
    profile: Option<String>,
    secret_prefix: Option<String>,
    #[serde(default)]
    env: BTreeMap<String, String>,
    #[serde(default)]
    tags: Vec<String>,
}

impl Repos {
    /// The settings at `path`, which may be anywhere inside a repository.
    pub fn settings_at(&self, path: &Path) -> Result<Layered> {
        let path = self
            .config()
            .dirs()
            .expand(path)
            .canonicalize()
            .cannot("find", path)?;
        let link = |profile: &str| Sourced {
            value: profile.to_owned(),
            layer: Layer::Link,
            file: self.config().dirs().workspaces_file.clone(),
        };
        let mut layered = Layered {
            profile: self.links.profile_of(&path).map(link),
            ..Layered::default()
        };

        if let Some(top) = Place::top(self)
            .ok()
            .flatten()
            .filter(|top| path.starts_with(top.path()))
        {
            let scope = top.scope().clone();
            for (directory, layer) in self.levels_to(top, &path)? {
                self.apply(&mut layered, &scope, &directory, layer)?;
            }
        } else if let Some(checkout) = Checkout::around(&path) {
            self.apply(
                &mut layered,
                &Scope::open_ambient_read_only(checkout.path())?,
                checkout.path(),
                Layer::Repo,
            )?;
        }
        Ok(layered)
    }

    /// The directories on the way to `path` that may have a file, as discovery sees them.
    fn levels_to(&self, top: Place, path: &Path) -> Result<Vec<(PathBuf, Layer)>> {
        let hook_set = HookSet::new(&self.runtime)?;
        let mut visitor = Visitor::new(self, &hook_set);
        let mut levels = Vec::new();
        let mut place = top;
        for (depth, name) in path.iter().skip(place.path().iter().count()).enumerate() {
            let Some((inner, role)) = visitor.enter(&place, name) else {
                break;
            };
            if let Role::Repository(_) = role {
                levels.push((inner.path().to_owned(), Layer::Repo));
                break;
            }
            // The first level is a server, not an organisation.
            levels.extend((depth > 0).then(|| (inner.path().to_owned(), Layer::Workspace)));
            place = inner;
        }
        Ok(levels)
    }

    /// Reads through `scope`, so that a repository cannot link its file to one outside the tree.
    fn apply(
        &self,
        layered: &mut Layered,
        scope: &Scope,
        directory: &Path,
        layer: Layer,
    ) -> Result<()> {
        let file = directory.join(FILE);
        let found = scope.resolve_for_read(&file)?;
        if found.kind().is_none() {
            return Ok(());
        }
        let limit = self.config().limits().settings();
        let mut bytes = Vec::new();
        found
            .open()
            .map_err(|error| error.context(file.display()))?
            .take(limit as u64 + 1)
            .read_to_end(&mut bytes)
            .cannot("read", &file)?;
        if bytes.len() > limit {
            return Err(Reason::SETTINGS_TOO_LARGE.error(format!(
                "{} is over the limit of {limit} bytes",
                file.display()
            )));
        }
        let parsed = TomlFile::parse(&file, &bytes)?;
        for unknown in parsed.unknown_keys(&[], &["profile", "secret_prefix", "env", "tags"]) {
            log::warn!("{unknown}");
        }

        let Sesame {
            profile,
            secret_prefix,
            env,
            tags,
        } = parsed.get(&[])?;
        let sourced = |value| Sourced {
            value,
            layer,
            file: file.clone(),
        };
        layered.profile = profile.map(sourced).or(layered.profile.take());
        layered.secret_prefix = secret_prefix.map(sourced).or(layered.secret_prefix.take());
        layered
            .env
            .extend(env.into_iter().map(|(name, value)| (name, sourced(value))));
        layered.tags.extend(tags.into_iter().map(sourced));
        Ok(())
    }
}

impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Link => "user config link",
            Self::Workspace => "workspace .sesame.toml",
            Self::Repo => "repo .sesame.toml",
        })
    }
}
