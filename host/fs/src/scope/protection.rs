//! What may not be written, although it lies in a root.

use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{Dirs, Error, Reason, Result, SYSTEM_SECRETS, store};

use super::{
    Root, Scope,
    paths::{collapse, lies_in},
};

/// Relative to the home directory. They are hidden under `--allow-all` and in an overlay, and no launch
/// plugin is granted one.
const CREDENTIAL_STORES: &[&str] = &[
    ".aws",
    ".azure",
    ".cargo/credentials",
    ".cargo/credentials.toml",
    ".claude",
    ".claude.json",
    ".codex",
    ".config/gcloud",
    ".config/gh",
    ".config/git/credentials",
    ".config/glab-cli",
    ".config/op",
    ".config/pds",
    ".config/rclone",
    ".docker",
    ".gem/credentials",
    ".gemini",
    ".git-credentials",
    ".gnupg",
    ".gradle/gradle.properties",
    ".kube",
    ".local/share/keyrings",
    ".local/share/opencode",
    ".local/share/uv/credentials",
    ".m2/settings-security.xml",
    ".m2/settings.xml",
    ".netrc",
    ".npmrc",
    ".password-store",
    ".pgpass",
    ".pypirc",
    ".ssh",
    ".terraform.d",
    ".vault-token",
    "Library/Keychains",
];

#[derive(Debug)]
pub(super) struct Protection {
    pub(super) path: PathBuf,
    /// Roots inside `path` that are meant to be worked in, such as an agent's workspace.
    except: Vec<PathBuf>,
}

impl Protection {
    /// Protects both spellings: the real place against writes, and the way there against being
    /// pointed somewhere else.
    pub(super) fn of(path: &Path) -> impl Iterator<Item = Self> + use<> {
        spellings(path).into_iter().map(|path| Self {
            path,
            except: Vec::new(),
        })
    }

    /// Protects the real path `path`, but for those of `roots` that lie in it.
    pub(super) fn around(path: &Path, roots: &[PathBuf]) -> Self {
        let inside = roots.iter().filter(|root| root.starts_with(path));
        Self {
            path: path.to_owned(),
            except: inside.cloned().collect(),
        }
    }

    /// Paddock's own files. A root inside one of the directories that it makes for agents stays usable.
    pub(super) fn own(dirs: &Dirs, roots: &[Root]) -> Vec<Self> {
        let for_agents = [dirs.workspaces(), dirs.playgrounds(), dirs.temporary()]
            .map(|parent| store::real_path(&parent));
        let is_for_agents = |root: &&Root| {
            for_agents
                .iter()
                .any(|parent| root.path.starts_with(parent) && root.path != *parent)
        };
        let except: Vec<PathBuf> = roots
            .iter()
            .filter(is_for_agents)
            .map(|root| root.path.clone())
            .collect();
        // The single files are named too, since dotfile managers link them from elsewhere.
        let files = [
            dirs.workspaces_file.clone(),
            dirs.config.join("plugins.toml"),
            dirs.compiled(),
        ];
        let linked = fs::read_dir(dirs.linked_plugins())
            .into_iter()
            .flatten()
            .flatten()
            .map(|marker| marker.path());
        let directories = dirs.own().into_iter().flat_map(spellings);
        directories
            .map(|path| Self {
                path,
                except: except.clone(),
            })
            .chain(
                files
                    .into_iter()
                    .chain(linked)
                    .flat_map(|file| Self::of(&file)),
            )
            .collect()
    }

    /// The git directory of the repository at `root`, if its `.git` is a link or a file that points
    /// to one under another name.
    pub(super) fn git_directory(root: &Path) -> Option<Self> {
        let dot_git = root.join(".git");
        let target = fs::read_link(&dot_git).ok().or_else(|| {
            let pointer = store::read(&dot_git, 8 << 10, Reason::IO_FAILED).ok()??;
            Some(
                str::from_utf8(&pointer)
                    .ok()?
                    .strip_prefix("gitdir: ")?
                    .trim_end()
                    .into(),
            )
        })?;
        Some(Self {
            path: store::real_path(&root.join(target)),
            except: Vec::new(),
        })
    }

    fn covers(&self, path: &Path) -> bool {
        lies_in(path, &self.path) && !self.except.iter().any(|root| path.starts_with(root))
    }
}

/// `scope.hide` takes patterns, so people write them in `scope.protect` too, where they match nothing.
pub(super) fn warn_of_patterns(listed: &[PathBuf], place_of: impl Fn(&Path) -> PathBuf) {
    for path in listed {
        let looks_like_pattern = path.to_string_lossy().contains(['*', '?', '[', '{']);
        if looks_like_pattern && !place_of(path).exists() {
            log::warn!(
                "`scope.protect` takes paths and no patterns, so {path:?} protects nothing; name each file or its directory, or use `scope.hide`"
            );
        }
    }
}

/// The usual places of the user's and the system's credentials, in each of their spellings.
pub fn credential_stores(dirs: &Dirs) -> Vec<PathBuf> {
    let homes = spellings(&dirs.home);
    let mut stores = Vec::new();
    for name in CREDENTIAL_STORES.iter().map(Path::new) {
        // Few are behind a link, and this is asked before each command.
        let mut way = name.ancestors().filter(|part| *part != "");
        if way.any(|part| dirs.home.join(part).is_symlink()) {
            stores.extend(spellings(&dirs.home.join(name)));
        } else {
            stores.extend(homes.iter().map(|home| home.join(name)));
        }
    }
    // A coding agent keeps its login in its home.
    let agents = fs::read_dir(store::real_path(&dirs.data.join("agents")))
        .into_iter()
        .flatten()
        .flatten();
    stores.extend(agents.map(|agent| agent.path().join("home")));
    // So does one in the trash.
    stores.push(store::real_path(&dirs.data.join("trash")));
    // A plugin's state is private to it, and may well hold a session's token.
    stores.push(store::real_path(&dirs.plugin_state()));
    stores.extend(
        SYSTEM_SECRETS
            .iter()
            .flat_map(|store| spellings(Path::new(store))),
    );
    stores
}

/// Whether `directory` has a credential store in it, or lies in one. No message advises granting it.
pub fn can_hold_credentials(directory: &Path, dirs: &Dirs) -> bool {
    let overlaps = |store: &PathBuf| store.starts_with(directory) || directory.starts_with(store);
    credential_stores(dirs).iter().any(overlaps)
}

pub(super) fn spellings(path: &Path) -> Vec<PathBuf> {
    let written = collapse(path);
    let real = store::real_path(path);
    if written == real {
        return vec![real];
    }
    // With a symlink on the way, every stage of following it is a spelling of its own.
    let stage = |ancestor: &Path| {
        Some(
            store::real_path(ancestor)
                .join(written.strip_prefix(ancestor).ok()?)
                .components()
                .collect(),
        )
    };
    let mut all: Vec<PathBuf> = written.ancestors().filter_map(stage).collect();
    all.dedup();
    all
}

/// Whether git would take `name` for `.git`, on any file system.
pub(crate) fn is_git(name: &OsStr) -> bool {
    let is_ignorable = |c: &char| matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    name.to_str().is_some_and(|name| {
        name.chars()
            .filter(|c| !is_ignorable(c))
            .map(|c| c.to_ascii_lowercase())
            .eq(".git".chars())
    })
}

impl Scope {
    /// The directory of `path`, if a message may advise granting that.
    pub(super) fn directory_to_grant<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        let dirs = self.rules().dirs.as_ref();
        path.parent()
            .filter(|parent| dirs.is_none_or(|dirs| !can_hold_credentials(parent, dirs)))
    }

    pub(super) fn is_writable(&self, path: &Path) -> bool {
        let rules = self
            .rules()
            .access
            .iter()
            .filter(|rule| path.starts_with(&rule.path));
        rules
            .max_by_key(|rule| (rule.path.as_os_str().len(), rule.writable))
            .is_some_and(|rule| rule.writable)
    }

    pub(crate) fn check_write(&self, path: &Path) -> Result<()> {
        self.check_fixed_rules(path)?;
        match self.find_trusted(|place| place.covers(path)) {
            Some(place) if place.is_dir() => Err(protected(format!(
                "your git runs the hooks in {0} outside the sandbox; to change them anyway, add --write {0}",
                place.display()
            ))),
            Some(place) => Err(protected(format!(
                "your git runs or obeys {} outside the sandbox; change it yourself, or in an agent",
                place.display()
            ))),
            None => Ok(()),
        }
    }

    /// All of [`Self::check_write`] that does not depend on git's settings.
    pub(super) fn check_fixed_rules(&self, path: &Path) -> Result<()> {
        if !self.is_writable(path) {
            let advice = self.directory_to_grant(path).map(|directory| {
                format!(
                    "; writing needs a grant such as --write {}",
                    directory.display()
                )
            });
            return Err(Reason::READ_ONLY.error(format!(
                "it is read-only in this workspace{}",
                advice.unwrap_or_default()
            )));
        }
        if path.iter().any(is_git) {
            return Err(protected("git's own data is protected; change it with git"));
        }
        match self
            .rules()
            .protected
            .iter()
            .find(|protection| protection.covers(path))
        {
            Some(protection) => Err(protected(format!(
                "{} is protected",
                protection.path.display()
            ))),
            None => Ok(()),
        }
    }

    /// For putting something at `path` or taking it away, which also decides what lies below it.
    pub(crate) fn check_write_below(&self, path: &Path) -> Result<()> {
        self.check_write(path)?;
        let rules = self.rules();
        let fixed = rules
            .protected
            .iter()
            .map(|protection| &protection.path)
            .chain(&rules.hidden);
        let held = fixed
            .into_iter()
            .find(|inner| lies_in(inner, path))
            .cloned();
        if let Some(inner) = held.or_else(|| self.find_trusted(|place| lies_in(&place.path, path)))
        {
            return Err(protected(format!(
                "it holds the place of {}, which is protected",
                inner.display()
            )));
        }
        if let Some(rule) = rules.access.iter().find(|rule| {
            !rule.writable && rule.path.starts_with(path) && !self.is_writable(&rule.path)
        }) {
            return Err(Reason::READ_ONLY.error(format!(
                "it holds {}, which is read-only",
                rule.path.display()
            )));
        }
        match self
            .mounts
            .iter()
            .find(|mount| mount.path.starts_with(path))
        {
            Some(mount) => Err(protected(format!(
                "{} is a root of the workspace",
                mount.path.display()
            ))),
            None => Ok(()),
        }
    }
}

fn protected(message: impl Into<String>) -> Error {
    Reason::PATH_PROTECTED.error(message)
}
