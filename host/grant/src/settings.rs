//! The tables `[sandbox]` and `[keys]` of the settings.

use std::{collections::BTreeMap, num::NonZeroU32, path::PathBuf, sync::Arc, time::Duration};

use paddock_common::{Config, Dirs, Reason, Result, TomlFile, text};
use paddock_net::{HostGrant, KeyBinding, Publish};
use serde::{Deserialize, de::IgnoredAny};

use crate::{Asker, Right, parse_memory, parse_timeout};

/// What the settings give every command.
pub(crate) struct SandboxSettings {
    /// The table of each file, the user's first.
    pub(crate) layers: Vec<(Asker, Table)>,
    host_groups: BTreeMap<String, Vec<HostGrant>>,
    /// By the name of each key's variable.
    pub(crate) keys: Arc<BTreeMap<String, KeyBinding>>,
    pub(crate) dirs: Dirs,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Table {
    pub(crate) allow_hosts: Vec<String>,
    /// They are read from all files together.
    #[serde(rename = "host_groups")]
    _host_groups: IgnoredAny,
    pub(crate) publish: Vec<Ports>,
    pub(crate) keys: Vec<String>,
    overlay: Vec<PathBuf>,
    memory: Option<Size>,
    max_processes: Option<NonZeroU32>,
    timeout: Option<Span>,
    temp_size: Option<Size>,
    pub(crate) seccomp: Option<bool>,
}

#[derive(Deserialize)]
#[serde(try_from = "NumberOrText")]
pub(crate) struct Ports(pub(crate) Publish);

#[derive(Deserialize)]
#[serde(try_from = "NumberOrText")]
struct Size(u64);

#[derive(Deserialize)]
#[serde(try_from = "NumberOrText")]
struct Span(Duration);

/// People write `3000` and `"3000"` alike.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number or a string")]
enum NumberOrText {
    Number(u64),
    Text(String),
}

impl SandboxSettings {
    pub(crate) fn of(config: &Config) -> Result<Arc<Self>> {
        config.parsed(|| Self::parse(config))
    }

    fn parse(config: &Config) -> Result<Self> {
        let dirs = config.dirs();
        let mut settings = Self {
            layers: Vec::new(),
            host_groups: config.file().get(&["sandbox", "host_groups"])?,
            keys: KeyBinding::all(config)?,
            dirs: dirs.clone(),
        };
        for file in config.file().layers() {
            let table: Table = file.get(&["sandbox"])?;
            settings
                .hosts(&table.allow_hosts)
                .map_err(|error| file.invalid(&["sandbox", "allow_hosts"], error))?;
            if !table
                .overlay
                .iter()
                .all(|path| dirs.expand(path).is_absolute())
            {
                return Err(file.invalid(
                    &["sandbox", "overlay"],
                    "expected paths that start with `/` or `~`",
                ));
            }
            settings.layers.push((Asker::of_file(file, config), table));
        }
        Ok(settings)
    }

    /// Each of `texts` is a grant, or `@` and the name of a group.
    pub(crate) fn hosts(&self, texts: &[String]) -> Result<Vec<HostGrant>> {
        let groups = &self.host_groups;
        let mut grants = Vec::new();
        for text in texts {
            let Some(name) = text.strip_prefix('@') else {
                grants.push(
                    text.parse().map_err(|why| {
                        Reason::USAGE.error(format!("cannot allow {text:?}: {why}"))
                    })?,
                );
                continue;
            };
            let group = groups.get(name).ok_or_else(|| {
                let hint = text::did_you_mean(name, groups.keys().map(String::as_str));
                Reason::USAGE.error(format!(
                    "`[sandbox.host_groups]` in config.toml has no group {name:?}{hint}"
                ))
            })?;
            grants.extend(group.iter().cloned());
        }
        Ok(grants)
    }
}

impl Table {
    /// The real paths of those that exist. Settings travel between machines.
    pub(crate) fn overlays(&self, dirs: &Dirs) -> Vec<PathBuf> {
        let real = self
            .overlay
            .iter()
            .filter_map(|path| dirs.expand(path).canonicalize().ok());
        real.filter(|path| path.is_dir()).collect()
    }

    pub(crate) fn limits(&self) -> impl Iterator<Item = Right> {
        let limits = [
            self.memory.as_ref().map(|size| Right::Memory(size.0)),
            self.max_processes
                .map(|count| Right::Processes(count.get())),
            self.timeout.as_ref().map(|span| Right::Timeout(span.0)),
            self.temp_size.as_ref().map(|size| Right::TempSize(size.0)),
        ];
        limits.into_iter().flatten()
    }
}

impl Asker {
    /// The user's own file goes by its name, and any other by its path.
    pub(crate) fn of_file(file: &TomlFile, config: &Config) -> Self {
        Self::Settings(if file.path() == config.file().path() {
            "config.toml".to_owned()
        } else {
            file.path().display().to_string()
        })
    }
}

impl NumberOrText {
    fn into_text(self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text,
        }
    }
}

impl TryFrom<NumberOrText> for Ports {
    type Error = String;

    fn try_from(value: NumberOrText) -> Result<Self, String> {
        value.into_text().parse().map(Self)
    }
}

impl TryFrom<NumberOrText> for Size {
    type Error = String;

    fn try_from(value: NumberOrText) -> Result<Self, String> {
        parse_memory(&value.into_text()).map(Self)
    }
}

impl TryFrom<NumberOrText> for Span {
    type Error = String;

    fn try_from(value: NumberOrText) -> Result<Self, String> {
        parse_timeout(&value.into_text()).map(Self)
    }
}
