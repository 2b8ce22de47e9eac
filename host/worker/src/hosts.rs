//! Where a repository may come from.

use std::net::{IpAddr, ToSocketAddrs};

use paddock_common::{Reason, Result};
use paddock_net::{HostPattern, is_public};

/// The addresses of `host`, if it is allowed. git has to use these and no others, since the name
/// could point somewhere else a moment later.
pub(super) fn check(host: &str, allowed: &[HostPattern]) -> Result<Vec<IpAddr>> {
    let refuse = |why: &str| {
        Err(Reason::HOST_REFUSED.error(format!(
            "{host} {why}; the operator can allow it with --allow-host"
        )))
    };
    if !allowed.iter().any(|pattern| pattern.fit(host).is_some()) {
        return refuse("is not among this server's hosts");
    }
    // curl would look up such a name in another spelling, and so not find the addresses given for it.
    if !host.is_ascii() || host.ends_with('.') {
        return Err(
            Reason::URL_INVALID.error("write its host in ASCII (xn--…), without a final dot")
        );
    }
    let found = (host, 0)
        .to_socket_addrs()
        .map_err(|error| Reason::GIT_FAILED.error(format!("cannot find {host}: {error}")))?;
    let addresses: Vec<IpAddr> = found.map(|address| address.ip()).collect();
    let is_named = allowed.iter().any(|pattern| pattern.to_string() == host);
    if is_named || addresses.iter().all(|&address| is_public(address)) {
        Ok(addresses)
    } else {
        refuse("has a loopback or private address")
    }
}
