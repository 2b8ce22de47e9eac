//! Holding a grant to the hosts that the machine allows.

use paddock_common::{Config, Result};
use paddock_net::HostLimit;

use crate::{Asker, Grant, Right};

impl Grant {
    /// Fails if the user or a plan asks for more. What a launch plugin asks for beyond the limit is only
    /// withheld, since the command may well work without it.
    pub(crate) fn hold_to_required(&mut self, config: &Config) -> Result<()> {
        let limit = HostLimit::of(config)?;
        for entry in &mut self.entries {
            let outcome = match &mut entry.right {
                Right::Network => limit.admit_network(),
                Right::Host(host) => limit.admit(host).map(|admitted| *host = admitted),
                Right::Key(key) => limit.admit(&key.host).map(drop),
                _ => Ok(()),
            };
            let Err(refusal) = outcome else { continue };
            if !matches!(entry.asker, Asker::Launch { .. }) {
                return Err(refusal.context(&entry.asker));
            }
            if entry.is_granted {
                log::warn!("{}: {refusal}", entry.asker);
            }
            entry.right = Right::Never(refusal.to_string());
            entry.is_granted = false;
        }
        Ok(())
    }
}
