//! From the name that the user typed to a program's code.

use std::{
    fs::{self, Metadata},
    os::unix::fs::MetadataExt,
    path::{self, Path, PathBuf},
    time::UNIX_EPOCH,
};

use paddock_common::{Digest, Error, IoContext, Reason, Result, store};
use serde::{Deserialize, Serialize};
use wasmparser::Parser;

use super::Compiled;
use crate::{Kind, Manifest, Plugin, Runtime, plugins::check_program};

/// Some file systems keep times only this exactly. A younger file could change, and keep its time.
const SECONDS_TO_SETTLE: i64 = 2;

/// A WASI preview 1 module or a WASI 0.2 command, whose imports can all be served.
pub struct Executable {
    runtime: Runtime,
    plugin: Plugin,
    /// As the user typed it.
    name: PathBuf,
    checked: Checked,
    is_installed: bool,
}

/// What has to be known of a program to find its code in the cache.
#[derive(Serialize, Deserialize)]
struct Checked {
    digest: Digest,
    is_module: bool,
    size: usize,
}

impl Runtime {
    /// Finds and checks a program, and compiles nothing. As in a shell, a bare name is that of an
    /// installed program before it is that of a file.
    pub fn find_program(&self, name: &Path) -> Result<Executable> {
        let installed = self.installed_program(name)?;
        let is_installed = installed.is_some();
        let find = || match installed {
            Some(plugin) => {
                let checked = Checked::new(&plugin.bytes(self.config().limits())?)?;
                Ok((plugin, checked))
            }
            None => {
                let checked = self.check_file(name)?;
                let path = path::absolute(name).cannot("find", name)?;
                Ok((Plugin::of_program(&path, checked.digest.clone())?, checked))
            }
        };
        let (plugin, checked) = find().map_err(|error| cannot_run(name, error))?;
        Ok(Executable {
            runtime: self.clone(),
            plugin,
            name: name.to_owned(),
            checked,
            is_installed,
        })
    }

    fn installed_program(&self, name: &Path) -> Result<Option<Plugin>> {
        let Some(name) = name.to_str().filter(|name| Manifest::is_valid_name(name)) else {
            return Ok(None);
        };
        let mut tools = self.enabled(Kind::Tool)?;
        Ok(tools.find(|plugin| plugin.name() == name && !plugin.is_bundled()))
    }

    /// Reading and hashing a large program would be a third of a short run. So, as in git's index, a file
    /// is taken to be unchanged while its inode, its size and its time are.
    fn check_file(&self, path: &Path) -> Result<Checked> {
        let limit = self.config().limits().component();
        let check = || Checked::new(&read(path, limit)?);
        match fs::metadata(path) {
            Ok(found) if found.len() <= limit as u64 && has_settled(&found) => {
                let time = (found.ctime(), found.ctime_nsec());
                let version = (found.dev(), found.ino(), found.len(), time);
                let key = Digest::of(format!("{version:?}"));
                self.cache().for_programs().remember(&key, "", check)
            }
            _ => check(),
        }
    }
}

impl Executable {
    /// The size of its file, in bytes.
    pub fn size(&self) -> usize {
        self.checked.size
    }

    /// Takes its code from the cache, or else compiles it, which for a large program takes minutes.
    pub fn compile(self) -> Result<Compiled> {
        let cache = if self.is_installed {
            self.runtime.cache()
        } else {
            &self.runtime.cache().for_programs()
        };
        let loader = self.runtime.loader();
        let loaded = loader
            .load_program(&self.plugin, self.checked.is_module, cache)
            .map_err(|error| cannot_run(&self.name, error))?;
        Ok(Compiled {
            runtime: self.runtime,
            plugin: self.plugin,
            loaded,
        })
    }
}

impl Checked {
    fn new(file: &[u8]) -> Result<Self> {
        check_program(file)?;
        Ok(Self {
            digest: Digest::of(file),
            is_module: Parser::is_core_wasm(file),
            size: file.len(),
        })
    }
}

fn has_settled(file: &Metadata) -> bool {
    let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64;
    now.saturating_sub(file.ctime()) > SECONDS_TO_SETTLE
}

fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    match store::read(path, limit, Reason::PLUGIN_TOO_LARGE) {
        Ok(Some(bytes)) => Ok(bytes),
        Ok(None) => Err(Reason::PLUGIN_NOT_FOUND
            .error("there is no such file, and no enabled program of that name is installed")),
        Err(error) if *error.reason() == Reason::PLUGIN_TOO_LARGE => {
            let message = format!(
                "it is over {} MiB; `limits.component_mib` raises that",
                limit >> 20
            );
            Err(Reason::PLUGIN_TOO_LARGE.error(message))
        }
        Err(error) => Err(error),
    }
}

fn cannot_run(name: &Path, error: Error) -> Error {
    error.context(format_args!("cannot run {}", name.display()))
}
