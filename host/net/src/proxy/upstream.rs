//! Passing a request on to its server, with the keys that are for that server.

use http_body_util::Either;
use hyper::{
    Method, Request, StatusCode,
    body::Incoming,
    client::conn::http1::{self as client, SendRequest},
    header::{HeaderValue, PROXY_AUTHORIZATION},
    upgrade,
};
use hyper_util::rt::TokioIo;
use tokio::time::timeout;

use super::{
    dial::{Failure, unreachable},
    http::{Answer, Connection, PATIENCE},
    listen::{BUFFER, Stream, join},
};
use crate::Target;

/// A connection to a server.
pub(super) struct Upstream {
    target: Target,
    sender: SendRequest<Incoming>,
    may_get_keys: bool,
    parent: Option<Option<HeaderValue>>,
}

impl Connection {
    pub(super) async fn pass_on(
        &self,
        mut request: Request<Incoming>,
        target: &Target,
    ) -> Result<Answer, Failure> {
        let mut kept = self.upstream.lock().await;
        let mut upstream = match kept
            .take()
            .filter(|upstream| upstream.target == *target && upstream.sender.is_ready())
        {
            Some(upstream) => upstream,
            None => self.connect(target).await?,
        };
        self.rewrite(&mut request, &upstream)?;
        let client = upgrade::on(&mut request);
        let mut answer = upstream
            .sender
            .send_request(request)
            .await
            .map_err(|error| unreachable(target, &error))?;
        if answer.status() == StatusCode::SWITCHING_PROTOCOLS {
            let server = upgrade::on(&mut answer);
            let slot = self.slot.clone();
            tokio::spawn(async move {
                if let (Ok(client), Ok(server)) = (client.await, server.await) {
                    join(TokioIo::new(client), TokioIo::new(server)).await;
                }
                drop(slot);
            });
        }
        *kept = Some(upstream);
        Ok(answer.map(Either::Left))
    }

    /// Makes a request what the server is to get.
    fn rewrite(&self, request: &mut Request<Incoming>, upstream: &Upstream) -> Result<(), Failure> {
        let target = &upstream.target;
        request.headers_mut().remove("proxy-connection");
        request.headers_mut().remove(PROXY_AUTHORIZATION);
        for key in self
            .shared
            .policy
            .keys
            .iter()
            .filter(|key| key.is_for(target))
        {
            // The answer to TRACE is the request itself.
            if key.reveal_in(request.headers_mut())
                && (!upstream.may_get_keys || request.method() == Method::TRACE)
            {
                return Err(self.shared.refuse(
                    target,
                    format!(
                        "the key {} goes only over TLS or to loopback, and never with TRACE",
                        key.name()
                    ),
                ));
            }
        }
        let path = request
            .uri()
            .path_and_query()
            .map_or("/", |path| path.as_str());
        let uri = if upstream.parent.is_some() {
            format!("http://{target}{path}")
        } else {
            path.to_owned()
        };
        *request.uri_mut() = uri
            .parse()
            .map_err(|_| Failure::Malformed("its path is not valid".to_owned()))?;
        if let Some(Some(credentials)) = &upstream.parent {
            request
                .headers_mut()
                .insert(PROXY_AUTHORIZATION, credentials.clone());
        }
        Ok(())
    }

    async fn connect(&self, target: &Target) -> Result<Upstream, Failure> {
        let (stream, may_get_keys, parent): (Box<dyn Stream>, _, _) =
            match self.shared.tls.as_ref().filter(|_| self.is_tls) {
                Some(tls) => {
                    let dialled = self.shared.open_tunnel(target).await?;
                    let verified = timeout(PATIENCE, tls.connect(target, dialled.stream)).await;
                    let verified = verified.unwrap_or_else(|late| Err(late.into()));
                    (
                        Box::new(verified.map_err(|error| unreachable(target, &error))?),
                        true,
                        None,
                    )
                }
                None => {
                    let dialled = self.shared.open_for_http(target).await?;
                    (
                        Box::new(dialled.stream),
                        // Whoever made a gateway has chosen its scheme, and not the client.
                        dialled.is_loopback || self.gateway_path.is_some(),
                        dialled.parent,
                    )
                }
            };
        let handshake = client::Builder::new()
            .preserve_header_case(true)
            .max_buf_size(BUFFER)
            .handshake(TokioIo::new(stream));
        let (sender, driver) = handshake
            .await
            .map_err(|error| unreachable(target, &error))?;
        tokio::spawn(driver.with_upgrades());
        Ok(Upstream {
            target: target.clone(),
            sender,
            may_get_keys,
            parent,
        })
    }
}
