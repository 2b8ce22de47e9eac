//! HTTP for downloads and registries. Redirects are followed here, so that each step is checked.

use std::{io::Read, sync::Arc, time::Duration};

use paddock_common::{Error, Reason, Result};
use ureq::{
    Agent, Body, RequestExt, SendBody,
    http::{self, HeaderName, Method, StatusCode, header},
    tls::{RootCerts, TlsConfig},
};
use url::{Host, Url};

use crate::progress::{Progress, Reported};

/// How long a server may stay silent.
const PATIENCE: Duration = Duration::from_secs(60);
/// Enough for the largest plugin on a slow line.
const LONGEST_TRANSFER: Duration = Duration::from_secs(30 * 60);
const MOST_REDIRECTS: usize = 10;

pub(crate) struct Web {
    agent: Agent,
    /// What a failure to reach a server is reported as.
    reason: Reason,
    allows_plain_loopback: bool,
}

#[derive(Clone)]
pub(crate) struct Request<'a> {
    pub(crate) method: Method,
    pub(crate) url: Url,
    pub(crate) headers: Vec<(HeaderName, &'a str)>,
    /// It is sent only to the scheme, host and port of `url`.
    pub(crate) authorization: Option<String>,
    pub(crate) body: &'a [u8],
    /// Who is told of the body's upload, and under which title.
    pub(crate) progress: Option<(&'a dyn Progress, &'a str)>,
}

pub(crate) struct Response {
    /// Where the answer came from, after any redirects.
    pub(crate) url: Url,
    inner: http::Response<Body>,
    reason: Reason,
}

impl Request<'_> {
    pub(crate) fn new(method: Method, url: Url) -> Self {
        Self {
            method,
            url,
            headers: Vec::new(),
            authorization: None,
            body: &[],
            progress: None,
        }
    }
}

impl Web {
    /// A client for HTTPS alone. It trusts the system's certificates, so that a company's authority works.
    pub(crate) fn new(reason: Reason) -> Self {
        #[allow(
            deprecated,
            reason = "it lacks only post-quantum key exchange, and the other provider is a large C build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider)
            .root_certs(RootCerts::PlatformVerifier)
            .build();
        let agent = Agent::config_builder()
            .tls_config(tls)
            .user_agent(concat!("paddock/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_connect(Some(PATIENCE))
            .timeout_per_read(Some(PATIENCE))
            .timeout_per_write(Some(PATIENCE))
            .timeout_global(Some(LONGEST_TRANSFER))
            .build()
            .new_agent();
        Self {
            agent,
            reason,
            allows_plain_loopback: false,
        }
    }

    /// Also speaks plain HTTP to loopback. It is only for a server that is on loopback itself, so that
    /// no other can point Paddock at this machine's services.
    pub(crate) fn allow_plain_loopback(&mut self) {
        self.allows_plain_loopback = true;
    }

    /// Any status is a response. A body follows no redirect to another server, since it may be a secret.
    pub(crate) fn send(&self, request: &Request) -> Result<Response> {
        let mut url = request.url.clone();
        for _ in 0..=MOST_REDIRECTS {
            let response = self.send_once(request, url)?;
            let Some(next) = response.location().filter(|_| response.is_redirect()) else {
                return Ok(response);
            };
            if !request.body.is_empty() && next.origin() != request.url.origin() {
                return Ok(response);
            }
            url = next;
        }
        Err(self.failure(format!("it redirects more than {MOST_REDIRECTS} times")))
    }

    fn send_once(&self, request: &Request, url: Url) -> Result<Response> {
        let server = url.origin().ascii_serialization();
        let may_be_plain = self.allows_plain_loopback && is_loopback(&url);
        if url.scheme() != "https" && !(url.scheme() == "http" && may_be_plain) {
            return Err(self.failure(format!(
                "it leads to {server}, which is not HTTPS; plain HTTP is only for a registry on loopback"
            )));
        }
        let mut head = http::Request::builder()
            .method(&request.method)
            .uri(url.as_str());
        for (name, value) in &request.headers {
            head = head.header(name, *value);
        }
        if let Some(authorization) = &request.authorization
            && url.origin() == request.url.origin()
        {
            head = head.header(header::AUTHORIZATION, authorization);
        }
        let length = request.body.len() as u64;
        let mut reader: Box<dyn Read> = match request.progress {
            Some((progress, title)) => {
                Box::new(Reported::new(request.body, progress, title, Some(length)))
            }
            None => Box::new(request.body),
        };
        let sent = if [Method::GET, Method::HEAD].contains(&request.method) {
            self.run(head, SendBody::none(), &url)
        } else {
            head = head.header(header::CONTENT_LENGTH, length);
            self.run(head, SendBody::from_reader(&mut reader), &url)
        };
        match sent {
            Ok(inner) => Ok(Response {
                url,
                inner,
                reason: self.reason.clone(),
            }),
            // It quotes the URL, which may hold a secret.
            Err(ureq::Error::BadUri(_)) => {
                Err(self.failure(format!("a URL on {server} is malformed")))
            }
            Err(error) => Err(self.failure(format!("cannot reach {server}: {error}"))),
        }
    }

    /// The user's proxy is passed by for loopback, which would be its own and not this machine's.
    fn run(
        &self,
        head: http::request::Builder,
        body: SendBody,
        url: &Url,
    ) -> Result<http::Response<Body>, ureq::Error> {
        let mut request = head.body(body)?.with_agent(&self.agent).configure();
        if is_loopback(url) {
            request = request.proxy(None);
        }
        request.run()
    }

    fn failure(&self, message: String) -> Error {
        self.reason.clone().error(message)
    }
}

impl Response {
    pub(crate) fn status(&self) -> StatusCode {
        self.inner.status()
    }

    /// Every value of the header `name`.
    pub(crate) fn headers(&self, name: HeaderName) -> impl Iterator<Item = &str> {
        let values = self.inner.headers().get_all(name).into_iter();
        values.filter_map(|value| value.to_str().ok())
    }

    pub(crate) fn location(&self) -> Option<Url> {
        self.url.join(self.headers(header::LOCATION).next()?).ok()
    }

    /// The start of the body, of at most `limit` bytes.
    pub(crate) fn read_up_to(self, limit: usize) -> Result<Vec<u8>> {
        let reader = self.inner.into_body().into_reader();
        read_all(reader.take(limit as u64), self.reason)
    }

    /// The whole body, which is a plugin of at most `limit` bytes.
    pub(crate) fn download(
        self,
        limit: usize,
        progress: &dyn Progress,
        title: &str,
    ) -> Result<Vec<u8>> {
        let total = self.inner.body().content_length();
        require_within(total.unwrap_or(0), limit)?;
        let reader = self.inner.into_body().into_reader().take(limit as u64 + 1);
        let bytes = read_all(Reported::new(reader, progress, title, total), self.reason)?;
        require_within(bytes.len() as u64, limit)?;
        Ok(bytes)
    }

    fn is_redirect(&self) -> bool {
        matches!(self.status().as_u16(), 301 | 302 | 303 | 307 | 308)
    }
}

fn read_all(mut reader: impl Read, reason: Reason) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match reader.read_to_end(&mut bytes) {
        Ok(_) => Ok(bytes),
        Err(error) => Err(reason.error(format!(
            "the download broke off after {} bytes ({error}); try again",
            bytes.len()
        ))),
    }
}

/// Refuses a plugin of `size` bytes if that is over `limit`.
pub(crate) fn require_within(size: u64, limit: usize) -> Result<()> {
    if size > limit as u64 {
        return Err(Reason::PLUGIN_TOO_LARGE.error(format!(
            "it is over the limit of {limit} bytes; `limits.component_mib` raises that"
        )));
    }
    Ok(())
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

#[test]
fn only_this_machine_is_loopback() {
    let is_local = |host| is_loopback(&Url::parse(&format!("http://{host}/")).unwrap());
    assert_eq!(
        ["localhost:5000", "127.0.0.2", "[::1]"].map(is_local),
        [true; 3]
    );
    let others = ["localhost.a.test", "127.0.0.1.a.test", "192.0.2.1"];
    assert_eq!(others.map(is_local), [false; 3]);
}
