//! Requests to one repository of a registry, logged in when it asks for that.

use paddock_common::{Config, Error, Reason, Result};
use serde_json::Value;
use ureq::http::{Method, StatusCode};
use url::Url;

use super::{
    Reference,
    credentials::{self, Credentials},
    login,
    reference::DOCKER_HUB,
};
use crate::web::{Request, Response, Web, is_loopback};

const LARGEST_COMPLAINT: usize = 8 << 10;

pub(super) struct Session<'a> {
    config: &'a Config,
    host: String,
    web: Web,
    /// `…/v2/NAME/`.
    base: Url,
    /// What a token is asked for.
    scope: String,
    /// They are looked up only once the registry asks, since a helper may prompt.
    credentials: Option<Option<Credentials>>,
    authorization: Option<String>,
}

impl<'a> Session<'a> {
    /// `actions` is `pull` or `pull,push`.
    pub(super) fn open(config: &'a Config, reference: &Reference, actions: &str) -> Result<Self> {
        let mut server = reference.host();
        let mut name = reference.repository().to_owned();
        if DOCKER_HUB.contains(&server) {
            server = DOCKER_HUB[2];
            if !name.contains('/') {
                name.insert_str(0, "library/");
            }
        }
        let base_with = |scheme| parse_url(Url::parse(&format!("{scheme}://{server}/v2/{name}/")));
        let mut base = base_with("https")?;
        let mut web = Web::new(Reason::REGISTRY_FAILED);
        if is_loopback(&base) {
            web.allow_plain_loopback();
            let plain = base_with("http")?;
            // A server that expects TLS hangs up, or answers 400.
            let probe = web.send(&Request::new(Method::GET, parse_url(plain.join("/v2/"))?));
            if probe.is_ok_and(|answer| answer.status() != StatusCode::BAD_REQUEST) {
                base = plain;
            }
        }
        Ok(Self {
            config,
            host: reference.host().to_owned(),
            web,
            base,
            scope: format!("repository:{name}:{actions}"),
            credentials: None,
            authorization: None,
        })
    }

    /// A request for `path` within the repository.
    pub(super) fn request<'b>(&self, method: Method, path: &str) -> Result<Request<'b>> {
        Ok(Request::new(method, parse_url(self.base.join(path))?))
    }

    /// The response, if it is a success.
    pub(super) fn send(&mut self, request: Request) -> Result<Response> {
        let response = self.try_send(request)?;
        if response.status().is_success() {
            Ok(response)
        } else {
            Err(self.explain(response))
        }
    }

    /// The response, whatever its status.
    pub(super) fn try_send(&mut self, mut request: Request) -> Result<Response> {
        // An upload may be sent on to a storage server. That gets no credentials, and cannot ask for any.
        let registry = self.base.origin();
        if request.url.origin() != registry {
            return self.web.send(&request);
        }
        request.authorization.clone_from(&self.authorization);
        let response = self.web.send(&request)?;
        if response.status() != StatusCode::UNAUTHORIZED || response.url.origin() != registry {
            return Ok(response);
        }
        let credentials = self.credentials.get_or_insert_with(|| {
            // A public plugin can still be had.
            credentials::find(self.config, &self.host).unwrap_or_else(|error| {
                log::warn!("going on without Docker's credentials: {error}");
                None
            })
        });
        self.authorization =
            login::answer(&self.web, &response, credentials.as_ref(), &self.scope)?;
        if self.authorization.is_none() {
            return Ok(response);
        }
        request.authorization.clone_from(&self.authorization);
        self.web.send(&request)
    }

    fn explain(&self, response: Response) -> Error {
        let status = response.status();
        let is_registry = response.url.origin() == self.base.origin();
        let server = response.url.origin().ascii_serialization();
        let body = response.read_up_to(LARGEST_COMPLAINT).unwrap_or_default();
        let complaint: Value = serde_json::from_slice(&body).unwrap_or_default();
        let detail = complaint["errors"][0]["message"]
            .as_str()
            .map_or_else(String::new, |message| format!(" ({message})"));
        let answer = format!("{server} answered {status}{detail}");
        let host = &self.host;
        match (status.as_u16(), &self.credentials) {
            (401 | 403, Some(Some(_))) if is_registry => Reason::REGISTRY_DENIED.error(format!(
                "{answer} to your stored credentials; check the name, or run `docker login {host}` again"
            )),
            (401 | 403, _) if is_registry => Reason::REGISTRY_DENIED.error(format!(
                "{answer}, and no credentials are stored for it; check the name, or run `docker login {host}`"
            )),
            (404, _) => Reason::REGISTRY_FAILED.error(format!("{answer}; check the name and the tag")),
            _ => Reason::REGISTRY_FAILED.error(answer),
        }
    }
}

fn parse_url(parsed: Result<Url, url::ParseError>) -> Result<Url> {
    parsed.map_err(|why| Reason::REGISTRY_FAILED.error(format!("its URL is malformed: {why}")))
}
