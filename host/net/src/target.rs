use std::{
    fmt,
    net::{IpAddr, Ipv6Addr},
};

/// No name in the DNS is longer.
const LONGEST_HOST: usize = 253;

/// The names by which a command means its own loopback.
pub(crate) const OWN_LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// A host and a port that a command asks for, each in its one spelling.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Target {
    /// Reads `HOST[:PORT]`, as a `CONNECT` line or a `Host` header has it.
    pub fn parse(text: &str, usual_port: u16) -> Result<Self, String> {
        let (host, port) = split(text)?;
        if host.contains('*') {
            return Err("a pattern is not a host".to_owned());
        }
        Ok(Self {
            host,
            port: port.unwrap_or(usual_port),
        })
    }

    /// A name in lower case without a final dot, or an address without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Whether its very name says that it is this machine.
    pub fn is_loopback(&self) -> bool {
        self.host == "localhost"
            || self
                .host
                .parse()
                .is_ok_and(|address: IpAddr| address.is_loopback())
    }

    /// The shortest grant that allows this.
    pub fn as_grant(&self) -> String {
        join(
            &self.host,
            Some(self.port).filter(|port| ![80, 443].contains(port)),
        )
    }

    /// Whether the two mean the same server. The names of the loopback all do.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.port == other.port && is_same_host(&self.host, &other.host)
    }
}

pub(crate) fn is_same_host(one: &str, other: &str) -> bool {
    one == other || (OWN_LOOPBACK.contains(&one) && OWN_LOOPBACK.contains(&other))
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&join(&self.host, Some(self.port)))
    }
}

/// The host, which may have a `*`, and the port if there is one.
pub(crate) fn split(text: &str) -> Result<(String, Option<u16>), String> {
    if text.contains(['/', '@']) {
        return Err("leave out any scheme, user or path".to_owned());
    }
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !text.ends_with(']') => (host, Some(port)),
        _ => (text, None),
    };
    if let Some(address) = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        let address: Ipv6Addr = address.parse().map_err(|_| "that is not an IPv6 address")?;
        return Ok((
            IpAddr::V6(address).to_canonical().to_string(),
            port.map(parse_port).transpose()?,
        ));
    }
    let host = host.strip_suffix('.').unwrap_or(host);
    let is_label = |label: &str| {
        !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_*".contains(&byte))
    };
    if host.len() > LONGEST_HOST || !host.split('.').all(is_label) {
        return Err("a host is a name in ASCII (xn--… for other letters), an IPv4 address, or an IPv6 address in brackets".to_owned());
    }
    Ok((host.to_ascii_lowercase(), port.map(parse_port).transpose()?))
}

pub(crate) fn parse_port(text: &str) -> Result<u16, String> {
    let port = text
        .parse()
        .ok()
        .filter(|port| *port != 0 && !text.starts_with('+'));
    port.ok_or_else(|| "a port is a number from 1 to 65535".to_owned())
}

pub(crate) fn join(host: &str, port: Option<u16>) -> String {
    let host = if host.contains(':') {
        format!("[{host}]")
    } else {
        host.to_owned()
    };
    port.map_or_else(|| host.clone(), |port| format!("{host}:{port}"))
}

#[test]
fn each_target_has_one_spelling() {
    let read = |text| {
        Target::parse(text, 443)
            .map(|target| target.to_string())
            .ok()
    };
    for (text, spelling) in [
        ("Git.Acme.TEST.", "git.acme.test:443"),
        ("[0:0::1]:22", "[::1]:22"),
        ("[::ffff:10.0.0.1]", "10.0.0.1:443"),
    ] {
        assert_eq!(read(text).as_deref(), Some(spelling));
    }
    for text in [
        "",
        "a:0",
        "a:+1",
        "a:65536",
        "a:",
        "::1",
        "[a]",
        "u@a",
        "a/b",
        "a..b",
        "a b",
        "é",
        "*.a",
        "a\r\nb",
        "[fe80::1%1]",
    ] {
        assert_eq!(read(text), None, "{text}");
    }
}
