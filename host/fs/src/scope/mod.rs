//! What a caller was granted.

mod areas;
mod builder;
mod hidden;
mod paths;
mod patterns;
mod policy;
mod protection;
mod resolve;
mod search;
mod spelling;
mod temp;
mod trusted;

use std::{
    ffi::{OsStr, OsString},
    io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use paddock_common::{Dirs, IoContext, Reason, Result, programs, store};

use crate::{Kind, handle::Handle, ignore::UserFiles};
pub use builder::ScopeBuilder;
pub(crate) use paths::collapse;
pub use patterns::HidePatterns;
use policy::Run;
use protection::Protection;
pub(crate) use protection::is_git;
pub use protection::{can_hold_credentials, credential_stores};
pub use resolve::Resolved;
pub(crate) use resolve::{Final, LONGEST_PATH, MOST_LINKS, io_error, require_file};
pub(crate) use spelling::as_local_path;
use temp::TempRoot;
use trusted::TrustedByGit;

/// Open roots, and the rules within them. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Scope {
    /// Where relative paths start. Like every path kept here, it is absolute and free of symlinks.
    base: Arc<Path>,
    mounts: Arc<[Mount]>,
    /// `None` for a plain read-only directory, of which discovery makes thousands.
    rules: Option<Arc<Rules>>,
    /// If set, only what is under one of these may be used.
    within: Option<Arc<[PathBuf]>>,
}

/// A directory that a scope grants.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Root {
    /// Its real path.
    pub path: PathBuf,
    /// Whether it may be changed.
    pub writable: bool,
}

/// An open root.
#[derive(Debug)]
struct Mount {
    path: PathBuf,
    /// How the operator spelt it, if that was through a symlink.
    alias: Option<PathBuf>,
    source: Source,
}

#[derive(Debug)]
enum Source {
    Open(Handle),
    Temporary(TempRoot),
}

#[derive(Debug, Default)]
struct Rules {
    /// The most specific one decides whether a path may be written.
    access: Vec<Root>,
    protected: Vec<Protection>,
    trusted_by_git: Option<TrustedByGit>,
    /// Neither read nor written.
    hidden: Vec<PathBuf>,
    /// What else is hidden, in each root. `None` if there is no pattern.
    patterns: Option<HidePatterns>,
    playground: Option<PathBuf>,
    aliases_tmp: bool,
    is_offline: bool,
    /// What `~` stands for.
    home: Option<PathBuf>,
    user_files: Option<UserFiles>,
    /// Where the writable roots are recorded.
    dirs: Option<Dirs>,
    is_recorded: AtomicBool,
    /// Under a per-run policy: no absolute path, no `..`, and no missing parent.
    run: Option<Run>,
}

static NO_RULES: Rules = Rules {
    access: Vec::new(),
    protected: Vec::new(),
    trusted_by_git: None,
    hidden: Vec::new(),
    patterns: None,
    playground: None,
    aliases_tmp: false,
    is_offline: false,
    home: None,
    user_files: None,
    dirs: None,
    is_recorded: AtomicBool::new(false),
    run: None,
};

impl Scope {
    /// A scope that can read the directory at `path`, and nothing else.
    pub fn open_ambient_read_only(path: &Path) -> Result<Self> {
        let real = path.canonicalize().cannot("open", path)?;
        Ok(Self::read_only(
            Handle::open_ambient(&real).cannot("open", path)?,
            real,
        ))
    }

    /// The names of the directories in the project root, sorted. Symlinks are not among them.
    pub fn subdirectories(&self) -> Result<Vec<OsString>> {
        let entries = self
            .resolve(Path::new("."), Final::Keep)?
            .open_dir()?
            .entries()
            .map_err(io_error)?;
        Ok(entries
            .into_iter()
            .filter(|(_, kind)| *kind == Kind::Directory)
            .filter(|(name, _)| self.rules.is_none() || !self.hides(&self.base.join(name), true))
            .map(|(name, _)| name)
            .collect())
    }

    /// A scope that can read the directory `name` in the project root, and nothing else.
    /// A symlink is not followed.
    pub fn read_only_child(&self, name: &OsStr) -> Result<Self> {
        if let Some(directory) = self.plain_parent_of(name.as_ref()) {
            return Ok(Self::read_only(
                directory.open_dir(name).map_err(io_error)?,
                self.base.join(name),
            ));
        }
        let found = self.resolve(Path::new(name), Final::Keep)?;
        self.require_whole(found.path())?;
        Ok(Self::read_only(found.open_dir()?, found.into_path()))
    }

    /// The open project root, if `path` is a single name in it and there is no rule to consult.
    /// Discovery asks little else, once for every directory.
    pub(crate) fn plain_parent_of(&self, path: &Path) -> Option<&Handle> {
        let bytes = path.as_os_str().as_encoded_bytes();
        let is_name = !matches!(bytes, b"" | b"." | b"..") && !bytes.contains(&b'/');
        match &self.mounts[0].source {
            Source::Open(directory) if is_name && self.rules.is_none() && self.within.is_none() => {
                Some(directory)
            }
            _ => None,
        }
    }

    fn read_only(handle: Handle, path: PathBuf) -> Self {
        let base = path.as_path().into();
        Self {
            base,
            mounts: Arc::new([Mount {
                path,
                alias: None,
                source: Source::Open(handle),
            }]),
            rules: None,
            within: None,
        }
    }

    /// The base of relative paths.
    pub fn project_root(&self) -> &Path {
        &self.base
    }

    /// The directory that stands in for `/tmp`, if there is one. It may not have been made yet.
    pub fn playground(&self) -> Option<&Path> {
        self.rules().playground.as_deref()
    }

    /// Whether `/tmp/…` means the playground.
    pub fn aliases_tmp(&self) -> bool {
        self.rules().aliases_tmp
    }

    /// Whether a plugin that works in this scope is kept from the hosts of its manifest.
    pub fn is_offline(&self) -> bool {
        self.rules().is_offline
    }

    /// Whether anything in the directory `path` may be written.
    pub fn allows_writing_in(&self, path: &Path) -> bool {
        self.is_writable(path)
            || self
                .rules()
                .access
                .iter()
                .any(|rule| rule.writable && rule.path.starts_with(path))
    }

    /// The granted directories, the project root first.
    pub fn roots(&self) -> Vec<Root> {
        let granted = self
            .mounts
            .iter()
            .map(|mount| &mount.path)
            .chain(self.within.iter().flat_map(|within| within.iter()));
        let mut roots: Vec<Root> = Vec::new();
        for path in granted.filter(|path| self.is_within(path)) {
            if roots.iter().all(|root| root.path != *path) {
                roots.push(Root {
                    path: path.clone(),
                    writable: self.is_writable(path),
                });
            }
        }
        roots.sort_by_key(|root| root.path != *self.base);
        roots
    }

    /// To be called before anything confined writes in this scope. From then on, Paddock runs no program
    /// outside a sandbox that lies in one of its writable roots.
    pub fn record_writable_roots(&self) -> Result<()> {
        let rules = self.rules();
        let Some(dirs) = rules
            .dirs
            .as_ref()
            .filter(|_| !rules.is_recorded.load(Ordering::Relaxed))
        else {
            return Ok(());
        };
        let writable = rules.access.iter().filter(|rule| rule.writable);
        programs::record_writable(dirs, writable.map(|rule| rule.path.as_path()))?;
        rules.is_recorded.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// The part of this scope that lies under one of `paths`, and the playground. It is never wider:
    /// a path outside the scope adds nothing.
    #[must_use]
    pub fn narrowed_to(&self, paths: &[PathBuf]) -> Self {
        let mut within = Vec::new();
        for path in paths
            .iter()
            .filter(|path| path.is_absolute())
            .map(|path| store::real_path(path))
        {
            within.extend(
                self.roots()
                    .into_iter()
                    .map(|root| root.path)
                    .filter(|root| root.starts_with(&path)),
            );
            if self
                .mounts
                .iter()
                .any(|mount| path.starts_with(&mount.path))
                && self.is_within(&path)
            {
                within.push(path);
            }
        }
        let keeps_base = within.iter().any(|path| self.base.starts_with(path));
        let base = within
            .first()
            .filter(|_| !keeps_base)
            .map_or(self.base.clone(), |first| first.as_path().into());
        within.extend(self.rules().playground.clone());
        Self {
            base,
            within: Some(within.into()),
            ..self.clone()
        }
    }

    /// Fails if handing over the whole of the directory `path` would get around a rule for reading.
    fn require_whole(&self, path: &Path) -> Result<()> {
        let refuse = |why: String| Err(Reason::PLUGIN_ACCESS_DENIED.error(why));
        let mut stores = self.hidden_paths().iter();
        let hidden = match stores.find(|hidden| hidden.starts_with(path)) {
            Some(store) => Some(store.clone()),
            None => self.find_hidden_in(path)?,
        };
        match hidden {
            Some(hidden) => refuse(format!(
                "{} holds {}, which may not be read",
                path.display(),
                hidden.display()
            )),
            None if self.is_strict() => {
                refuse("a per-run policy has to check every path".to_owned())
            }
            None => Ok(()),
        }
    }

    /// How the operator spelt the root at the real path `root`, if that was through a symlink.
    pub(crate) fn aliases_of(&self, root: &Path) -> impl Iterator<Item = &PathBuf> {
        let mounts = self.mounts.iter().filter(move |mount| mount.path == root);
        mounts.filter_map(|mount| mount.alias.as_ref())
    }

    pub(crate) fn is_strict(&self) -> bool {
        self.rules().run.is_some()
    }

    pub(crate) fn user_files(&self) -> Option<&UserFiles> {
        self.rules().user_files.as_ref()
    }

    fn rules(&self) -> &Rules {
        self.rules.as_deref().unwrap_or(&NO_RULES)
    }

    fn is_within(&self, path: &Path) -> bool {
        self.within
            .as_ref()
            .is_none_or(|within| within.iter().any(|allowed| path.starts_with(allowed)))
    }
}

impl Mount {
    fn handle(&self) -> io::Result<Handle> {
        match &self.source {
            Source::Open(handle) => Ok(handle.clone()),
            Source::Temporary(temp_root) => temp_root.playground(),
        }
    }
}
