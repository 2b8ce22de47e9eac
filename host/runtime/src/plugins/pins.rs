//! `plugins.toml`: the record of consent.

use std::{collections::BTreeSet, fs::File, path::PathBuf};

use paddock_common::{Config, Digest, Limits, Reason, Result, TomlFile, store};
use paddock_package::Manifest;
use serde::{Deserialize, Serialize};

use super::{Origin, link::Link};

/// Version 2 added a pin's origin, and to its manifest the network, keys and state.
const VERSION: i64 = 2;
const HEADER: &str = "# Written by `paddock plugin`. Settings for plugins go in config.toml.\n";

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Pins {
    version: i64,
    pub(super) disabled: BTreeSet<String>,
    /// In the order of installation, which decides who keeps a name that two tools have.
    pub(super) installed: Vec<Pin>,
}

/// The manifest is repeated here, so that choosing whom to ask opens no plugin.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pin {
    pub(super) digest: Digest,
    pub(super) link: Option<Link>,
    pub(super) manifest: Manifest,
    pub(super) origin: Option<Origin>,
}

impl Pins {
    pub(super) fn read(config: &Config) -> Result<Self> {
        let file = TomlFile::read_or_empty(path(config), &Limits::default())?;
        file.check_version(VERSION)?;
        file.get(&[])
    }

    /// Keeps other processes from changing the pins, or the files that they name.
    pub(super) fn lock(config: &Config) -> Result<File> {
        store::lock(&config.dirs().config)
    }

    /// Needs [`Self::lock`], from before the pins were read.
    pub(super) fn write(mut self, config: &Config) -> Result<()> {
        self.version = VERSION;
        let text =
            toml::to_string(&self).map_err(|error| Reason::IO_FAILED.error(error.to_string()))?;
        store::write(&path(config), [HEADER, &text].concat().as_bytes())
    }

    pub(super) fn take(&mut self, name: &str) -> Option<Pin> {
        self.installed
            .extract_if(.., |pin| pin.manifest.name == name)
            .next()
    }
}

fn path(config: &Config) -> PathBuf {
    config.dirs().config.join("plugins.toml")
}
