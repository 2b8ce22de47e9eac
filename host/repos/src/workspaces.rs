//! `workspaces.toml`, which Paddock shares with Open Sesame.

use std::{fs, path::PathBuf};

use paddock_core::{Config, IoContext, Reason, Result, TomlFile, store};
use rustix::fs::Access;
use serde::Deserialize;
use toml_edit::{DocumentMut, Item, Table};

use crate::{Layout, Overrides, layout::DEFAULT_ROOT};

/// `workspace_auto` is Open Sesame's alone, and draws no warning.
const SETTINGS_KEYS: &[&str] = &["root", "user", "default_ssh", "workspace_repo", "workspace_auto"];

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
}

impl Workspaces {
    /// An unknown key is only a warning here, since a newer Open Sesame may know it.
    pub(crate) fn read(config: &Config) -> Result<Self> {
        let file = TomlFile::read_or_empty(&config.dirs().workspaces_file, config.limits())?;
        for unknown in
            [file.unknown_keys(&[], &["settings", "links"]), file.unknown_keys(&["settings"], SETTINGS_KEYS)]
                .concat()
        {
            log::warn!("{unknown}");
        }
        Ok(Self { settings: file.get(&["settings"])?, file })
    }

    /// Changes one table of the file under a lock. Comments, order and line endings stay.
    pub(crate) fn edit<T>(
        config: &Config,
        table: &str,
        change: impl FnOnce(&Self, &mut dyn toml_edit::TableLike) -> Result<T>,
    ) -> Result<T> {
        let path = &config.dirs().workspaces_file;
        let _lock = store::lock(path.parent().unwrap_or(path))?;
        let current = Self::read(config)?;
        let mut document: DocumentMut =
            current.file.text().parse().map_err(|error| current.file.invalid(&[""; 0], error))?;
        let entries = document.entry(table).or_insert(Item::Table(Table::new())).as_table_like_mut();
        let outcome =
            change(&current, entries.ok_or_else(|| current.file.invalid(&[table], "expected a table"))?)?;
        let mut text = document.to_string();
        if current.file.text().contains("\r\n") {
            text = text.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        store::write(path, text.as_bytes())?;
        Ok(outcome)
    }
}

/// Sets `key`, and keeps the comments around a value that is already there.
pub(crate) fn set(table: &mut dyn toml_edit::TableLike, key: &str, text: &str) {
    let mut value = toml_edit::Value::from(text);
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, value.into())),
    }
}

/// Records the root and the user in `workspaces.toml`, and makes their directory.
///
/// What is already set stays, unless `overrides` changes it. With no root chosen anywhere, it takes
/// `/workspace` if that is there and writable, and otherwise `~/workspace`.
pub fn init(config: &Config, overrides: &Overrides) -> Result<Layout> {
    Workspaces::edit(config, "settings", |current, settings| {
        let mut overrides = overrides.clone();
        let is_chosen = overrides.root.is_some() || current.settings.root.is_some();
        if !is_chosen
            && overrides.environment_root.is_none()
            && rustix::fs::access(DEFAULT_ROOT, Access::WRITE_OK).is_err()
        {
            overrides.root = Some(config.dirs().home.join("workspace"));
        }
        let layout = Layout::new(config.dirs(), current, &overrides)?;
        fs::create_dir_all(layout.base()).cannot("create", layout.base()).map_err(|error| {
            Reason::ROOT_UNWRITABLE
                .error(format!("{error}; choose another place with `paddock init --root DIR`"))
        })?;
        if overrides.root.is_some() || !is_chosen {
            set(settings, "root", &layout.root().to_string_lossy());
        }
        if overrides.user.is_some() || current.settings.user.is_none() {
            set(settings, "user", layout.user().unwrap_or(""));
        }
        Ok(layout)
    })
}
