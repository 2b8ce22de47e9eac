//! The data directory, which several servers may share.

use std::{
    fs::{self, File, Permissions},
    os::unix::fs::PermissionsExt,
    path::{self, Path, PathBuf},
};

use paddock_common::{Config, Dirs, Error, IoContext, Reason, Result, store, text};
use paddock_runtime::Runtime;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Isolation, Options, locks::Lock, sealing::Sealed};

const VERSION: u64 = 1;
const FORMAT_FILE: &str = "server.json";

pub(crate) struct DataDir {
    path: PathBuf,
    /// The operator's settings and plugins as they were at the start, laid out as in a home.
    pub(crate) plugins: PathBuf,
    _plugins_in_use: File,
}

/// `server.json`.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Format {
    version: u64,
    isolation: String,
    /// The id that it shares with its store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) id: Option<String>,
    /// An id that the store may or may not have taken yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) offered_id: Option<String>,
    /// Something that only the servers' secret opens.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) secret_check: Option<Sealed>,
}

impl DataDir {
    /// Also returns the tools that the plugins offer.
    pub(crate) fn open(options: &Options, config: &Config) -> Result<(Self, Vec<Value>)> {
        let path = require_private_place(&options.data)?;
        let _lock = store::lock(&path)?;
        check_format(&path.join(FORMAT_FILE), &options.isolation)?;
        // A tenant's own user has to get through to the plugins, and can open nothing else.
        let mode = if matches!(options.isolation, Isolation::Bubblewrap) {
            0o700
        } else {
            0o711
        };
        let all_plugins = path.join("plugins");
        for directory in [&path, &all_plugins] {
            store::create_private_dir(directory)?;
            set_mode(directory, mode)?;
        }
        for unused in fs::read_dir(&all_plugins)
            .cannot("read", &all_plugins)?
            .flatten()
        {
            if File::open(unused.path()).is_ok_and(|guard| guard.try_lock().is_ok()) {
                store::remove_tree(&unused.path())?;
            }
        }

        let plugins = all_plugins.join(store::random_hex(8)?);
        let in_use = store::lock(&plugins)?;
        let dirs = Dirs::under(&plugins);
        let lent = Runtime::new(config.clone()).copy_to(&dirs)?;
        let tools = lent.toolbox()?.tools().map(|tool| tool.to_json()).collect();
        store::create_private_dir(&dirs.temporary())?;
        make_readable(&plugins)?;
        Ok((
            Self {
                path,
                plugins,
                _plugins_in_use: in_use,
            },
            tools,
        ))
    }

    /// A host for its copy of the plugins, to which `~` is still the home of `operator`.
    pub(crate) fn runtime(&self, operator: &Config) -> Result<Runtime> {
        let mut dirs = Dirs::under(&self.plugins);
        dirs.home = operator.dirs().home.clone();
        Ok(Runtime::trusting_lent_cache(Config::load(dirs)?))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps other servers from changing its own files.
    pub(crate) fn lock(&self) -> Result<File> {
        store::lock(&self.path)
    }

    /// What has the locks of all workspaces in it.
    pub(crate) fn locks(&self) -> Lock {
        Lock::new(self.join("locks"))
    }

    pub(crate) fn format(&self) -> Result<Format> {
        let file = self.join(FORMAT_FILE);
        read_format(&file)?.ok_or_else(|| invalid(&file, "it has gone"))
    }

    pub(crate) fn set_format(&self, format: &Format) -> Result<()> {
        write_format(&self.join(FORMAT_FILE), format)
    }

    /// The path of one of its entries.
    pub(crate) fn join(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// The secret in the private file `name`, which is made at first use.
    pub(crate) fn secret(&self, name: &str) -> Result<String> {
        let _lock = self.lock()?;
        let file = self.join(name);
        if !file.exists() {
            store::write(&file, format!("{}\n", store::random_hex(32)?).as_bytes())?;
        }
        let bytes = store::read(&file, 4096, Reason::SETTINGS_TOO_LARGE)?.unwrap_or_default();
        let text = text::decode(&bytes).unwrap_or_default();
        match text.trim() {
            short if short.len() < 32 => Err(Reason::SETTINGS_INVALID.error(format!(
                "{} holds no secret of 32 characters or more; delete it to get a new one",
                file.display()
            ))),
            secret => Ok(secret.to_owned()),
        }
    }
}

/// The real place of `path`, unless that is one which every sandbox can read.
pub(crate) fn require_private_place(path: &Path) -> Result<PathBuf> {
    let real = store::real_path(&path::absolute(path).cannot("use", path)?);
    if paddock_sandbox::is_always_visible(&real) {
        return Err(Reason::SETTINGS_INVALID.error(format!(
            "{} is in a system directory, which every tenant can read; use a place such as /var/lib/paddock",
            real.display()
        )));
    }
    Ok(real)
}

fn check_format(file: &Path, isolation: &Isolation) -> Result<()> {
    let isolation = if matches!(isolation, Isolation::Bubblewrap) {
        "bubblewrap"
    } else {
        "linux-user"
    };
    match read_format(file)? {
        None => {
            let format = Format {
                version: VERSION,
                isolation: isolation.to_owned(),
                ..Format::default()
            };
            write_format(file, &format)
        }
        Some(found) if found.version > VERSION => Err(Reason::FORMAT_NEWER.error(format!(
            "{} was written by a newer paddock; upgrade paddock",
            file.display()
        ))),
        Some(found) if found.isolation != isolation => Err(invalid(
            file,
            format!(
                "its workspaces were made for --isolation {}",
                found.isolation
            ),
        )),
        Some(_) => Ok(()),
    }
}

fn read_format(file: &Path) -> Result<Option<Format>> {
    let Some(bytes) = store::read(file, 64 << 10, Reason::SETTINGS_TOO_LARGE)? else {
        return Ok(None);
    };
    let text = text::decode(&bytes).map_err(|why| invalid(file, why))?;
    serde_json::from_str(&text).map_err(|error| invalid(file, error))
}

fn write_format(file: &Path, format: &Format) -> Result<()> {
    store::write(
        file,
        format!("{:#}\n", serde_json::json!(format)).as_bytes(),
    )
}

fn invalid(file: &Path, why: impl std::fmt::Display) -> Error {
    Reason::SETTINGS_INVALID.error(format!("{}: {why}", file.display()))
}

fn make_readable(path: &Path) -> Result<()> {
    if !path.is_dir() {
        return set_mode(path, 0o644);
    }
    set_mode(path, 0o755)?;
    fs::read_dir(path)
        .cannot("read", path)?
        .flatten()
        .try_for_each(|entry| make_readable(&entry.path()))
}

pub(crate) fn set_mode(path: &Path, mode: u32) -> Result<()> {
    fs::set_permissions(path, Permissions::from_mode(mode)).cannot("set the mode of", path)
}
