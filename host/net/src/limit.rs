//! The most that anybody can grant on this machine.

use std::sync::Arc;

use paddock_common::{Config, Required, Result};

use crate::{HostGrant, Target};

/// `required.allow_hosts` of the machine's settings.
#[derive(Debug)]
pub struct HostLimit {
    /// `None` if the machine sets no limit.
    hosts: Option<Vec<HostGrant>>,
    required: Required,
}

impl HostLimit {
    /// The limit of these settings. A group is one of the machine's own file, so that no other can widen it.
    pub fn of(config: &Config) -> Result<Arc<Self>> {
        config.parsed(|| {
            let required = config.required().clone();
            let Some(texts) = &required.allow_hosts else {
                return Ok(Self {
                    hosts: None,
                    required,
                });
            };
            let mut layers = config.file().layers().iter();
            let file = layers
                .find(|layer| layer.has(&["required"]))
                .unwrap_or(config.file());
            let mut hosts = Vec::new();
            for (number, text) in texts.iter().enumerate() {
                let wrong = |why: String| {
                    file.invalid(&["required", "allow_hosts", &number.to_string()], why)
                };
                match text
                    .strip_prefix('@')
                    .map(|name| ["sandbox", "host_groups", name])
                {
                    Some(group) if file.has(&group) => hosts.extend(file.get_list(&group)?),
                    Some(_) => return Err(wrong("this file has no such group".to_owned())),
                    None => hosts.push(text.parse().map_err(wrong)?),
                }
            }
            Ok(Self {
                hosts: Some(hosts),
                required,
            })
        })
    }

    /// `host`, as far as it may be granted.
    pub fn admit(&self, host: &HostGrant) -> Result<HostGrant> {
        let Some(hosts) = &self.hosts else {
            return Ok(host.clone());
        };
        host.under(hosts).ok_or_else(|| {
            self.required
                .refusal("allow_hosts", format!("the host {host} cannot be granted"))
        })
    }

    /// Fails unless `target` may be reached.
    pub fn admit_target(&self, target: &Target) -> Result<()> {
        if self
            .hosts
            .as_ref()
            .is_none_or(|hosts| hosts.iter().any(|host| host.allows(target)))
        {
            return Ok(());
        }
        Err(self
            .required
            .refusal("allow_hosts", "that host cannot be granted"))
    }

    /// Fails unless the whole network may be granted.
    pub fn admit_network(&self) -> Result<()> {
        match self.hosts {
            None => Ok(()),
            Some(_) => Err(self
                .required
                .refusal("allow_hosts", "the whole network cannot be granted")),
        }
    }
}
