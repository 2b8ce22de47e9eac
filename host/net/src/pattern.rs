use std::fmt;

use serde::{Deserialize, Serialize};

/// A set of hosts: `git.example.com`, `*.example.com`, or `*` for all.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct HostPattern(String);

impl HostPattern {
    /// How closely the pattern fits the lower-case `host`, if at all. Higher is closer: an exact
    /// name, then the longer of two wildcards.
    pub fn fit(&self, host: &str) -> Option<usize> {
        match self.0.strip_prefix('*') {
            Some("") => Some(0),
            Some(suffix) => host.ends_with(suffix).then_some(suffix.len()),
            None => (host == self.0).then_some(usize::MAX),
        }
    }
}

impl TryFrom<String> for HostPattern {
    type Error = String;

    fn try_from(pattern: String) -> Result<Self, String> {
        let name = pattern.strip_prefix("*.").unwrap_or(&pattern);
        let is_label = |label: &str| {
            !label.is_empty()
                && label
                    .chars()
                    .all(|c| c.is_alphanumeric() || "-_".contains(c))
        };
        if pattern == "*"
            || name.split('.').all(is_label)
            || pattern.parse::<std::net::Ipv6Addr>().is_ok()
        {
            Ok(Self(pattern.to_lowercase()))
        } else {
            Err(format!(
                "`{pattern}` is not a host name, `*.` and a domain, or `*`; leave out any scheme, port or path"
            ))
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[test]
fn a_wildcard_matches_at_a_label_boundary_only() {
    let fit = |pattern: &str, host| HostPattern::try_from(pattern.to_owned()).unwrap().fit(host);
    assert_eq!(fit("*.acme.test", "evilacme.test"), None);
    assert_eq!(fit("*.acme.test", "acme.test"), None);
    assert!(fit("Git.Acme.test", "git.acme.test") > fit("*.acme.test", "git.acme.test"));
    assert!(fit("*.acme.test", "git.acme.test") > fit("*", "git.acme.test"));
    assert!(HostPattern::try_from("*acme.test".to_owned()).is_err());
}
