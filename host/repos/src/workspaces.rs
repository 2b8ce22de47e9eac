//! `workspaces.toml`, which Paddock shares with Open Sesame.

use std::{collections::BTreeMap, fs, path::PathBuf};

use paddock_common::{Config, IoContext, Reason, Result, TomlFile, store};
use rustix::fs::Access;
use serde::Deserialize;
use toml_edit::DocumentMut;

use crate::{Layout, Overrides, layout::DEFAULT_ROOT};

/// `workspace_auto` is Open Sesame's alone, and draws no warning.
const SETTINGS_KEYS: &[&str] = &[
    "root",
    "user",
    "default_ssh",
    "workspace_repo",
    "workspace_auto",
];

#[derive(Deserialize)]
pub(crate) struct Settings {
    pub(crate) root: Option<PathBuf>,
    pub(crate) user: Option<String>,
    pub(crate) default_ssh: Option<bool>,
    pub(crate) workspace_repo: Option<String>,
}

pub(crate) struct Workspaces {
    pub(crate) file: TomlFile,
    pub(crate) settings: Settings,
    /// From a path, as it is written, to a profile.
    pub(crate) links: BTreeMap<String, String>,
}

impl Workspaces {
    /// An unknown key is only a warning here, since a newer Open Sesame may know it.
    pub(crate) fn read(config: &Config) -> Result<Self> {
        let file = TomlFile::read_or_empty(&config.dirs().workspaces_file, config.limits())?;
        for unknown in [
            file.unknown_keys(&[], &["settings", "links"]),
            file.unknown_keys(&["settings"], SETTINGS_KEYS),
        ]
        .concat()
        {
            log::warn!("{unknown}");
        }
        Ok(Self {
            settings: file.get(&["settings"])?,
            links: file.get(&["links"])?,
            file,
        })
    }

    /// Changes the file under a lock. Comments, order and line endings stay.
    pub(crate) fn edit<T>(
        config: &Config,
        change: impl FnOnce(&Self, &mut DocumentMut) -> Result<T>,
    ) -> Result<T> {
        let path = &config.dirs().workspaces_file;
        let _lock = store::lock(path.parent().unwrap_or(path))?;
        let current = Self::read(config)?;
        let mut document = current
            .file
            .text()
            .parse()
            .map_err(|error| current.file.invalid(&[""; 0], error))?;
        let outcome = change(&current, &mut document)?;
        let mut text = document.to_string();
        if current.file.text().contains("\r\n") {
            text = text.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        store::write(path, text.as_bytes())?;
        Ok(outcome)
    }
}

/// Sets `key`, and keeps the comments around a value that is already there.
pub(crate) fn set(document: &mut DocumentMut, table: &str, key: &str, text: &str) {
    let slot = &mut document.entry(table).or_insert_with(toml_edit::table)[key];
    let mut value = toml_edit::Value::from(text);
    if let Some(old) = slot.as_value() {
        *value.decor_mut() = old.decor().clone();
    }
    *slot = value.into();
}

/// Records the root and the user in `workspaces.toml`, and makes their directory.
///
/// What is already set stays, unless `overrides` changes it. With no root chosen anywhere, it takes
/// `/workspace` if that is there and writable, and otherwise `~/workspace`.
pub fn init(config: &Config, overrides: &Overrides) -> Result<Layout> {
    Workspaces::edit(config, |current, document| {
        let mut overrides = overrides.clone();
        let is_chosen = overrides.root.is_some() || current.settings.root.is_some();
        if !is_chosen
            && overrides.environment_root.is_none()
            && rustix::fs::access(DEFAULT_ROOT, Access::WRITE_OK).is_err()
        {
            overrides.root = Some(config.dirs().home.join("workspace"));
        }
        let layout = Layout::new(config.dirs(), current, &overrides)?;
        fs::create_dir_all(layout.base())
            .cannot("create", layout.base())
            .map_err(|error| {
                Reason::ROOT_UNWRITABLE.error(format!(
                    "{error}; choose another place with `paddock init --root DIR`"
                ))
            })?;
        if overrides.root.is_some() || !is_chosen {
            set(
                document,
                "settings",
                "root",
                &layout.root().to_string_lossy(),
            );
        }
        if overrides.user.is_some() || current.settings.user.is_none() {
            set(document, "settings", "user", layout.user().unwrap_or(""));
        }
        Ok(layout)
    })
}

/// The root of the user's ghq tree, for [`init`] to be offered if no root has been chosen anywhere.
pub fn root_to_offer(config: &Config, overrides: &Overrides) -> Result<Option<PathBuf>> {
    let is_chosen = overrides.root.is_some()
        || overrides.environment_root.is_some()
        || Workspaces::read(config)?.settings.root.is_some();
    if is_chosen {
        return Ok(None);
    }
    // `init` works without git, and then there is nothing to offer.
    let root = paddock_git::ghq_root().unwrap_or_default();
    Ok(root.filter(|root| root.is_absolute()))
}
