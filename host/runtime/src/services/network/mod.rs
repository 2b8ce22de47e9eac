//! A plugin's requests. Both interfaces, Paddock's own and WASI's, put them through [`Call::admit`].

mod canned;
mod keys;
mod mask;
mod simple;
mod wasi;

use std::sync::atomic::Ordering;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::{
    Method, Request, Response,
    header::{ACCEPT_ENCODING, HeaderValue, IF_RANGE, RANGE, USER_AGENT},
};
use paddock_common::{Error, Reason, Result};
use paddock_fs::{AuditLog, Scope};
use paddock_net::{Client, HostGrant, HostLimit, SendError, Target};
use serde_json::json;
use wasmtime_wasi_http::{Error as BodyError, WasiBody as Body};

use super::{Call, denied};
pub use canned::CannedAnswer;
pub(crate) use wasi::add_to_linker as add_wasi_http_to_linker;

/// More would only let a plugin fill the log.
const MOST_LOGGED_REFUSALS: usize = 100;
/// Some APIs, such as GitHub's, refuse a request that has no `User-Agent`.
const USUAL_AGENT: &str = concat!("paddock/", env!("CARGO_PKG_VERSION"));

/// A request that the plugin may send, unless its host turns out to have a private address.
struct Admitted {
    request: Request<Body>,
    target: Target,
    is_tls: bool,
}

impl Call {
    /// It does not wait, so a refusal is on record even if the plugin never asks for the answer.
    fn admit(&self, request: Request<Body>) -> Result<Admitted> {
        let (target, is_tls) = target_of(&request)?;
        match self.objection(&target, is_tls, request.method()) {
            Some(why) => Err(self.refuse(&target, &why)),
            None => Ok(Admitted {
                request,
                target,
                is_tls,
            }),
        }
    }

    /// Sends one request with its keys. Neither body of a plugin's can outgrow the message limit.
    async fn send(&self, admitted: Admitted) -> Result<Response<Body>> {
        let Admitted {
            mut request,
            target,
            is_tls,
        } = admitted;
        let limit = match self.policy {
            Some(_) => usize::MAX,
            None => self.runtime.config().limits().message(),
        };
        if let Some(answers) = self.runtime.canned_answers() {
            return canned::answer(answers, request, limit).await;
        }

        let headers = request.headers_mut();
        headers
            .entry(USER_AGENT)
            .or_insert(HeaderValue::from_static(USUAL_AGENT));
        let secrets = match &self.policy {
            Some(policy) => policy.reveal_keys(&target, headers),
            None => keys::add(
                self.runtime.config(),
                self.plugin.manifest(),
                &target,
                headers,
            )?,
        };
        if !secrets.is_empty() {
            // An echo of the key could not be found in an answer that is compressed, or comes in pieces.
            for name in [ACCEPT_ENCODING, IF_RANGE, RANGE] {
                headers.remove(name);
            }
        }
        let request = request.map(|body| Limited::new(body, limit));
        let client = Client::new(self.hosts());
        let response = match client.send(&target, is_tls, request).await {
            Ok(response) => response,
            Err(SendError::Failed(why)) => return Err(Reason::NETWORK_FAILED.error(why)),
            Err(SendError::Refused) => {
                let why = format!(
                    "it has a loopback, private or link-local address, so {} has to name it in full",
                    self.list_of_hosts()
                );
                return Err(self.refuse(&target, &why));
            }
        };
        let response = response.map(|body| {
            let limited = Limited::new(body, limit).map_err(|error| {
                if error.is::<LengthLimitError>() {
                    BodyError::HttpResponseBodySize(None)
                } else {
                    BodyError::HttpResponseIncomplete
                }
            });
            limited.boxed_unsync()
        });
        Ok(mask::without(secrets, response))
    }

    fn hosts(&self) -> Vec<HostGrant> {
        match &self.policy {
            Some(policy) => policy.grants().cloned().collect(),
            None => self.plugin.manifest().network.clone(),
        }
    }

    /// Where a host is allowed, for a refusal to name.
    fn list_of_hosts(&self) -> &'static str {
        match self.policy {
            Some(_) => "--allow-host",
            None => "the manifest's `network`",
        }
    }

    /// Why this request may not be sent, as far as that is known before the host's name is looked up.
    fn objection(&self, target: &Target, is_tls: bool, method: &Method) -> Option<String> {
        let mut of_manifest = self.plugin.manifest().keys.values();
        let has_key = match &self.policy {
            Some(policy) => policy.has_key_for(target),
            None => of_manifest.any(|key| key.host.allows(target)),
        };
        // A user's grant has already taken the plan into account.
        let is_offline =
            self.policy.is_none() && self.scope.as_ref().is_some_and(Scope::is_offline);
        let limit = HostLimit::of(self.runtime.config());
        if !self.hosts().iter().any(|grant| grant.allows(target)) {
            let grant = target.as_grant();
            Some(format!(
                "{} does not have \"{grant}\"",
                self.list_of_hosts()
            ))
        } else if let Err(refusal) = limit.and_then(|limit| limit.admit_target(target)) {
            Some(refusal.to_string())
        } else if is_offline {
            Some("the agent's plan denies the network".to_owned())
        } else if [Method::CONNECT, Method::TRACE].contains(method) {
            Some(format!("{method} is never sent"))
        } else if self.is_read_only && !method.is_safe() {
            Some(format!(
                "a tool that declares itself read-only cannot send {method}"
            ))
        } else if has_key && !is_tls && !target.is_loopback() {
            Some("it gets a key, and so needs https://".to_owned())
        } else {
            None
        }
    }

    /// Records a refusal, and returns it. The path is left out, since it may hold a secret.
    fn refuse(&self, target: &Target, why: &str) -> Error {
        let message = format!("a request to {target} was refused: {why}");
        if self.refusals.fetch_add(1, Ordering::Relaxed) < MOST_LOGGED_REFUSALS {
            let mut event = json!({
                "plugin": self.plugin.name(), "host": target.host(), "port": target.port(), "message": message,
            });
            if let Some((tool, request_hash)) = &self.tool {
                event["tool"] = json!(tool);
                event["request_hash"] = json!(request_hash);
            }
            AuditLog::new(self.runtime.config().dirs()).note("network_denied", event);
        }
        denied(message)
    }
}

/// The request's host and port, and whether it is for TLS.
fn target_of(request: &Request<Body>) -> Result<(Target, bool)> {
    let uri = request.uri();
    let (is_tls, usual_port) = match uri.scheme_str() {
        Some("https") => (true, 443),
        Some("http") => (false, 80),
        _ => return Err(malformed("its URL has to start with https:// or http://")),
    };
    let authority = uri.authority().map_or("", |authority| authority.as_str());
    let target = Target::parse(authority, usual_port).map_err(malformed)?;
    Ok((target, is_tls))
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Reason::NETWORK_FAILED.error(format!("the request is malformed: {why}"))
}

fn whole_body(bytes: impl Into<bytes::Bytes>) -> Body {
    let body = http_body_util::Full::new(bytes.into());
    body.map_err(BodyError::from).boxed_unsync()
}
