use std::{
    any::Any,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use crate::{Dirs, Limits, Required, Result, TomlFile, layers};

/// The operator's set-up: Paddock's directories and its settings. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Config(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    dirs: Dirs,
    limits: Limits,
    file: TomlFile,
    required: Required,
    /// What [`Config::parsed`] has made so far, one of each type.
    parsed: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

impl Config {
    /// Reads `config.toml` in `dirs`, the machine's settings, and the files that they include. Without any
    /// file, every setting has its default.
    pub fn load(dirs: Dirs) -> Result<Self> {
        crate::programs::use_records_of(&dirs);
        let layers = layers::read(&dirs)?;
        let mut limits = Limits::default();
        let mut required = Required::default();
        for layer in &layers {
            limits = limits.or_lower(layer.get(&["limits"])?);
            if layer.has(&["required"]) {
                required = Required::read(layer)?;
            }
        }
        Ok(Self(Arc::new(Inner {
            dirs,
            limits,
            file: TomlFile::stack(layers),
            required,
            parsed: Mutex::default(),
        })))
    }

    /// Writes the settings to `dirs`, with every file that they come from. This is plumbing.
    pub fn copy_to(&self, dirs: &Dirs) -> Result<()> {
        layers::copy(self.file().layers(), self.dirs(), dirs)
    }

    /// The same limits, with other directories and the settings of another file. It is for trying a
    /// plugin out apart from the user's own set-up.
    #[must_use]
    pub fn with_settings(&self, dirs: Dirs, file: TomlFile) -> Self {
        Self(Arc::new(Inner {
            dirs,
            limits: self.0.limits,
            required: self.0.required.clone(),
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

    /// What the machine's settings require.
    pub fn required(&self) -> &Required {
        &self.0.required
    }

    /// The settings of all files together, under the name of the user's `config.toml`.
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
        let Some(layer) = self.file().layers().iter().find(|layer| layer.has(KEY)) else {
            return Ok(self.dirs().config.join("allowed_signers"));
        };
        let path: PathBuf = layer.get(KEY)?;
        Ok(layer
            .path()
            .with_file_name("")
            .join(self.dirs().expand(path)))
    }
}
