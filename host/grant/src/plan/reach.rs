//! The hosts, ports, keys and limits that a plan asks for.

use std::time::Duration;

use paddock_common::{Reason, Result};
use paddock_net::{HostGrant, Publish};
use paddock_repos::check_variable;
use paddock_runtime::Plan;

use super::{Boundary, Settings, parse_memory, settings::Ports};
use crate::plan::require;

/// The part of `[agents]` that bounds them. It allows none until the user says so.
pub(crate) struct BoundaryCeiling {
    pub(crate) allow_hosts: Vec<String>,
    pub(crate) publish: Vec<Ports>,
    pub(crate) keys: Vec<String>,
}

/// Says what is wrong with these parts of `plan` under any ceiling.
pub(crate) fn check_soundness(plan: &Plan) -> Result<(), String> {
    for host in plan
        .allow_hosts
        .iter()
        .filter(|host| !host.starts_with('@'))
    {
        host.parse::<HostGrant>()
            .map_err(|why| format!("has the host {host:?}; {why}"))?;
    }
    for ports in &plan.publish {
        ports
            .parse::<Publish>()
            .map_err(|why| format!("publishes {ports:?}; {why}"))?;
    }
    if plan
        .keys
        .iter()
        .any(|name| name.contains(['@', '=']) || check_variable(name, "").is_err())
    {
        return Err("has a key that is more than a name; only the user's settings give a key its host and its file".to_owned());
    }
    if let Some(size) = &plan.memory {
        parse_memory(size).map_err(|why| format!("has the memory {size:?}; {why}"))?;
    }
    if plan.max_processes == Some(0) || plan.timeout == Some(0) {
        return Err("has a limit of 0".to_owned());
    }
    Ok(())
}

impl BoundaryCeiling {
    /// The plan's hosts and ports, if all that it asks for is allowed.
    pub(crate) fn check(
        &self,
        plan: &Plan,
        settings: &Settings,
    ) -> Result<(Vec<HostGrant>, Vec<Publish>)> {
        let ceiling = settings.hosts(&self.allow_hosts).map_err(|error| {
            Reason::SETTINGS_INVALID.error(format!("`agents.allow_hosts`: {error}"))
        })?;
        let mut hosts = Vec::new();
        for asked in settings
            .hosts(&plan.allow_hosts)
            .map_err(|error| Reason::AGENT_OVER_CEILING.error(error.message()))?
        {
            let granted = asked.under(&ceiling);
            require(
                granted.is_some(),
                &format!("the host {asked}"),
                "add it to `agents.allow_hosts`",
            )?;
            hosts.extend(granted);
        }
        let publish: Vec<Publish> = plan
            .publish
            .iter()
            .filter_map(|ports| ports.parse().ok())
            .collect();
        for Publish { outer, .. } in &publish {
            let is_allowed = self.publish.iter().any(|ports| ports.0.outer == *outer);
            require(
                is_allowed,
                &format!("the port {outer}"),
                "add it to `agents.publish`",
            )?;
        }
        for name in &plan.keys {
            require(
                self.keys.contains(name),
                &format!("the key {name}"),
                "add it to `agents.keys`",
            )?;
            require(
                settings.keys.contains_key(name),
                &format!("the key {name}, which has no host"),
                &format!("set `keys.{name}.host`"),
            )?;
        }
        Ok((hosts, publish))
    }
}

impl Boundary {
    pub(crate) fn grant_to_plan(
        &mut self,
        plan: &Plan,
        ceiling: &BoundaryCeiling,
        settings: &Settings,
    ) -> Result<()> {
        let (hosts, publish) = ceiling.check(plan, settings)?;
        self.policy.hosts.extend(hosts);
        self.policy.publish.extend(publish);
        plan.keys
            .iter()
            .try_for_each(|name| self.add_key(settings, name))
    }

    pub(crate) fn lower_limits_to(&mut self, plan: &Plan) {
        let limits = &mut self.limits;
        limits.memory = lower(
            limits.memory,
            plan.memory
                .as_ref()
                .and_then(|size| parse_memory(size).ok()),
        );
        limits.processes = lower(limits.processes, plan.max_processes);
        limits.time = lower(limits.time, plan.timeout.map(Duration::from_secs));
    }
}

fn lower<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    one.into_iter().chain(other).min()
}
