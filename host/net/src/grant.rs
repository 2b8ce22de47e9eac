//! What a user allows: hosts to reach, and ports to open.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{
    HostPattern, Target, is_public,
    target::{OWN_LOOPBACK, join, parse_port, split},
};

const WEB_PORTS: [u16; 2] = [80, 443];

/// `HOST[:PORT]`, where the host may be `*.example.com` or `*`. Without a port it means 80 and 443.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HostGrant {
    pattern: HostPattern,
    port: Option<u16>,
    /// Whether the user has named the host in full. Only then may its addresses be private.
    is_named: bool,
}

/// `PORT` or `OUTER:INNER`: a port in the sandbox that is to answer on this machine's loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Publish {
    /// On this machine.
    pub outer: u16,
    /// In the sandbox.
    pub inner: u16,
}

impl HostGrant {
    /// Whether it takes in `target`, whatever the addresses of that are.
    pub fn allows(&self, target: &Target) -> bool {
        self.pattern.fit(&target.host).is_some() && self.ports().contains(&target.port)
    }

    /// `self`, as far as `ceiling` allows it, or `None` if it asks for more. A name that the ceiling has
    /// only by a wildcard does not count as named in full.
    pub fn under(&self, ceiling: &[Self]) -> Option<Self> {
        let host = self.pattern.to_string();
        // A pattern's own text fits exactly those patterns that are as wide or wider.
        let covers = |wider: &Self, port: &u16| {
            wider.pattern.fit(&host).is_some() && wider.ports().contains(port)
        };
        let is_covered_by = |is_fit: fn(&Self) -> bool| {
            self.ports().iter().all(|port| {
                ceiling
                    .iter()
                    .any(|wider| is_fit(wider) && covers(wider, port))
            })
        };
        let is_named = self.is_named && is_covered_by(|wider| wider.is_named);
        let is_plainly_private =
            host == "localhost" || host.parse().is_ok_and(|address| !is_public(address));
        (is_named || (!is_plainly_private && is_covered_by(|_| true))).then(|| Self {
            is_named,
            ..self.clone()
        })
    }

    /// Whether it is one host in full, and no pattern.
    pub fn names_one_host(&self) -> bool {
        self.is_named
    }

    pub(crate) fn allows_private(&self, target: &Target) -> bool {
        self.is_named && self.allows(target)
    }

    /// Each host and port, if it names one host.
    pub(crate) fn targets(&self) -> Vec<Target> {
        let ports = self.ports().iter().filter(|_| self.is_named);
        ports
            .map(|port| Target {
                host: self.pattern.to_string(),
                port: *port,
            })
            .collect()
    }

    /// Those that are to answer on the sandbox's own loopback.
    pub(crate) fn forwarded(&self) -> impl Iterator<Item = Target> + use<> {
        self.targets()
            .into_iter()
            .filter(|target| OWN_LOOPBACK.contains(&target.host()))
    }

    fn ports(&self) -> &[u16] {
        self.port.as_ref().map_or(&WEB_PORTS, std::slice::from_ref)
    }
}

impl FromStr for HostGrant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (host, port) = split(text)?;
        let is_named = !host.contains('*');
        let pattern = HostPattern::try_from(host)
            .map_err(|_| "a `*` stands alone, or before a dot and a domain")?;
        Ok(Self {
            pattern,
            port,
            is_named,
        })
    }
}

impl TryFrom<String> for HostGrant {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<HostGrant> for String {
    fn from(grant: HostGrant) -> Self {
        grant.to_string()
    }
}

impl fmt::Display for HostGrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&join(&self.pattern.to_string(), self.port))
    }
}

impl FromStr for Publish {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (outer, inner) = text.split_once(':').unwrap_or((text, text));
        Ok(Self {
            outer: parse_port(outer)?,
            inner: parse_port(inner)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};

    use super::*;

    fn hosts() -> impl Strategy<Value = String> {
        vec(select(&["a", "b", "ab"][..]), 1..4).prop_map(|labels| labels.join("."))
    }

    fn grants() -> impl Strategy<Value = HostGrant> {
        let patterns = prop_oneof![
            hosts(),
            hosts().prop_map(|host| format!("*.{host}")),
            Just("*".to_owned())
        ];
        (patterns, select(&["", ":80", ":443", ":22"][..]))
            .prop_map(|(pattern, port)| format!("{pattern}{port}").parse().unwrap())
    }

    fn targets() -> impl Strategy<Value = Target> {
        (hosts(), select(&[80, 443, 22][..])).prop_map(|(host, port)| Target { host, port })
    }

    #[test]
    fn a_grant_allows_whole_labels_on_its_ports() {
        let outcome = crate::seeded().run(&(grants(), targets()), |(grant, target)| {
            let pattern = grant.pattern.to_string();
            let wanted: Vec<_> = pattern.rsplit('.').collect();
            let labels: Vec<_> = target.host.rsplit('.').collect();
            let is_host = match wanted.split_last() {
                Some((&"*", domain)) => labels.len() > domain.len() && labels.starts_with(domain),
                _ => wanted == labels,
            };
            let is_port = grant
                .port
                .map_or(target.port != 22, |port| port == target.port);
            prop_assert_eq!(grant.allows(&target), is_host && is_port);
            prop_assert_eq!(grant.to_string().parse(), Ok(grant));
            Ok(())
        });
        outcome.unwrap();
    }

    #[test]
    fn nothing_under_a_ceiling_reaches_more_than_the_ceiling() {
        let outcome = crate::seeded().run(
            &(grants(), vec(grants(), 0..4), vec(targets(), 20)),
            |(asked, ceiling, targets)| {
                prop_assert_eq!(
                    asked.under(std::slice::from_ref(&asked)),
                    Some(asked.clone())
                );
                let Some(granted) = asked.under(&ceiling) else {
                    return Ok(());
                };
                for target in targets.iter().chain(&asked.targets()) {
                    prop_assert!(
                        !granted.allows(target) || ceiling.iter().any(|wider| wider.allows(target))
                    );
                    prop_assert!(
                        !granted.allows_private(target)
                            || ceiling.iter().any(|wider| wider.allows_private(target))
                    );
                }
                Ok(())
            },
        );
        outcome.unwrap();
    }
}
