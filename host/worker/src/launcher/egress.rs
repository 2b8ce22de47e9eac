//! The proxy of a tenant's process. It runs in the launcher, and so outside the sandbox.

use std::{
    collections::BTreeSet,
    io::{self, Write},
    sync::{Mutex, PoisonError},
};

use paddock_common::{Error, Reason, Result};
use paddock_net::{HostPattern, Network, Policy, Proxy, Refusal, Running};
use paddock_sandbox::{Rule, Spec, Starting};
use serde::{Deserialize, Serialize};

/// A program that tries for ever must not fill its log.
const MOST_REPORTED: usize = 16;

/// What a process may reach through a proxy.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Egress {
    /// The operator's hosts for repositories, on any port.
    pub repository_hosts: Vec<HostPattern>,
    /// Further hosts, each as `HOST[:PORT]`.
    pub hosts: Vec<String>,
}

impl Egress {
    /// How each line starts in which the launcher reports a refusal on stderr.
    pub const REFUSED: &str = "paddock: refused: ";

    /// Leads the programs of `spec` to a proxy. `None` if they need none.
    pub(super) fn prepare(&self, spec: &mut Spec) -> Result<Option<Proxy>> {
        let hosts = self.hosts.iter().map(|host| host.parse());
        let policy = Policy {
            hosts: hosts.collect::<Result<_, String>>().map_err(failed)?,
            ..Policy::default()
        };
        if policy.is_empty() && self.repository_hosts.is_empty() {
            return Ok(None);
        }
        let proxy = Proxy::new(policy).map_err(failed)?;
        let proxy = match self.repository_hosts.is_empty() {
            true => proxy.advising("--provider-host"),
            false => proxy.with_any_port_of(self.repository_hosts.clone()),
        };
        for (name, value) in proxy.variables(Spec::OWN_FILES, "ssh -F /dev/null") {
            spec.set_env(name, value);
        }
        for (path, content) in proxy.files(Spec::OWN_FILES) {
            spec.set_rule(path, Rule::File(content));
        }
        if !self.repository_hosts.is_empty() {
            // Nothing listens on git's own loopback, so there too it means the server's machine.
            spec.env
                .retain(|name, _| !name.eq_ignore_ascii_case("no_proxy"));
        }
        spec.network = Network::Proxied;
        Ok(Some(proxy))
    }

    /// `None` if the sandbox has failed, which its process will report.
    pub(super) fn start(self, proxy: Proxy, sandbox: &Starting) -> Result<Option<Running>> {
        let reported = Mutex::new(BTreeSet::new());
        let report = move |refusal: Refusal| {
            let line = format!("{}{}\n", Self::REFUSED, self.explain(refusal));
            let mut reported = reported.lock().unwrap_or_else(PoisonError::into_inner);
            if reported.len() < MOST_REPORTED && reported.insert(line.clone()) {
                let _ = io::stderr().write_all(line.as_bytes());
            }
        };
        let running = sandbox.network()?.map(|inside| proxy.start(inside, report));
        running.transpose().map_err(failed)
    }

    fn explain(&self, refusal: Refusal) -> String {
        if self.repository_hosts.is_empty() || !refusal.needs_grant {
            return refusal.message;
        }
        let host = refusal.target.host();
        let is_listed = |hosts: &HostPattern| hosts.fit(host).is_some();
        let why = if self.repository_hosts.iter().any(is_listed) {
            "has a loopback or private address"
        } else {
            "is not among this server's hosts"
        };
        format!("{host} {why}; the operator can allow it with --allow-host")
    }
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Reason::ISOLATION_FAILED.error(format!("cannot start the proxy: {cause}"))
}
