//! The `[agents]` table of the settings: the most that any plan may ask for.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use paddock_common::{Config, Reason, Result, store};
use paddock_fs::ScopeBuilder;
use paddock_net::Publish;
use paddock_runtime::Plan;
use serde::Deserialize;

use super::{Mode, check_plan};
use crate::{
    Right,
    settings::{Ports, SandboxSettings},
};

const USUAL_MAX: usize = 256;
/// A later date could not be written down.
const LONGEST_KEPT: Duration = Duration::from_hours(1000 * 365 * 24);

/// The most that any plan may ask for. It allows no host, port, key or directory until the user says so.
pub struct Ceiling {
    table: Table,
    /// The keys that another file than the user's bounds, each with that file.
    bounds_elsewhere: Vec<(&'static str, PathBuf)>,
    /// What its hosts and keys refer to.
    settings: Arc<SandboxSettings>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Table {
    modes: Option<Vec<Mode>>,
    network: Option<bool>,
    setup: Option<bool>,
    max: Option<usize>,
    allow_hosts: Vec<String>,
    publish: Vec<Ports>,
    keys: Vec<String>,
    read: Vec<PathBuf>,
    write: Vec<PathBuf>,
    /// See [`Ceiling::keep_removed`].
    keep_removed: Option<KeepRemoved>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct KeepRemoved(Duration);

impl TryFrom<String> for KeepRemoved {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let time = humantime::parse_duration(text.trim())
            .ok()
            .filter(|time| *time <= LONGEST_KEPT);
        time.map(Self)
            .ok_or("expected a span of time, such as \"3d\", or \"0s\" for no trash")
    }
}

impl Table {
    /// Its keys that no other file can loosen.
    fn bounds(&self) -> impl Iterator<Item = &'static str> + use<> {
        let keys = [
            (self.modes.is_some(), "modes"),
            (self.network == Some(false), "network"),
            (self.setup == Some(false), "setup"),
            (self.max.is_some(), "max"),
        ];
        keys.into_iter()
            .filter_map(|(is_set, key)| is_set.then_some(key))
    }

    /// Where two files say what is allowed, the stricter one counts. Their lists of grants are joined already.
    fn narrow_to(&mut self, other: Self) {
        self.network = self.network.into_iter().chain(other.network).min();
        self.setup = self.setup.into_iter().chain(other.setup).min();
        self.max = self.max.into_iter().chain(other.max).min();
        if let (Some(modes), Some(others)) = (&mut self.modes, other.modes) {
            modes.retain(|mode| others.contains(mode));
        }
    }
}

impl Ceiling {
    /// The ceiling of these settings.
    pub fn of(config: &Config) -> Result<Arc<Self>> {
        config.parsed(|| {
            let mut table: Table = config.file().get(&["agents"])?;
            let mut bounds_elsewhere = Vec::new();
            for file in config.file().layers() {
                let own: Table = file.get(&["agents"])?;
                if file.path() != config.file().path() {
                    bounds_elsewhere.extend(own.bounds().map(|key| (key, file.path().to_owned())));
                }
                table.narrow_to(own);
            }
            Ok(Self {
                table,
                bounds_elsewhere,
                settings: SandboxSettings::of(config)?,
            })
        })
    }

    /// How long a removed agent stays in the trash. A mistake in another setting keeps no agent from going.
    pub fn keep_removed(config: &Config) -> Result<Duration> {
        const KEY: &[&str] = &["agents", "keep_removed"];
        if !config.file().has(KEY) {
            return Ok(Duration::from_hours(3 * 24));
        }
        config.file().get(KEY).map(|KeepRemoved(time)| time)
    }

    /// The plan's mode, once every part of the plan has been found sound and allowed.
    pub fn check(&self, plan: &Plan) -> Result<Mode> {
        let mode = check_plan(plan)?;
        let has_mode = self
            .table
            .modes
            .as_ref()
            .is_none_or(|modes| modes.contains(&mode));
        self.require(
            "modes",
            has_mode,
            &format!("the mode {mode}"),
            "add it to `agents.modes`",
        )?;
        let allows_setup = plan.setup.is_empty() || self.table.setup == Some(true);
        self.require(
            "setup",
            allows_setup,
            "set-up commands",
            "set `agents.setup = true`",
        )?;
        self.hosts_and_ports(plan)?;
        self.directories(plan)?;
        self.check_network(plan.network)?;
        Ok(mode)
    }

    /// Fails if the whole network is wanted, and not allowed.
    pub fn check_network(&self, is_wanted: bool) -> Result<()> {
        let is_allowed = !is_wanted || self.table.network == Some(true);
        self.require(
            "network",
            is_allowed,
            "the network",
            "set `agents.network = true`",
        )
    }

    /// Fails if its own list of hosts is wrong.
    pub fn check_hosts(&self) -> Result<()> {
        self.hosts_and_ports(&Plan::default()).map(drop)
    }

    /// Fails unless there is room for one more than `agents`.
    pub fn check_room(&self, agents: usize) -> Result<()> {
        let max = self.table.max.unwrap_or(USUAL_MAX);
        self.require(
            "max",
            agents < max,
            &format!("more than {max} agents"),
            "remove some, or raise `agents.max`",
        )
    }

    /// Like [`require`], but the error also names another file that bounds `key`.
    fn require(&self, key: &str, is_allowed: bool, what: &str, way_out: &str) -> Result<()> {
        let elsewhere = self
            .bounds_elsewhere
            .iter()
            .find(|(bounded, _)| *bounded == key);
        require(is_allowed, what, way_out).map_err(|error| match elsewhere {
            Some((_, file)) => error.reason().clone().error(format!(
                "{error}, and see that setting in {}",
                file.display()
            )),
            None => error,
        })
    }

    /// The plan's hosts and ports, if those and its keys are allowed.
    pub(crate) fn hosts_and_ports(&self, plan: &Plan) -> Result<Vec<Right>> {
        let Self {
            table, settings, ..
        } = self;
        let allowed = settings.hosts(&table.allow_hosts).map_err(|error| {
            Reason::SETTINGS_INVALID.error(format!("`agents.allow_hosts`: {error}"))
        })?;
        let hosts = settings
            .hosts(&plan.allow_hosts)
            .map_err(|error| Reason::AGENT_OVER_CEILING.error(error.message()))?;
        let mut rights = Vec::new();
        for asked in hosts {
            let granted = asked.under(&allowed);
            require(
                granted.is_some(),
                &format!("the host {asked}"),
                "add it to `agents.allow_hosts`",
            )?;
            rights.extend(granted.map(Right::Host));
        }
        for asked in plan
            .publish
            .iter()
            .filter_map(|ports| ports.parse::<Publish>().ok())
        {
            let is_allowed = table
                .publish
                .iter()
                .any(|ports| ports.0.outer == asked.outer);
            require(
                is_allowed,
                &format!("the port {}", asked.outer),
                "add it to `agents.publish`",
            )?;
            rights.push(Right::Publish(asked));
        }
        for name in &plan.keys {
            require(
                table.keys.contains(name),
                &format!("the key {name}"),
                "add it to `agents.keys`",
            )?;
            require(
                settings.keys.contains_key(name),
                &format!("the key {name}, which has no host"),
                &format!("set `keys.{name}.host`"),
            )?;
        }
        Ok(rights)
    }

    /// Adds the plan's further directories to `scope`, if they are allowed.
    pub fn add_directories(&self, scope: ScopeBuilder, plan: &Plan) -> Result<ScopeBuilder> {
        let [mut read, mut write] = self.directories(plan)?;
        read.retain(|path| path.exists());
        write.retain(|path| path.exists());
        let scope = read.into_iter().fold(scope, ScopeBuilder::read);
        Ok(write.into_iter().fold(scope, ScopeBuilder::write))
    }

    /// The real path of each directory that the plan reads, and of each that it writes.
    fn directories(&self, plan: &Plan) -> Result<[Vec<PathBuf>; 2]> {
        let real = |path: &Path| store::real_path(&self.settings.dirs.expand(path));
        let allowed = |asked: &[String], ceiling: &[&PathBuf], key: &str| -> Result<Vec<PathBuf>> {
            let mut paths = Vec::new();
            for text in asked {
                let path = real(Path::new(text));
                let is_allowed = ceiling.iter().any(|top| path.starts_with(real(top)));
                require(
                    is_allowed,
                    &format!("the directory {text}"),
                    &format!("add it to `agents.{key}`"),
                )?;
                paths.push(path);
            }
            Ok(paths)
        };
        let readable: Vec<_> = self.table.read.iter().chain(&self.table.write).collect();
        let writable: Vec<_> = self.table.write.iter().collect();
        Ok([
            allowed(&plan.read, &readable, "read")?,
            allowed(&plan.write, &writable, "write")?,
        ])
    }
}

fn require(is_allowed: bool, what: &str, way_out: &str) -> Result<()> {
    if is_allowed {
        Ok(())
    } else {
        Err(Reason::AGENT_OVER_CEILING.error(format!(
            "your ceiling does not allow {what}; {way_out} in config.toml"
        )))
    }
}
