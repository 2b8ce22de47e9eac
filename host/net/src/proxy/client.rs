//! Requests that this process sends itself, on a plugin's behalf. Whether it may connect is decided
//! exactly as for a command.

use std::{error::Error, fmt::Write, sync::LazyLock};

use hyper::{
    Request, Response,
    body::{Body, Incoming},
    client::conn::http1,
    header::{HOST, HeaderValue, PROXY_AUTHORIZATION},
};
use hyper_util::{client::proxy::matcher::Matcher, rt::TokioIo};
use rustls::pki_types::ServerName;
use tokio_rustls::TlsConnector;

use super::{
    Policy, Shared,
    dial::{Failure, unreachable},
    listen::{BUFFER, Stream},
    tls,
};
use crate::{HostGrant, Target};

/// Reading the system's authorities is slow, so it is done once, and only when TLS is needed.
static CONNECTOR: LazyLock<Result<TlsConnector, rustls::Error>> = LazyLock::new(tls::connector);

/// Sends requests to some hosts, each on a connection of its own. It needs a tokio runtime.
pub struct Client(Shared);

/// Why a request got no response.
#[derive(Debug)]
pub enum SendError {
    /// No grant takes in the host, or none names it in full although its address is not public.
    Refused,
    /// The host may be reached, but could not be. The text says why.
    Failed(String),
}

impl Client {
    /// A client for `hosts`. It goes through the user's own proxy, if there is one.
    pub fn new(hosts: Vec<HostGrant>) -> Self {
        Self(Shared {
            policy: Policy {
                hosts,
                ..Policy::default()
            },
            tls: None,
            parents: Matcher::from_env(),
            any_port: Vec::new(),
            flag: "--allow-host",
            on_refusal: Box::new(drop),
        })
    }

    /// Sends `request` to `target`, whatever host its URL and its headers name.
    pub async fn send<B>(
        &self,
        target: &Target,
        is_tls: bool,
        mut request: Request<B>,
    ) -> Result<Response<Incoming>, SendError>
    where
        B: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
    {
        let failed = |error: &dyn Error| unreachable(target, &with_causes(error));
        let mut path = request.uri().path().to_owned();
        path.extend(request.uri().query().map(|query| format!("?{query}")));
        let stream: Box<dyn Stream> = if is_tls {
            let dialled = self.0.open_tunnel(target).await?;
            let connector = CONNECTOR.as_ref().map_err(|error| failed(error))?;
            let name = ServerName::try_from(target.host.clone()).map_err(|error| failed(&error))?;
            let verified = connector.connect(name, dialled.stream).await;
            Box::new(verified.map_err(|error| failed(&error))?)
        } else {
            let dialled = self.0.open_for_http(target).await?;
            if let Some(credentials) = dialled.parent {
                path = format!("http://{target}{path}");
                let headers = request.headers_mut();
                headers.extend(credentials.map(|value| (PROXY_AUTHORIZATION, value)));
            }
            Box::new(dialled.stream)
        };

        let host = target.to_string();
        let usual_port = if is_tls { ":443" } else { ":80" };
        let host = HeaderValue::from_str(host.strip_suffix(usual_port).unwrap_or(&host));
        let host = host.map_err(|error| failed(&error))?;
        request.headers_mut().insert(HOST, host);
        *request.uri_mut() = path.parse().map_err(|error| failed(&error))?;

        let handshake = http1::Builder::new()
            .max_buf_size(BUFFER)
            .handshake(TokioIo::new(stream));
        let (mut sender, connection) = handshake.await.map_err(|error| failed(&error))?;
        // It ends when the response is dropped, or the wait for it is.
        tokio::spawn(connection);
        let response = sender.send_request(request).await;
        Ok(response.map_err(|error| failed(&error))?)
    }
}

/// hyper's errors say little without them.
fn with_causes(mut error: &dyn Error) -> String {
    let mut text = error.to_string();
    while let Some(cause) = error.source() {
        let _ = write!(text, ": {cause}");
        error = cause;
    }
    text
}

impl From<Failure> for SendError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(_) => Self::Refused,
            Failure::Malformed(why) | Failure::Unreachable(why) => Self::Failed(why),
        }
    }
}
