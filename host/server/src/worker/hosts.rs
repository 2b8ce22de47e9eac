//! Where a repository may come from.

use std::{
    net::{IpAddr, ToSocketAddrs},
    sync::LazyLock,
};

use ipnet::IpNet;
use paddock_common::{Reason, Result};
use paddock_runtime::HostPattern;

/// Networks that are not the public internet, from IANA's registries of special-purpose addresses.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let networks = [
        "0.0.0.0/8",
        "10.0.0.0/8",
        "100.64.0.0/10",
        "127.0.0.0/8",
        "169.254.0.0/16",
        "172.16.0.0/12",
        "192.0.0.0/24",
        "192.0.2.0/24",
        "192.168.0.0/16",
        "198.18.0.0/15",
        "198.51.100.0/24",
        "203.0.113.0/24",
        "224.0.0.0/3",
        // All of IPv6 but 2000::/3, which is global unicast.
        "::/3",
        "4000::/2",
        "8000::/1",
        // Within that: protocol assignments, documentation, and tunnels to IPv4.
        "2001::/23",
        "2001:db8::/32",
        "3fff::/16",
        "2002::/16",
    ];
    networks
        .map(|network| network.parse().expect("it is in CIDR notation"))
        .into()
});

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

fn is_public(address: IpAddr) -> bool {
    let address = address.to_canonical();
    !NOT_PUBLIC.iter().any(|network| network.contains(&address))
}

#[test]
fn only_the_public_internet_is_public() {
    let public = |text: &str| is_public(text.parse().unwrap());
    for text in [
        "1.2.3.4",
        "172.32.0.1",
        "100.128.0.1",
        "223.255.255.255",
        "2606:50c0::1",
        "::ffff:1.2.3.4",
    ] {
        assert!(public(text), "{text}");
    }
    let private = "0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.0.1 172.31.0.1 192.168.1.1 224.0.0.1 255.255.255.255 \
                   :: ::1 fe80::1 fd00::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1";
    for text in private.split_whitespace() {
        assert!(!public(text), "{text}");
    }
}
