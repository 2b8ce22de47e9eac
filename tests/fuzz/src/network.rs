//! Hosts, and what a command sends to its proxy.

use std::{
    io::{self, Read, Write},
    net::{IpAddr, Shutdown, TcpStream},
    os::fd::OwnedFd,
    sync::LazyLock,
};

use paddock_net::{HostGrant, Inside, Key, Policy, Proxy, Running, Target, is_public};
use rustix::net::{AddressFamily, SocketType, socket, sockopt};

/// Nothing listens there, and nothing else is allowed. So no request gets anywhere.
const KEYS_HOST: &str = "127.0.0.2:1";
const KEY: &str = "the-real-key";

/// A grant and a target mean the same when they are read again, and no wildcard opens a private address.
pub(crate) fn host(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let Ok(grant) = text.parse::<HostGrant>() else {
        assert!(Target::parse(&text, 443).is_err());
        return false;
    };
    assert_eq!(grant.to_string().parse().as_ref(), Ok(&grant));
    if let Ok(target) = Target::parse(&text, 443) {
        assert!(
            target
                .to_string()
                .bytes()
                .all(|byte| byte.is_ascii_graphic())
        );
        assert_eq!(Target::parse(&target.to_string(), 1).as_ref(), Ok(&target));
        assert!(
            grant.allows(&target)
                && target
                    .as_grant()
                    .parse::<HostGrant>()
                    .unwrap()
                    .allows(&target)
        );
        if let Ok(address) = target.host().parse::<IpAddr>() {
            let all =
                ["*".to_owned(), format!("*:{}", target.port())].map(|text| text.parse().unwrap());
            assert_eq!(grant.under(&all).is_some(), is_public(address));
        }
    }
    true
}

/// Whatever is sent, the connection ends, no answer has the key, and only the key's host gets a tunnel.
pub(crate) fn proxy(input: &[u8]) -> bool {
    static PROXY: LazyLock<(String, Running)> = LazyLock::new(|| {
        let mut policy = Policy::default();
        policy.add_key(Key::new("KEY", KEYS_HOST.parse().unwrap(), KEY).unwrap());
        let proxy = Proxy::new(policy).unwrap();
        let (_, url) = proxy.variables("", "").swap_remove(0);
        (
            url.replace("http://", ""),
            proxy.start(ThisMachine, drop).unwrap(),
        )
    });
    let mut stream = TcpStream::connect(&PROXY.0).unwrap();
    let mut answer = Vec::new();
    // The proxy may hang up before it has read all of it.
    let _ = stream
        .write_all(input)
        .and_then(|()| stream.shutdown(Shutdown::Write));
    let _ = stream.read_to_end(&mut answer);

    let answer = String::from_utf8_lossy(&answer);
    let asked = String::from_utf8_lossy(input);
    assert!(!answer.contains(KEY) || asked.contains(KEY));
    if answer.get(9..10) == Some("2") {
        let target = asked.split_whitespace().nth(1).unwrap();
        let authority = target
            .rsplit("://")
            .next()
            .unwrap()
            .split(['/', '?', '#'])
            .next()
            .unwrap();
        assert_eq!(
            Target::parse(authority, 443).unwrap().to_string(),
            KEYS_HOST
        );
    }
    !answer.is_empty()
}

struct ThisMachine;

impl Inside for ThisMachine {
    fn tcp_sockets(&self) -> io::Result<(OwnedFd, Option<OwnedFd>)> {
        let socket = socket(AddressFamily::INET, SocketType::STREAM, None)?;
        sockopt::set_socket_reuseaddr(&socket, true)?;
        Ok((socket, None))
    }
}
