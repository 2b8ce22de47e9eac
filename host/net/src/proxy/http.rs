//! Requests: tunnels, plain HTTP, and those to a host that has a key.

use std::{convert::Infallible, pin::Pin, sync::Arc, time::Duration};

use bytes::Bytes;
use http_body_util::{Either, Full};
use hyper::{
    Method, Request, Response, StatusCode, Uri,
    body::Incoming,
    ext::ReasonPhrase,
    header::{CONTENT_TYPE, HOST, HeaderValue},
    server::conn::http1 as server,
    service::service_fn,
    upgrade,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    sync::Mutex,
    time::timeout,
};

use super::{
    Shared,
    dial::Failure,
    gateway::is_below,
    listen::{BUFFER, Slot, Stream, join},
    upstream::Upstream,
};
use crate::{Target, target::is_same_host};

/// How long a client may take over its first byte, a handshake, or the head of a request.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);
/// The first byte of a TLS handshake. No request in HTTP starts with it.
const TLS_HANDSHAKE: u8 = 22;

pub(super) type Answer = Response<Either<Incoming, Full<Bytes>>>;

/// One client's connection.
pub(super) struct Connection {
    pub(super) shared: Arc<Shared>,
    pub(super) slot: Slot,
    /// Where all its requests go. Without it, each request says.
    fixed: Option<Target>,
    pub(super) is_tls: bool,
    /// The base path, if the client takes this for a server of its own, and not for the one that it stands for.
    pub(super) gateway_path: Option<String>,
    /// The server of its last request, for the next one.
    pub(super) upstream: Mutex<Option<Upstream>>,
}

/// Serves a client that knows that it talks to a proxy.
pub(super) async fn serve_proxy(stream: impl Stream, shared: Arc<Shared>, slot: Slot) {
    serve(
        Box::new(stream),
        Connection {
            shared,
            slot,
            fixed: None,
            is_tls: false,
            gateway_path: None,
            upstream: Mutex::default(),
        },
    )
    .await;
}

/// Serves a client that takes this for `target` itself, with or without TLS.
pub(super) async fn serve_with_keys(
    stream: impl Stream,
    target: Target,
    shared: Arc<Shared>,
    slot: Slot,
) {
    let mut stream = BufReader::new(stream);
    let Ok(Ok([first, ..])) = timeout(PATIENCE, stream.fill_buf()).await else {
        return;
    };
    let is_tls = *first == TLS_HANDSHAKE;
    let stream: Box<dyn Stream> = match shared.tls.as_ref().filter(|_| is_tls) {
        None => Box::new(stream),
        Some(tls) => {
            let Ok(Ok(opened)) = timeout(PATIENCE, tls.acceptor.accept(stream)).await else {
                return;
            };
            if opened
                .get_ref()
                .1
                .server_name()
                .is_some_and(|name| !is_same_host(name.trim_end_matches('.'), target.host()))
            {
                shared.refuse(
                    &target,
                    format!("a handshake in the tunnel to {target} names another host"),
                );
                return;
            }
            Box::new(opened)
        }
    };
    serve(
        stream,
        Connection {
            shared,
            slot,
            fixed: Some(target),
            is_tls,
            gateway_path: None,
            upstream: Mutex::default(),
        },
    )
    .await;
}

/// Serves a client of a [`Gateway`](super::Gateway) to what is below `path` on `target`.
pub(super) async fn serve_gateway(
    stream: impl Stream,
    target: Target,
    path: String,
    shared: Arc<Shared>,
    slot: Slot,
) {
    let connection = Connection {
        is_tls: shared.tls.is_some(),
        shared,
        slot,
        fixed: Some(target),
        gateway_path: Some(path),
        upstream: Mutex::default(),
    };
    serve(Box::new(stream), connection).await;
}

/// A tunnel is served by this again, so its future has to have a type that can be named.
fn serve(
    stream: Box<dyn Stream>,
    connection: Connection,
) -> Pin<Box<dyn Future<Output = ()> + Send>> {
    let connection = Arc::new(connection);
    let service = service_fn(move |request| {
        let connection = connection.clone();
        async move { Ok::<_, Infallible>(connection.answer(request).await.unwrap_or_else(explain)) }
    });
    Box::pin(async move {
        let mut builder = server::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(PATIENCE)
            .max_buf_size(BUFFER);
        builder
            .preserve_header_case(true)
            .auto_date_header(false)
            .half_close(true);
        let _ = builder
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades()
            .await;
    })
}

impl Connection {
    async fn answer(&self, request: Request<Incoming>) -> Result<Answer, Failure> {
        match (&self.fixed, request.method() == Method::CONNECT) {
            (None, true) => self.tunnel(request).await,
            (None, false) => self.pass_on_plain(request).await,
            (Some(_), true) => Err(Failure::Malformed("this is a tunnel already".to_owned())),
            (Some(target), false) if let Some(base) = &self.gateway_path => {
                self.require_placeholder(&request)?;
                if !is_below(request.uri().path(), base) {
                    return Err(Failure::Malformed(
                        "this gateway leads only to paths below its base URL".to_owned(),
                    ));
                }
                self.pass_on_as_host(request, target).await
            }
            (Some(target), false) => {
                self.require_agreement(&request, target)?;
                self.pass_on(request, target).await
            }
        }
    }

    async fn tunnel(&self, request: Request<Incoming>) -> Result<Answer, Failure> {
        let target = target_of(request.uri(), 443)?;
        let shared = self.shared.clone();
        let slot = self.slot.clone();
        // A key's host is dialled once it is known whether the client speaks TLS.
        let is_opened = shared
            .policy
            .keys
            .iter()
            .any(|key| key.host().allows(&target));
        let server = if is_opened {
            None
        } else {
            Some(shared.open_tunnel(&target).await?)
        };
        tokio::spawn(async move {
            let Ok(client) = upgrade::on(request).await.map(TokioIo::new) else {
                return;
            };
            match server {
                Some(server) => join(client, server.stream).await,
                None => serve_with_keys(client, target, shared, slot.clone()).await,
            }
            drop(slot);
        });
        Ok(Response::new(Either::Right(Full::default())))
    }

    async fn pass_on_plain(&self, request: Request<Incoming>) -> Result<Answer, Failure> {
        if request.uri().scheme_str() != Some("http") {
            return Err(Failure::Malformed(
                "this is a proxy; it takes CONNECT, and whole http:// URLs".to_owned(),
            ));
        }
        let target = target_of(request.uri(), 80)?;
        self.pass_on_as_host(request, &target).await
    }

    fn require_placeholder(&self, request: &Request<Incoming>) -> Result<(), Failure> {
        let mut headers = request.headers().clone();
        let mut keys = self.shared.policy.keys.iter();
        if keys.any(|key| key.reveal_in(&mut headers)) {
            return Ok(());
        }
        Err(Failure::Refused(
            "this port takes only requests with its own key".to_owned(),
        ))
    }

    /// Sets `Host`, which could otherwise ask the server for another of its sites.
    async fn pass_on_as_host(
        &self,
        mut request: Request<Incoming>,
        target: &Target,
    ) -> Result<Answer, Failure> {
        let usual_port = if self.is_tls { ":443" } else { ":80" };
        let host = target.to_string();
        let host = HeaderValue::from_str(host.strip_suffix(usual_port).unwrap_or(&host));
        request.headers_mut().insert(
            HOST,
            host.map_err(|error| Failure::Malformed(error.to_string()))?,
        );
        self.pass_on(request, target).await
    }

    /// A server with many sites goes by these, and would hand the key to whichever they name.
    fn require_agreement(
        &self,
        request: &Request<Incoming>,
        target: &Target,
    ) -> Result<(), Failure> {
        let usual_port = if self.is_tls { 443 } else { 80 };
        let agrees = |text: &str| {
            Target::parse(text, usual_port).is_ok_and(|named| named.is_same_as(target))
        };
        let hosts: Vec<_> = request.headers().get_all(HOST).iter().collect();
        let is_host_right = matches!(hosts[..], [host] if host.to_str().is_ok_and(agrees));
        if is_host_right
            && request
                .uri()
                .authority()
                .is_none_or(|authority| agrees(authority.as_str()))
        {
            return Ok(());
        }
        Err(self.shared.refuse(
            target,
            format!("a request to {target} does not name that as its Host"),
        ))
    }
}

fn target_of(uri: &Uri, usual_port: u16) -> Result<Target, Failure> {
    let authority = uri.authority().map_or("", |authority| authority.as_str());
    Target::parse(authority, usual_port).map_err(Failure::Malformed)
}

/// Most programs show nothing of a proxy's answer but its first line, so the message is there too.
fn explain(failure: Failure) -> Answer {
    let (status, message) = match failure {
        Failure::Malformed(message) => (StatusCode::BAD_REQUEST, message),
        Failure::Refused(message) => (StatusCode::FORBIDDEN, message),
        Failure::Unreachable(message) => (StatusCode::BAD_GATEWAY, message),
    };
    let mut answer = Response::new(Either::Right(format!("paddock: {message}\n").into()));
    *answer.status_mut() = status;
    answer.headers_mut().insert(
        CONTENT_TYPE,
        HeaderValue::from_static("text/plain; charset=utf-8"),
    );
    if let Ok(phrase) = ReasonPhrase::try_from(message) {
        answer.extensions_mut().insert(phrase);
    }
    answer
}
