use std::{
    any::Any,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use crate::{Dirs, Limits, Result, TomlFile};

/// The top-level keys of `config.toml`. Each table is read by the crate that it concerns.
const SECTIONS: &[&str] = &[
    "version",
    "agents",
    "keys",
    "limits",
    "plugins",
    "repos",
    "sandbox",
    "scope",
    "signatures",
];

/// The operator's set-up: Paddock's directories and its `config.toml`. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Config(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    dirs: Dirs,
    limits: Limits,
    file: TomlFile,
    /// What [`Config::parsed`] has made so far, one of each type.
    parsed: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

impl Config {
    /// Reads `config.toml` in `dirs`. Without the file, every setting has its default.
    pub fn load(dirs: Dirs) -> Result<Self> {
        crate::programs::use_records_of(&dirs);
        let file = TomlFile::read_or_empty(dirs.config.join("config.toml"), &Limits::default())?;
        file.check_version(1)?;
        if let Some(shared) = ["settings", "links"]
            .into_iter()
            .find(|key| file.has(&[key]))
        {
            return Err(file.invalid(
                &[shared],
                format_args!("this table belongs in {}", dirs.workspaces_file.display()),
            ));
        }
        if let Some(unknown) = file.unknown_keys(&[], SECTIONS).into_iter().next() {
            return Err(unknown);
        }
        let limits = file.get(&["limits"])?;
        Ok(Self(Arc::new(Inner {
            dirs,
            limits,
            file,
            parsed: Mutex::default(),
        })))
    }

    /// The same limits, with other directories and the settings of another file. It is for trying a
    /// plugin out apart from the user's own set-up.
    #[must_use]
    pub fn with_settings(&self, dirs: Dirs, file: TomlFile) -> Self {
        Self(Arc::new(Inner {
            dirs,
            limits: self.0.limits,
            file,
            parsed: Mutex::default(),
        }))
    }

    /// Where Paddock's files are.
    pub fn dirs(&self) -> &Dirs {
        &self.0.dirs
    }

    /// The limits in force.
    pub fn limits(&self) -> &Limits {
        &self.0.limits
    }

    /// The parsed `config.toml`.
    pub fn file(&self) -> &TomlFile {
        &self.0.file
    }

    /// The settings as a `T`. Only the first call for each type runs `parse`. This is plumbing.
    pub fn parsed<T: Any + Send + Sync>(
        &self,
        parse: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let all = || self.0.parsed.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().iter().find_map(|value| value.clone().downcast().ok());
        if let Some(known) = known {
            return Ok(known);
        }
        let value = Arc::new(parse()?);
        all().push(value.clone());
        Ok(value)
    }

    /// The file that lists the trusted signers of plugins. It need not exist.
    pub fn allowed_signers(&self) -> Result<PathBuf> {
        const KEY: &[&str] = &["signatures", "allowed_signers"];
        let path: PathBuf = if self.file().has(KEY) {
            self.file().get(KEY)?
        } else {
            "allowed_signers".into()
        };
        Ok(self.dirs().config.join(self.dirs().expand(path)))
    }
}
