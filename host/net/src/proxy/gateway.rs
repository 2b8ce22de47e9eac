//! A port on this machine's loopback that stands for one server, and adds its key.
//!
//! It is for a program that takes a base URL. Unlike a [`Proxy`](super::Proxy), it also works for one that
//! has this machine's network, and the key need not be given to whoever starts that program.

use std::{
    io,
    net::{Ipv4Addr, TcpListener},
    sync::Arc,
};

use hyper::Uri;
use hyper_util::client::proxy::matcher::Matcher;

use super::{
    Policy, Running, Shared,
    listen::{self, Door},
    tls::Tls,
};
use crate::{Key, Target};

/// It serves until it is dropped. Any process here can connect, so it takes only requests that have its
/// placeholder in a header.
#[derive(Debug)]
pub struct Gateway {
    url: String,
    placeholder: String,
    _running: Running,
}

impl Gateway {
    /// Passes requests on to the server of the base URL `url`, with `key` in place of the placeholder.
    ///
    /// The error says what is wrong, and never quotes the URL or the key.
    pub fn start(url: &str, key: &str) -> io::Result<Self> {
        let wrong = || {
            io::Error::other(
                "a base URL is http:// or https://, a host and a path, with no user or query",
            )
        };
        let url: Uri = url.parse().map_err(|_| wrong())?;
        let (is_tls, usual_port) = match url.scheme_str() {
            Some("https") => (true, 443),
            Some("http") => (false, 80),
            _ => return Err(wrong()),
        };
        let authority = url
            .authority()
            .filter(|_| url.query().is_none())
            .ok_or_else(wrong)?;
        let target = Target::parse(authority.as_str(), usual_port).map_err(|_| wrong())?;
        let host = target.to_string().parse().map_err(io::Error::other)?;
        let key = Key::new("of the gateway", host, key).map_err(io::Error::other)?;
        let placeholder = key.placeholder().to_owned();
        let keys = vec![key];

        let shared = Shared {
            tls: is_tls.then(|| Tls::new(&keys)).transpose()?,
            policy: Policy {
                keys,
                ..Policy::default()
            },
            any_port: Vec::new(),
            flag: "",
            parents: Matcher::from_env(),
            on_refusal: Box::new(drop),
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let path = url.path().trim_end_matches('/');
        Ok(Self {
            url: format!("http://{}{path}", listener.local_addr()?),
            placeholder,
            _running: listen::serve_all(
                Arc::new(shared),
                vec![(listener, Door::Gateway(target, path.to_owned()))],
            )?,
        })
    }

    /// The base URL that the program is to use.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// What the program is to take for its key.
    pub fn placeholder(&self) -> &str {
        &self.placeholder
    }
}

/// Whether `path` stays below `base`, however a server decodes and tidies it.
pub(super) fn is_below(path: &str, base: &str) -> bool {
    let Some(rest) = path
        .strip_prefix(base)
        .filter(|rest| rest.is_empty() || rest.starts_with('/'))
    else {
        return false;
    };
    let rest = rest.to_ascii_lowercase();
    base.is_empty()
        || !["..", "%2e", "%2f", "%5c", "%25", "\\"]
            .iter()
            .any(|part| rest.contains(part))
}

#[test]
fn a_gateway_keeps_to_its_base_path() {
    for path in ["/team", "/team/v1/messages"] {
        assert!(is_below(path, "/team"), "{path}");
    }
    for path in [
        "/",
        "/teams",
        "/team/../admin",
        "/team/%2E%2e/admin",
        "/team/..;/admin",
    ] {
        assert!(!is_below(path, "/team"), "{path}");
    }
}
