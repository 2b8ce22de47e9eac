//! What a command may reach and use beside its files: hosts, ports, keys and limits.
//!
//! Three parties have a say, in this order. The user's settings hold for every command. A plan adds what
//! the ceiling allows, and can only lower a limit. The user's flags add anything, and replace a limit.

mod keys;
#[path = "plan/reach.rs"]
mod plan;
#[path = "../../exec/src/proxy.rs"]
mod proxy;
mod settings;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use paddock_common::{Config, Error, Reason, Result, text};
use paddock_net::Policy;
use paddock_runtime::Plan;
use paddock_sandbox::Limits;

use crate::{Agents, CommandOptions, Part, git::Confinement, plan::Ceiling};
pub use keys::key_files;
pub(crate) use plan::{BoundaryCeiling, check_soundness};
pub(crate) use proxy::{PreparedProxy, Refusals};
pub(crate) use settings::{Ports, Settings};

/// A command needs this much to start at all.
const LEAST_MEMORY: u64 = 4 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Boundary {
    pub(crate) policy: Policy,
    pub(crate) limits: Limits,
    pub(crate) filters_system_calls: bool,
    /// The real paths of keys' files, which no command may read.
    pub(crate) key_files: Vec<PathBuf>,
    /// The directories that the user wants as overlays, by their real paths.
    pub(crate) overlays: Vec<PathBuf>,
    /// Each part that has been granted, with who asked for it first.
    credits: Vec<Part>,
}

impl Default for Boundary {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            limits: Limits::default(),
            filters_system_calls: true,
            key_files: Vec::new(),
            overlays: Vec::new(),
            credits: Vec::new(),
        }
    }
}

impl Agents {
    /// What the user's settings and `plan` give a command.
    pub(crate) fn boundary(&self, plan: Option<&Plan>) -> Result<Boundary> {
        let ceiling = Ceiling::read(self.config())?;
        let mut boundary = Boundary::limited_by(&ceiling.settings);
        boundary.credit(Part::SETTINGS);
        plan.inspect(|plan| boundary.lower_limits_to(plan));
        boundary.credit(Part::PLAN);
        // A tenant gets the network that the server gives, and none of the operator's keys or ports.
        if self.confinement == Confinement::Already {
            return Ok(boundary);
        }
        if plan.is_none_or(|plan| !plan.deny_network) {
            boundary.grant_from(&ceiling.settings)?;
        }
        boundary.overlays = ceiling.settings.overlays();
        boundary.credit(Part::SETTINGS);
        if let Some(plan) = plan {
            boundary.grant_to_plan(plan, &ceiling.boundary, &ceiling.settings)?;
            boundary.credit(Part::PLAN);
        }
        Ok(boundary)
    }
}

impl Boundary {
    /// The limits of the user's settings, and nothing that they grant.
    fn limited_by(settings: &Settings) -> Self {
        Self {
            limits: settings.limits(),
            filters_system_calls: settings.sandbox.seccomp,
            key_files: settings.key_files(),
            ..Self::default()
        }
    }

    /// Adds what the user's settings grant every command.
    fn grant_from(&mut self, settings: &Settings) -> Result<()> {
        let in_settings = |error: Error| error.context("`[sandbox]` in config.toml");
        self.policy.hosts.extend(
            settings
                .hosts(&settings.sandbox.allow_hosts)
                .map_err(in_settings)?,
        );
        self.policy
            .publish
            .extend(settings.sandbox.publish.iter().map(|ports| ports.0));
        settings
            .sandbox
            .keys
            .iter()
            .try_for_each(|key| self.add_key(settings, key))
            .map_err(in_settings)
    }

    /// An overlay that is not in the current directory is looked for in `repository`.
    pub(crate) fn add_options(
        &mut self,
        config: &Config,
        options: &CommandOptions,
        repository: Option<&Path>,
    ) -> Result<()> {
        let settings = Settings::read(config)?;
        self.policy
            .hosts
            .extend(settings.hosts(&options.allow_hosts)?);
        for ports in &options.publish {
            let parsed = ports
                .parse()
                .map_err(|why| Reason::USAGE.error(format!("cannot publish {ports:?}: {why}")))?;
            self.policy.publish.push(parsed);
        }
        options
            .keys
            .iter()
            .try_for_each(|key| self.add_key(&settings, key))?;
        self.limits.memory = options.memory.or(self.limits.memory);
        self.limits.processes = options.max_processes.or(self.limits.processes);
        self.limits.time = options.timeout.or(self.limits.time);
        for given in &options.overlays {
            let here = config.dirs().expand(given);
            let places = [Some(here), repository.map(|top| top.join(given))];
            let real = places
                .iter()
                .flatten()
                .filter_map(|place| place.canonicalize().ok())
                .find(|real| real.is_dir());
            let missing = || {
                Reason::ROOT_INVALID.error(format!(
                    "cannot use {} as an overlay: it is not a directory that exists",
                    given.display()
                ))
            };
            self.overlays.push(real.ok_or_else(missing)?);
        }
        self.credit(Part::FLAGS);
        Ok(())
    }

    /// All that is granted or limited here, and who asked for it.
    pub(crate) fn parts(&self) -> Vec<Part> {
        let now = self.parts_asked_by("");
        let still_holds = |credited: &&Part| now.iter().any(|part| part.is_same_as(credited));
        self.credits.iter().filter(still_holds).cloned().collect()
    }

    /// Notes that `who` has asked for all that is new.
    fn credit(&mut self, who: &str) {
        for part in self.parts_asked_by(who) {
            if !self.credits.iter().any(|known| known.is_same_as(&part)) {
                self.credits.push(part);
            }
        }
    }

    fn parts_asked_by(&self, who: &str) -> Vec<Part> {
        let Self { policy, limits, .. } = self;
        let mut parts = Vec::new();
        parts.extend(
            self.overlays
                .iter()
                .map(|path| Part::new("overlay", path.display(), who)),
        );
        parts.extend(policy.hosts.iter().map(|host| Part::new("host", host, who)));
        parts.extend(policy.keys.iter().map(|key| Part::new("key", key, who)));
        parts.extend(
            policy
                .publish
                .iter()
                .map(|ports| Part::new("publish", format!("{}:{}", ports.outer, ports.inner), who)),
        );
        parts.extend(
            limits
                .memory
                .map(|bytes| Part::new("memory", text::size(bytes), who)),
        );
        parts.extend(
            limits
                .processes
                .map(|count| Part::new("processes", count, who)),
        );
        parts.extend(
            limits
                .time
                .map(|time| Part::new("timeout", humantime::format_duration(time), who)),
        );
        parts
    }
}

/// Reads a limit on memory, such as `512M`.
pub fn parse_memory(text: &str) -> Result<u64, String> {
    match text::parse_size(text)? {
        ..LEAST_MEMORY => Err(format!(
            "no command runs in less than {}; write a size such as 512M or 2G",
            text::size(LEAST_MEMORY)
        )),
        bytes => Ok(bytes),
    }
}

/// Reads a limit on time, such as `90s` or `1h 30m`. A bare number is seconds.
pub fn parse_timeout(text: &str) -> Result<Duration, String> {
    let time = text
        .trim()
        .parse()
        .map(Duration::from_secs)
        .or_else(|_| humantime::parse_duration(text.trim()));
    time.ok()
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "expected a span of time, such as 90s or 10m".to_owned())
}
