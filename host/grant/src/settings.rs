//! The tables `[sandbox]` and `[keys]` of `config.toml`.

use std::{collections::BTreeMap, num::NonZeroU32, path::PathBuf, time::Duration};

use paddock_common::{Config, Dirs, Reason, Result, text};
use paddock_net::{HostGrant, Publish};
use paddock_sandbox::Limits;
use serde::Deserialize;

use super::{parse_memory, parse_timeout};

pub(crate) struct Settings {
    pub(super) sandbox: Table,
    /// By the name of each key's variable.
    pub(super) keys: BTreeMap<String, Binding>,
    pub(super) dirs: Dirs,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Table {
    pub(super) allow_hosts: Vec<String>,
    host_groups: BTreeMap<String, Vec<Host>>,
    pub(super) publish: Vec<Ports>,
    pub(super) keys: Vec<String>,
    overlay: Vec<PathBuf>,
    memory: Option<Size>,
    max_processes: Option<NonZeroU32>,
    timeout: Option<Span>,
    temp_size: Option<Size>,
    pub(super) seccomp: bool,
}

/// Where a key may go, and where it comes from.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Binding {
    pub(super) host: Host,
    /// Without it, the value is that of Paddock's own variable.
    pub(super) file: Option<PathBuf>,
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Host(pub(super) HostGrant);

#[derive(Deserialize)]
#[serde(try_from = "NumberOrText")]
pub(crate) struct Ports(pub(super) Publish);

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

impl Settings {
    pub(crate) fn read(config: &Config) -> Result<Self> {
        let file = config.file();
        let settings = Self {
            sandbox: file.get(&["sandbox"])?,
            keys: file.get(&["keys"])?,
            dirs: config.dirs().clone(),
        };
        settings
            .hosts(&settings.sandbox.allow_hosts)
            .map_err(|error| file.invalid(&["sandbox", "allow_hosts"], error))?;
        if !settings
            .sandbox
            .overlay
            .iter()
            .all(|path| settings.dirs.expand(path).is_absolute())
        {
            return Err(file.invalid(
                &["sandbox", "overlay"],
                "expected paths that start with `/` or `~`",
            ));
        }
        Ok(settings)
    }

    /// The real paths of those that exist. Settings travel between machines.
    pub(super) fn overlays(&self) -> Vec<PathBuf> {
        let real = self
            .sandbox
            .overlay
            .iter()
            .filter_map(|path| self.dirs.expand(path).canonicalize().ok());
        real.filter(|path| path.is_dir()).collect()
    }

    /// Each key of `[keys]`: its name, its host, and its file if it has one.
    pub(crate) fn bound_keys(
        &self,
    ) -> impl Iterator<Item = (&String, &HostGrant, Option<PathBuf>)> {
        self.keys.iter().map(|(name, binding)| {
            let file = binding.file.as_ref().map(|file| self.dirs.expand(file));
            (name, &binding.host.0, file)
        })
    }

    pub(super) fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.memory = self.sandbox.memory.as_ref().map(|size| size.0);
        limits.processes = self.sandbox.max_processes.map(NonZeroU32::get);
        limits.time = self.sandbox.timeout.as_ref().map(|span| span.0);
        limits.temp_size = self.sandbox.temp_size.as_ref().map(|size| size.0);
        limits
    }

    /// Each of `texts` is a grant, or `@` and the name of a group.
    pub(super) fn hosts(&self, texts: &[String]) -> Result<Vec<HostGrant>> {
        let groups = &self.sandbox.host_groups;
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
            grants.extend(group.iter().map(|host| host.0.clone()));
        }
        Ok(grants)
    }
}

impl Default for Table {
    fn default() -> Self {
        Self {
            allow_hosts: Vec::new(),
            host_groups: BTreeMap::new(),
            publish: Vec::new(),
            keys: Vec::new(),
            overlay: Vec::new(),
            memory: None,
            max_processes: None,
            timeout: None,
            temp_size: None,
            seccomp: true,
        }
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

impl TryFrom<String> for Host {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self)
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
