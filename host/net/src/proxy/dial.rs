//! The one place where the proxy decides whether to connect, and does.

use std::{io, net::SocketAddr, time::Duration};

use hyper::{Uri, header::HeaderValue};
use hyper_util::client::proxy::matcher::Intercept;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, lookup_host},
    time::timeout,
};

use super::{Refusal, Shared};
use crate::{Target, is_public};

/// For each of a host's addresses, and for the answer of the user's own proxy.
const PATIENCE: Duration = Duration::from_secs(15);
const LONGEST_PARENT_ANSWER: usize = 16 << 10;

/// Why a request is not passed on.
pub(super) enum Failure {
    /// It is not a request that a proxy can act on.
    Malformed(String),
    /// It is not allowed.
    Refused(String),
    /// It is allowed, but the other side cannot be reached.
    Unreachable(String),
}

pub(super) struct Dialled {
    pub(super) stream: TcpStream,
    /// Whether what is sent stays on this machine.
    pub(super) is_loopback: bool,
    /// If the other end is the user's own proxy and expects whole URLs: its credentials, if any.
    pub(super) parent: Option<Option<HeaderValue>>,
}

impl Shared {
    /// Reports the refusal, and returns it.
    pub(super) fn refuse(&self, target: &Target, message: String) -> Failure {
        (self.on_refusal)(Refusal {
            target: target.clone(),
            message: message.clone(),
            needs_grant: false,
        });
        Failure::Refused(message)
    }

    fn refuse_until_granted(&self, target: &Target, why: &str) -> Failure {
        let grant = match self.any_port.is_empty() {
            true => target.as_grant(),
            false => target.host().to_owned(),
        };
        let message = format!("{target} {why}; allow it with {} {grant}", self.flag);
        (self.on_refusal)(Refusal {
            target: target.clone(),
            message: message.clone(),
            needs_grant: true,
        });
        Failure::Refused(message)
    }

    fn allows(&self, target: &Target) -> bool {
        self.policy.grants().any(|grant| grant.allows(target))
            || self
                .any_port
                .iter()
                .any(|hosts| hosts.fit(target.host()).is_some())
    }

    fn allows_private(&self, target: &Target) -> bool {
        self.policy
            .grants()
            .any(|grant| grant.allows_private(target))
            || self
                .any_port
                .iter()
                .any(|hosts| hosts.to_string() == target.host())
    }

    /// A connection for any bytes.
    pub(super) async fn open_tunnel(&self, target: &Target) -> Result<Dialled, Failure> {
        let (mut dialled, parent) = self.dial(target, "https").await?;
        if let Some(parent) = parent {
            let asked = timeout(
                PATIENCE,
                ask_for_tunnel(&mut dialled.stream, target, &parent),
            )
            .await;
            asked
                .unwrap_or_else(|late| Err(late.into()))
                .map_err(|error| unreachable(target, &error))?;
        }
        Ok(dialled)
    }

    /// A connection for requests in plain HTTP.
    pub(super) async fn open_for_http(&self, target: &Target) -> Result<Dialled, Failure> {
        let (dialled, parent) = self.dial(target, "http").await?;
        Ok(Dialled {
            parent: parent.map(|parent| parent.basic_auth().cloned()),
            ..dialled
        })
    }

    /// The name is looked up only if it is allowed, and only once. So no lookup carries data out, and
    /// the address that is dialled is the one that was checked.
    async fn dial(
        &self,
        target: &Target,
        scheme: &str,
    ) -> Result<(Dialled, Option<Intercept>), Failure> {
        if !self.allows(target) {
            return Err(self.refuse_until_granted(target, "is not among this command's hosts"));
        }
        let found = lookup_host((target.host(), target.port))
            .await
            .map(Vec::from_iter);
        let addresses = found.as_deref().unwrap_or_default();
        if !addresses.iter().all(|address| is_public(address.ip())) && !self.allows_private(target)
        {
            return Err(self.refuse_until_granted(
                target,
                "has a loopback, private or link-local address, so it has to be named in full",
            ));
        }
        let is_loopback = !addresses.is_empty()
            && addresses
                .iter()
                .all(|address| address.ip().to_canonical().is_loopback());
        let url = format!("{scheme}://{target}").parse::<Uri>().ok();
        let parent = url
            .and_then(|url| self.parents.intercept(&url))
            .filter(|_| !is_loopback);
        // Behind a proxy, this machine may not be able to look up outside names at all.
        let connected = match (&parent, found) {
            (Some(parent), _) => connect_to_parent(parent).await,
            (None, Ok(addresses)) => connect(&addresses).await,
            (None, Err(error)) => Err(error),
        };
        let stream = connected.map_err(|error| unreachable(target, &error))?;
        Ok((
            Dialled {
                stream,
                is_loopback,
                parent: None,
            },
            parent,
        ))
    }
}

pub(super) fn unreachable(target: &Target, cause: &dyn std::fmt::Display) -> Failure {
    Failure::Unreachable(format!("cannot reach {target}: {cause}"))
}

async fn connect(addresses: &[SocketAddr]) -> io::Result<TcpStream> {
    let mut last = io::Error::other("it has no address");
    for address in addresses {
        match timeout(PATIENCE, TcpStream::connect(address)).await {
            Ok(Ok(stream)) => return stream.set_nodelay(true).map(|()| stream),
            Ok(Err(error)) => last = error,
            Err(late) => last = late.into(),
        }
    }
    Err(last)
}

async fn connect_to_parent(parent: &Intercept) -> io::Result<TcpStream> {
    let url = parent.uri();
    if url.scheme_str() != Some("http") {
        return Err(io::Error::other(
            "your own proxy has to have an http:// URL",
        ));
    }
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let reach = async {
        connect(&Vec::from_iter(
            lookup_host((host, url.port_u16().unwrap_or(80))).await?,
        ))
        .await
    };
    reach
        .await
        .map_err(|error| io::Error::other(format!("your own proxy does not answer: {error}")))
}

async fn ask_for_tunnel(
    stream: &mut TcpStream,
    target: &Target,
    parent: &Intercept,
) -> io::Result<()> {
    let credentials = parent.basic_auth().and_then(|value| value.to_str().ok());
    let credentials = credentials
        .map(|value| format!("Proxy-Authorization: {value}\r\n"))
        .unwrap_or_default();
    stream
        .write_all(
            format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{credentials}\r\n").as_bytes(),
        )
        .await?;
    // A byte at a time, since what follows the answer is the server's.
    let mut answer = Vec::new();
    while !answer.ends_with(b"\r\n\r\n") && answer.len() < LONGEST_PARENT_ANSWER {
        answer.push(stream.read_u8().await?);
    }
    match String::from_utf8_lossy(&answer)
        .split_whitespace()
        .nth(1)
        .and_then(|status| status.parse::<u16>().ok())
    {
        Some(200..300) if answer.ends_with(b"\r\n\r\n") => Ok(()),
        Some(status) => Err(io::Error::other(format!(
            "your own proxy answered with {status}"
        ))),
        None => Err(io::Error::other("your own proxy did not answer in HTTP")),
    }
}
