//! The only way out of a sandbox that has no network.
//!
//! Its listeners are sockets of the sandbox's own loopback, which this process serves. So there is no
//! helper program inside, no socket file, and nothing that another process on this machine could use.

mod client;
mod dial;
mod gateway;
mod http;
mod listen;
mod tls;
mod upstream;

use std::{
    collections::BTreeMap,
    io,
    net::{Ipv4Addr, TcpListener},
    os::fd::OwnedFd,
    sync::Arc,
};

use hyper::HeaderMap;
use hyper_util::client::proxy::matcher::Matcher;

use crate::{HostGrant, HostPattern, Key, Publish, Target, target::OWN_LOOPBACK};
pub use client::{Client, SendError};
pub use gateway::Gateway;
pub use listen::Running;
use tls::Tls;

/// Above the ports that Linux hands out by itself, and none that a well-known server takes.
const USUAL_PORT: u16 = 61080;

const PROXY_VARIABLES: [&str; 6] = [
    "ALL_PROXY",
    "HTTPS_PROXY",
    "HTTP_PROXY",
    "all_proxy",
    "http_proxy",
    "https_proxy",
];
/// Where programs look for the authorities that they trust. If npm's settings name a file, as a
/// company's often do, npm takes that in place of Node's.
const AUTHORITY_VARIABLES: [&str; 8] = [
    "CARGO_HTTP_CAINFO",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "NODE_EXTRA_CA_CERTS",
    "PIP_CERT",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_FILE",
    "npm_config_cafile",
];

/// What one command may reach, and who may reach it.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// The hosts that it may connect to.
    pub hosts: Vec<HostGrant>,
    /// The keys that it may use. Each allows its host too.
    pub keys: Vec<Key>,
    /// Its ports that are opened on this machine's loopback.
    pub publish: Vec<Publish>,
}

/// The sandbox's network.
pub trait Inside: Send + Sync + 'static {
    /// New TCP sockets there: one for IPv4, and one for IPv6 if the machine has that.
    fn tcp_sockets(&self) -> io::Result<(OwnedFd, Option<OwnedFd>)>;
}

/// A request that was not allowed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refusal {
    /// What it was for.
    pub target: Target,
    /// Why, and what would allow it.
    pub message: String,
    /// Whether a grant of the target would allow it.
    pub needs_grant: bool,
}

/// A proxy for one command, before it is started.
pub struct Proxy {
    policy: Policy,
    any_port: Vec<HostPattern>,
    flag: &'static str,
    port: u16,
    /// `None` without a key, since TLS is opened for nothing else.
    tls: Option<Tls>,
    published: Vec<(TcpListener, u16)>,
}

/// What all connections of one proxy have in common.
struct Shared {
    policy: Policy,
    /// Further hosts, which may be reached on any port. One that is named in full may be private.
    any_port: Vec<HostPattern>,
    /// The option that allows a host, for a refusal to name.
    flag: &'static str,
    tls: Option<Tls>,
    /// The user's own proxies.
    parents: Matcher,
    on_refusal: Box<dyn Fn(Refusal) + Send + Sync>,
}

impl Policy {
    /// Whether it grants nothing.
    pub fn is_empty(&self) -> bool {
        self.hosts.is_empty() && self.keys.is_empty() && self.publish.is_empty()
    }

    /// Adds a key. For the same name and host, the later one counts.
    pub fn add_key(&mut self, mut key: Key) {
        if let Some(earlier) = self
            .keys
            .iter()
            .find(|earlier| earlier.name() == key.name())
        {
            key.share_placeholder_with(earlier);
        }
        self.keys.insert(0, key);
    }

    /// Each key's variable, with the placeholder that stands for its value.
    pub fn placeholders(&self) -> BTreeMap<String, String> {
        let keys = self.keys.iter();
        keys.map(|key| (key.name().to_owned(), key.placeholder().to_owned()))
            .collect()
    }

    /// Puts each key for `target` wherever `headers` have its placeholder, and returns those values.
    pub fn reveal_keys(&self, target: &Target, headers: &mut HeaderMap) -> Vec<String> {
        let keys = self.keys.iter().filter(|key| key.is_for(target));
        keys.filter(|key| key.reveal_in(headers))
            .map(|key| key.value().to_owned())
            .collect()
    }

    /// Its hosts, and those of its keys.
    pub fn grants(&self) -> impl Iterator<Item = &HostGrant> {
        self.hosts.iter().chain(self.keys.iter().map(Key::host))
    }

    /// The ports of this machine's loopback that answer on the sandbox's. A key's host comes first.
    fn forwarded(&self) -> Vec<Target> {
        let grants = self.keys.iter().map(Key::host).chain(&self.hosts);
        let mut targets: Vec<Target> = grants.flat_map(HostGrant::forwarded).collect();
        targets.sort_by_key(Target::port);
        targets.dedup_by_key(|target| target.port);
        targets
    }

    /// Whether a key goes to `target`.
    pub fn has_key_for(&self, target: &Target) -> bool {
        self.keys.iter().any(|key| key.is_for(target))
    }
}

impl Proxy {
    /// Opens the published ports, and makes an authority if there are keys.
    pub fn new(mut policy: Policy) -> io::Result<Self> {
        let mut taken: Vec<u16> = policy.forwarded().iter().map(Target::port).collect();
        policy
            .publish
            .sort_by_key(|publish| (publish.outer, publish.inner));
        policy.publish.dedup();
        let mut published = Vec::new();
        for Publish { outer, inner } in policy.publish.iter().copied() {
            if taken.contains(&inner) {
                return Err(io::Error::other(format!(
                    "the port {inner} cannot be both published and allowed as localhost:{inner}"
                )));
            }
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, outer));
            published.push((
                listener.map_err(|error| {
                    io::Error::other(format!("cannot publish on the port {outer}: {error}"))
                })?,
                inner,
            ));
        }
        taken.extend(policy.publish.iter().map(|publish| publish.inner));
        Ok(Self {
            port: (USUAL_PORT..u16::MAX)
                .find(|port| !taken.contains(port))
                .unwrap_or(u16::MAX),
            tls: (!policy.keys.is_empty())
                .then(|| Tls::new(&policy.keys))
                .transpose()?,
            published,
            policy,
            any_port: Vec::new(),
            flag: "--allow-host",
        })
    }

    /// Allows `hosts` too, on any port. Only one that is named in full may have a private address.
    #[must_use]
    pub fn with_any_port_of(self, hosts: Vec<HostPattern>) -> Self {
        Self {
            any_port: hosts,
            ..self
        }
    }

    /// Has its refusals name `flag` as the way to allow a host, in place of `--allow-host`.
    #[must_use]
    pub fn advising(self, flag: &'static str) -> Self {
        Self { flag, ..self }
    }

    /// The files that the command needs, by their paths in `directory` of the sandbox.
    pub fn files(&self, directory: &str) -> Vec<(String, Vec<u8>)> {
        let mut files = vec![(
            format!("{directory}/connect"),
            include_bytes!("connect.bash").to_vec(),
        )];
        files.extend(
            self.tls
                .iter()
                .map(|tls| (format!("{directory}/authorities.pem"), tls.bundle())),
        );
        files
    }

    /// The variables that lead programs to the proxy and to those files, and the keys' placeholders.
    /// `ssh` is the command that git would otherwise use for SSH.
    pub fn variables(&self, directory: &str, ssh: &str) -> Vec<(String, String)> {
        let mut variables = Vec::new();
        let mut set = |names: &[&str], value: &str| {
            variables.extend(
                names
                    .iter()
                    .map(|name| ((*name).to_owned(), value.to_owned())),
            )
        };
        set(&PROXY_VARIABLES, &format!("http://127.0.0.1:{}", self.port));
        set(&["NO_PROXY", "no_proxy"], &OWN_LOOPBACK.join(","));
        set(&["NODE_USE_ENV_PROXY"], "1");
        set(
            &["GIT_SSH_COMMAND"],
            &format!(
                "{ssh} -o 'ProxyCommand=bash {directory}/connect {} %h %p'",
                self.port
            ),
        );
        if self.tls.is_some() {
            set(
                &AUTHORITY_VARIABLES,
                &format!("{directory}/authorities.pem"),
            );
        }
        for key in &self.policy.keys {
            set(&[key.name()], key.placeholder());
        }
        variables
    }

    /// Listens inside, and serves on a thread of its own until the result is dropped.
    pub fn start(
        self,
        inside: impl Inside,
        on_refusal: impl Fn(Refusal) + Send + Sync + 'static,
    ) -> io::Result<Running> {
        let shared = Shared {
            policy: self.policy,
            any_port: self.any_port,
            flag: self.flag,
            tls: self.tls,
            parents: Matcher::from_env(),
            on_refusal: Box::new(on_refusal),
        };
        listen::start(
            Arc::new(shared),
            self.port,
            self.published,
            Arc::new(inside),
        )
    }
}
