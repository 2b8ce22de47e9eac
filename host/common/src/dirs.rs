use std::{
    env,
    path::{Path, PathBuf},
};

use crate::{Digest, Reason, Result};

const MACHINE_FILE: &str = "/etc/paddock/config.toml";

/// Where Paddock keeps its own files. None of these directories has to exist.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dirs {
    /// The user's home, which `~` stands for.
    pub home: PathBuf,
    /// Settings and plugin pins.
    pub config: PathBuf,
    /// Installed plugins, and agents' workspaces and records.
    pub data: PathBuf,
    /// The audit log.
    pub state: PathBuf,
    /// Compiled code and temporary directories.
    pub cache: PathBuf,
    /// The `workspaces.toml` that Paddock shares with Open Sesame.
    pub workspaces_file: PathBuf,
    /// The settings that lie beneath those of every user.
    pub machine_file: PathBuf,
}

impl Dirs {
    /// Follows the XDG base directory variables.
    pub fn from_env() -> Result<Self> {
        let home = env::home_dir()
            .filter(|home| home.is_absolute())
            .ok_or_else(|| {
                Reason::SETTINGS_INVALID
                    .error("cannot find your home directory; set HOME to an absolute path")
            })?;
        // The XDG specification has relative values ignored.
        let mut dirs = Self::new(home, |name| {
            env::var_os(name)
                .map(PathBuf::from)
                .filter(|dir| dir.is_absolute())
        });
        dirs.machine_file = MACHINE_FILE.into();
        Ok(dirs)
    }

    /// The default places under the absolute path `home`, whatever the environment says. Even the
    /// machine's settings are looked for there.
    pub fn under(home: impl Into<PathBuf>) -> Self {
        Self::new(home.into(), |_| None)
    }

    fn new(home: PathBuf, variable: impl Fn(&str) -> Option<PathBuf>) -> Self {
        let base = |name, default| variable(name).unwrap_or_else(|| home.join(default));
        let config = base("XDG_CONFIG_HOME", ".config");
        Self {
            workspaces_file: config.join("pds/workspaces.toml"),
            machine_file: config.join("paddock/machine.toml"),
            config: config.join("paddock"),
            data: base("XDG_DATA_HOME", ".local/share").join("paddock"),
            state: base("XDG_STATE_HOME", ".local/state").join("paddock"),
            cache: base("XDG_CACHE_HOME", ".cache").join("paddock"),
            home,
        }
    }

    /// Where compiled plugins are kept.
    pub fn compiled(&self) -> PathBuf {
        self.cache.join("compiled")
    }

    /// Holds a symlink to each file that an installed plugin follows.
    pub fn linked_plugins(&self) -> PathBuf {
        self.data.join("linked-plugins")
    }

    /// Where the plugin called `plugin` keeps its state for the project at the real path `project`.
    pub fn plugin_state_for(&self, plugin: impl AsRef<Path>, project: &Path) -> PathBuf {
        let name = Digest::of(project.as_os_str().as_encoded_bytes());
        self.plugin_state().join(plugin).join(name.hex())
    }

    /// Where plugins keep their state, each under its name.
    pub fn plugin_state(&self) -> PathBuf {
        self.data.join("plugin-state")
    }

    /// Where temporary directories are made.
    pub fn temporary(&self) -> PathBuf {
        self.cache.join("tmp")
    }

    /// The directories whose content decides what Paddock does.
    pub fn own(&self) -> [&Path; 5] {
        [
            &self.config,
            &self.data,
            &self.state,
            &self.cache,
            self.workspaces_file.parent().unwrap_or(&self.config),
        ]
    }

    /// Where agents' workspaces go, unless the caller chooses another place.
    pub fn workspaces(&self) -> PathBuf {
        self.data.join("workspaces")
    }

    /// Where agents keep what they see as `/tmp`.
    pub fn playgrounds(&self) -> PathBuf {
        self.data.join("playgrounds")
    }

    /// Lists the directories that confined commands and tools have been able to write.
    pub fn writable_roots(&self) -> PathBuf {
        self.state.join("writable-roots")
    }

    /// Replaces a leading `~` component with the home directory.
    pub fn expand(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        match path.strip_prefix("~") {
            Ok(rest) => self.home.components().chain(rest.components()).collect(),
            Err(_) => path.to_owned(),
        }
    }
}
