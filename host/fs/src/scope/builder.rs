use std::{
    path::{self, Path, PathBuf},
    sync::Arc,
};

use paddock_common::{Config, Reason, Result, store};
use serde::Deserialize;

use super::{
    HidePatterns, Mount, Root, Rules, Scope, Source,
    paths::collapse,
    policy::Run,
    protection::{Protection, credential_stores, spellings, warn_of_patterns},
    temp::TempRoot,
    trusted::TrustedByGit,
};
use crate::{handle::Handle, ignore::UserFiles};

/// Granting one of these as the project root is a mistake, such as starting in the wrong directory.
const TOO_WIDE: &[&str] = &[
    "/", "/bin", "/boot", "/dev", "/etc", "/home", "/lib", "/lib64", "/opt", "/proc", "/root",
    "/sbin", "/sys", "/tmp", "/usr", "/var",
];

/// The `[scope]` table of `config.toml`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ScopeSettings {
    #[serde(default)]
    protect: Vec<PathBuf>,
    #[serde(default)]
    pub(super) hide: Vec<String>,
    #[serde(default)]
    read: Vec<PathBuf>,
    #[serde(default)]
    write: Vec<PathBuf>,
}

/// Describes a [`Scope`]. It grants the project root and nothing else until asked.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ScopeBuilder {
    project: PathBuf,
    roots: Vec<Root>,
    protected: Vec<PathBuf>,
    hidden_patterns: Vec<String>,
    hidden_files: Vec<PathBuf>,
    only_writable: Option<Vec<PathBuf>>,
    playground: Option<PathBuf>,
    has_temp: bool,
    aliases_tmp: bool,
    is_read_only: bool,
    is_offline: bool,
    allows_all: bool,
    is_agents_checkout: bool,
    pub(super) run: Option<Run>,
}

impl Scope {
    /// Starts from a project root: readable, writable, and the base of relative paths.
    pub fn builder(project_root: impl Into<PathBuf>) -> ScopeBuilder {
        ScopeBuilder {
            project: project_root.into(),
            ..ScopeBuilder::default()
        }
    }
}

impl ScopeBuilder {
    /// Adds a root that may be read.
    pub fn read(mut self, directory: impl Into<PathBuf>) -> Self {
        self.roots.push(Root {
            path: directory.into(),
            writable: false,
        });
        self
    }

    /// Adds a root that may be read and written.
    pub fn write(mut self, directory: impl Into<PathBuf>) -> Self {
        self.roots.push(Root {
            path: directory.into(),
            writable: true,
        });
        self
    }

    /// The roots that `scope.read` and `scope.write` of the user's settings grant. Settings travel between
    /// machines, so a directory that does not exist is left out.
    pub fn roots_of_settings(config: &Config) -> Result<Vec<Root>> {
        let ScopeSettings { read, write, .. } = config.file().get(&["scope"])?;
        let mut roots = Vec::new();
        for (key, paths, writable) in [("read", read, false), ("write", write, true)] {
            for (number, path) in paths.iter().enumerate() {
                let path = config.dirs().expand(path);
                if !path.is_absolute() {
                    return Err(config.file().invalid(
                        &["scope", key, &number.to_string()],
                        "expected paths that start with `/` or `~`",
                    ));
                }
                roots.extend(path.exists().then_some(Root { path, writable }));
            }
        }
        Ok(roots)
    }

    /// Adds each of `roots`.
    pub fn roots(mut self, roots: impl IntoIterator<Item = Root>) -> Self {
        self.roots.extend(roots);
        self
    }

    /// Keeps a path from being written. A relative one starts at the project root.
    pub fn protect(mut self, path: impl Into<PathBuf>) -> Self {
        self.protected.push(path.into());
        self
    }

    /// Keeps what `pattern` matches from being read, searched or changed. It counts as a line of a
    /// `.gitignore` at the top of each root. One that can match nothing fails [`Self::open_ambient`].
    pub fn hide(mut self, pattern: impl Into<String>) -> Self {
        self.hidden_patterns.push(pattern.into());
        self
    }

    /// Hides the one file at the absolute path `path`, in whichever root it lies.
    pub fn hide_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.hidden_files.push(path.into());
        self
    }

    /// Makes the project root read-only, but for these paths relative to it.
    pub fn write_only_in(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.only_writable
            .get_or_insert_default()
            .extend(paths.into_iter().map(Into::into));
        self
    }

    /// Takes writing away from every root but the playground.
    pub fn read_only(mut self, yes: bool) -> Self {
        self.is_read_only |= yes;
        self
    }

    /// Keeps the plugins that work in the scope from the hosts of their manifests.
    pub fn offline(mut self, yes: bool) -> Self {
        self.is_offline |= yes;
        self
    }

    /// Adds a writable playground that lasts as long as the scope.
    pub fn temp(mut self, yes: bool) -> Self {
        self.has_temp |= yes;
        self
    }

    /// Uses an existing directory as the playground, and leaves it there afterwards.
    pub fn playground(mut self, directory: impl Into<PathBuf>) -> Self {
        self.playground = Some(directory.into());
        self
    }

    /// Maps `/tmp/…` to the playground, except under a granted root. Implies [`Self::temp`].
    pub fn alias_tmp(mut self, yes: bool) -> Self {
        self.aliases_tmp |= yes;
        self.temp(yes)
    }

    /// Opens the whole file system, except for protected paths and the usual credential stores.
    pub fn allow_all(mut self, yes: bool) -> Self {
        self.allows_all |= yes;
        self
    }

    /// Says that the project root is an agent's checkout. git outside runs none of the hooks in that tree,
    /// so they may be changed like any other file.
    pub fn agents_checkout(mut self, yes: bool) -> Self {
        self.is_agents_checkout = yes;
        self
    }

    /// Reads the `[scope]` settings, only to find what is wrong with them.
    pub fn check_settings(config: &Config) -> Result<()> {
        Self::roots_of_settings(config)?;
        HidePatterns::new(config, &[]).map(drop)
    }

    /// Opens each root, once and with ambient authority.
    pub fn open_ambient(self, config: &Config) -> Result<Scope> {
        let dirs = config.dirs();
        let mount = |path: &Path| Mount::open_ambient(&dirs.expand(path));
        let project = mount(&self.project)?;
        refuse_too_wide(&project.path, &dirs.home)?;
        let base = project.path.clone();

        let mut granted = vec![(project, self.only_writable.is_none())];
        for Root { path, writable } in &self.roots {
            granted.push((mount(path)?, *writable));
        }
        // A credential store that was granted by name is meant.
        let is_named = |store: &PathBuf| {
            granted
                .iter()
                .any(|(mount, _)| mount.path.starts_with(store))
        };
        let mut hidden: Vec<PathBuf> = if self.allows_all {
            credential_stores(dirs)
                .into_iter()
                .filter(|store| !is_named(store))
                .collect()
        } else {
            Vec::new()
        };
        hidden.extend(
            self.hidden_files
                .iter()
                .flat_map(|file| spellings(&base.join(file))),
        );
        let patterns = HidePatterns::new(config, &self.hidden_patterns)?;
        refuse_absolute(&patterns, &granted[0].0)?;
        if self.allows_all {
            granted.push((mount(Path::new("/"))?, true));
        }
        let rule = |path: PathBuf, writable: bool| Root {
            path,
            writable: writable && !self.is_read_only,
        };
        let mut access: Vec<Root> = granted
            .iter()
            .map(|(mount, writable)| rule(mount.path.clone(), *writable))
            .collect();
        // As text: a symlink in the project must not carry the right to write somewhere else.
        let inner = self
            .only_writable
            .iter()
            .flatten()
            .map(|path| collapse(&base.join(path)));
        access.extend(
            inner
                .filter(|path| path.starts_with(&base))
                .map(|path| rule(path, true)),
        );
        let writable = granted.iter().filter(|(_, writable)| *writable);
        let writable: Vec<PathBuf> = writable.map(|(mount, _)| mount.path.clone()).collect();
        let mut checkouts = writable.clone();
        checkouts.retain(|root| *root != base);
        checkouts.extend((!self.is_agents_checkout).then(|| base.clone()));
        let mut mounts: Vec<Mount> = granted.into_iter().map(|(mount, _)| mount).collect();

        let playground = match &self.playground {
            Some(directory) => Some(mount(directory)?),
            None => self
                .has_temp
                .then(|| TempRoot::plan(dirs).map(Mount::temporary))
                .transpose()?,
        };
        access.extend(playground.iter().map(|mount| Root {
            path: mount.path.clone(),
            writable: true,
        }));
        TempRoot::sweep(dirs);

        let mut listed = config.file().get::<ScopeSettings>(&["scope"])?.protect;
        listed.extend_from_slice(&config.required().protect);
        warn_of_patterns(&listed, |path| base.join(dirs.expand(path)));
        let mut protected = Protection::own(dirs, &access);
        let layers = config.file().layers().iter().map(|layer| layer.path());
        let machines = Some(&*dirs.machine_file).filter(|file| file.exists());
        protected.extend(layers.chain(machines).flat_map(Protection::of));
        // Whoever could change the list of signers could have any plugin trusted.
        protected.extend(Protection::of(&config.allowed_signers()?));
        protected.extend(
            listed
                .iter()
                .chain(&self.protected)
                .flat_map(|path| Protection::of(&base.join(dirs.expand(path)))),
        );
        protected.extend(
            mounts
                .iter()
                .filter_map(|mount| Protection::git_directory(&mount.path)),
        );
        let rules = Rules {
            access,
            protected,
            trusted_by_git: Some(TrustedByGit::new(checkouts, writable)),
            hidden,
            patterns: Some(patterns).filter(|patterns| !patterns.is_empty()),
            playground: playground.as_ref().map(|mount| mount.path.clone()),
            aliases_tmp: self.aliases_tmp,
            is_offline: self.is_offline,
            home: self.run.is_none().then(|| dirs.home.clone()),
            user_files: Some(UserFiles::new(dirs)),
            dirs: Some(dirs.clone()),
            is_recorded: false.into(),
            run: self.run,
        };
        mounts.extend(playground);
        Ok(Scope {
            base: base.into(),
            mounts: mounts.into(),
            rules: Some(Arc::new(rules)),
            within: None,
        })
    }
}

impl Mount {
    fn open_ambient(given: &Path) -> Result<Self> {
        let open = || -> std::io::Result<Self> {
            let path = given.canonicalize()?;
            let spelt = collapse(&path::absolute(given)?);
            let alias =
                Some(spelt).filter(|spelt| *spelt != path && store::real_path(spelt) == path);
            Ok(Self {
                source: Source::Open(Handle::open_ambient(&path)?),
                path,
                alias,
            })
        };
        open().map_err(|error| {
            Reason::ROOT_INVALID.error(format!(
                "cannot use {} as a root: {error}; a root is a directory that exists",
                given.display()
            ))
        })
    }

    fn temporary(temp_root: TempRoot) -> Self {
        Self {
            path: temp_root.playground_path(),
            alias: None,
            source: Source::Temporary(temp_root),
        }
    }
}

/// A pattern that starts with the project's own path was meant as an absolute path, and would hide nothing.
fn refuse_absolute(patterns: &HidePatterns, project: &Mount) -> Result<()> {
    let spellings = [Some(&project.path), project.alias.as_ref()];
    for line in patterns.lines() {
        for top in spellings.into_iter().flatten() {
            // In a project at `/app`, the pattern `/app/.env` can as well mean its directory `app`.
            let is_inside_too = top
                .iter()
                .nth(1)
                .is_some_and(|first| top.join(first).exists());
            if let Ok(rest) = Path::new(line).strip_prefix(top)
                && !is_inside_too
            {
                return Err(Reason::GLOB_INVALID.error(format!(
                    "cannot hide {line:?}: a leading / stands for the top of a root; write /{}",
                    rest.display()
                )));
            }
        }
    }
    Ok(())
}

fn refuse_too_wide(project: &Path, home: &Path) -> Result<()> {
    let is = |other: &Path| other.canonicalize().is_ok_and(|other| other == project);
    let is_a_home = is(home)
        || project
            .parent()
            .is_some_and(|parent| parent == store::real_path(Path::new("/home")));
    if is_a_home || TOO_WIDE.iter().any(|wide| is(Path::new(wide))) {
        return Err(Reason::ROOT_INVALID.error(format!(
            "{} is too wide to be the project root; name the project's own directory with --dir, and add others with --read or --write",
            project.display()
        )));
    }
    Ok(())
}
