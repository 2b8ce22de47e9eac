//! One command's proxy, and what it has refused.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex, PoisonError},
};

use paddock_common::{Reason, Result};
use paddock_fs::AuditLog;
use paddock_net::{Network, Policy, Proxy, Refusal, Running};
use paddock_sandbox::{Rule, Spec, Starting};
use serde_json::{Value, json};

/// A program that tries for ever must not fill the disk with events, or the screen with hosts.
const MOST_EVENTS: usize = 1000;
const MOST_LISTED: usize = 20;

/// In a sandbox, root's files seem to be nobody's, and ssh would refuse the system's settings for that.
const USUAL_SSH: &str = "ssh -F /dev/null";

pub(crate) struct PreparedProxy {
    proxy: Proxy,
    refusals: Refusals,
    log: AuditLog,
    /// What each event says of the command.
    command: Value,
}

/// What a command has been refused so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Refusals(Arc<Mutex<Tally>>);

#[derive(Debug, Default)]
struct Tally {
    count: usize,
    /// The grants that were missing.
    hosts: BTreeSet<String>,
    /// Why other requests were refused.
    others: BTreeSet<String>,
    has_more: bool,
}

/// Dropping this ends the proxy, and lists the refusals.
#[derive(Debug)]
pub(crate) struct RunningProxy {
    running: Option<Running>,
    refusals: Refusals,
}

impl PreparedProxy {
    /// Leads the programs of `spec` to a proxy for `policy`. `None` if they need none.
    pub(crate) fn new(
        spec: &mut Spec,
        policy: &Policy,
        log: AuditLog,
        command: Value,
    ) -> Result<Option<Self>> {
        if spec.network == Network::Shared {
            let needs_own_network = !policy.keys.is_empty()
                || policy
                    .publish
                    .iter()
                    .any(|ports| ports.outer != ports.inner);
            return match needs_own_network {
                true => Err(Reason::USAGE.error("a key, or a port that is published under another number, does not go with the whole network; use --allow-host '*' in its place")),
                false => Ok(None),
            };
        }
        if policy.is_empty() {
            return Ok(None);
        }
        let proxy = Proxy::new(policy.clone())
            .map_err(|error| Reason::IO_FAILED.error(error.to_string()).caused_by(error))?;
        let ssh = spec
            .env
            .get("GIT_SSH_COMMAND")
            .map_or(USUAL_SSH.into(), |command| command.to_string_lossy())
            .into_owned();
        for (name, value) in proxy.variables(Spec::OWN_FILES, &ssh) {
            spec.set_env(name, value);
        }
        for (path, content) in proxy.files(Spec::OWN_FILES) {
            spec.set_rule(path, Rule::File(content));
        }
        spec.network = Network::Proxied;
        Ok(Some(Self {
            proxy,
            refusals: Refusals::default(),
            log,
            command,
        }))
    }

    pub(crate) fn refusals(&self) -> Refusals {
        self.refusals.clone()
    }

    pub(crate) fn start(self, sandbox: &Starting) -> Result<RunningProxy> {
        let Self {
            proxy,
            refusals,
            log,
            command,
        } = self;
        let tally = refusals.clone();
        let on_refusal = move |refusal: Refusal| {
            if tally.add(&refusal) <= MOST_EVENTS {
                let mut event = command.clone();
                event["host"] = json!(refusal.target.host());
                event["port"] = json!(refusal.target.port());
                event["message"] = json!(refusal.message);
                log.note("network_denied", event);
            }
        };
        let running = sandbox
            .network()?
            .map(|inside| proxy.start(inside, on_refusal))
            .transpose();
        let running = running.map_err(|error| {
            Reason::SANDBOX_UNAVAILABLE.error(format!("cannot start the command's proxy: {error}"))
        })?;
        Ok(RunningProxy { running, refusals })
    }
}

impl Refusals {
    /// Returns how many there have been.
    fn add(&self, refusal: &Refusal) -> usize {
        let tally = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (listed, entry) = match refusal.needs_grant {
            true => (&mut tally.hosts, refusal.target.as_grant()),
            false => (&mut tally.others, refusal.message.clone()),
        };
        if listed.len() < MOST_LISTED {
            listed.insert(entry);
        } else {
            tally.has_more |= !listed.contains(&entry);
        }
        tally.count += 1;
        tally.count
    }

    /// One sentence for the hosts, and one for each other kind of refusal.
    pub(crate) fn describe(&self) -> Vec<String> {
        let tally = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let hosts = Vec::from_iter(tally.hosts.iter().map(String::as_str)).join(", ");
        let more = if tally.has_more { " and more" } else { "" };
        let of_hosts = (!hosts.is_empty()).then(|| {
            format!("the command was refused {hosts}{more}; allow a host with --allow-host")
        });
        of_hosts
            .into_iter()
            .chain(
                tally
                    .others
                    .iter()
                    .map(|why| format!("a request was refused: {why}")),
            )
            .collect()
    }
}

impl Drop for RunningProxy {
    fn drop(&mut self) {
        self.running.take();
        for line in self.refusals.describe() {
            log::warn!("{line}");
        }
    }
}
