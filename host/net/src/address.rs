//! Which addresses belong to the public internet.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::LazyLock,
};

use ipnet::IpNet;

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
        // Within that: protocol assignments, and documentation.
        "2001::/23",
        "2001:db8::/32",
        "3fff::/16",
    ];
    networks
        .map(|network| network.parse().expect("it is in CIDR notation"))
        .into()
});

/// Whether `address` is on the public internet, and so is not this machine or its private network.
pub fn is_public(address: IpAddr) -> bool {
    let address = ipv4_inside(address).map_or(address, IpAddr::V4);
    !NOT_PUBLIC.iter().any(|network| network.contains(&address))
}

/// The IPv4 address that an IPv4-mapped, a NAT64 or a 6to4 address stands for.
fn ipv4_inside(address: IpAddr) -> Option<Ipv4Addr> {
    let IpAddr::V6(address) = address else {
        return None;
    };
    match address.segments() {
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => Some(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low))),
        _ => None,
    }
}

#[test]
fn an_ipv4_address_is_judged_the_same_in_each_disguise() {
    use std::net::Ipv6Addr;

    crate::seeded()
        .run(&proptest::prelude::any::<(u32, u64)>(), |(bits, rest)| {
            let plain = Ipv4Addr::from(bits);
            let is_known_private = plain.is_private()
                || plain.is_loopback()
                || plain.is_link_local()
                || plain.is_multicast();
            assert!(!(is_known_private && is_public(plain.into())));
            let bits = u128::from(bits);
            for disguised in [
                0xffff << 32 | bits,
                0x64_ff9b << 96 | bits,
                0x2002 << 112 | bits << 80 | u128::from(rest),
            ] {
                assert_eq!(
                    is_public(Ipv6Addr::from(disguised).into()),
                    is_public(plain.into())
                );
            }
            Ok(())
        })
        .unwrap();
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
