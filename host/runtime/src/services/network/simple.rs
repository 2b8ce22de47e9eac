//! Paddock's own `http` interface: a whole request in one call, with its redirects.

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::{
    Method, Request, Response, StatusCode,
    header::{self, HeaderMap, HeaderName, HeaderValue},
};
use paddock_common::{Reason, Result, text};
use url::Url;
use wasmtime_wasi_http::DEFAULT_FORBIDDEN_HEADERS;

use super::{Body, BodyError, Call, malformed, whole_body};
use crate::guest::{
    State,
    bindings::{http as wit, types::Failure},
    within,
};

const MOST_REDIRECTS: usize = 10;

/// A request that can be sent again to wherever it is redirected.
struct Outgoing {
    method: Method,
    url: Url,
    headers: HeaderMap,
    body: Bytes,
}

impl wit::Host for State {
    fn send(&mut self, request: wit::Request) -> wasmtime::Result<Result<wit::Response, Failure>> {
        let call = self.services.call.get();
        let exchange = async { call?.exchange(Outgoing::new(request)?).await };
        let outcome = within(&self.deadline, async { Ok(exchange.await) })?;
        Ok(outcome.map_err(Into::into))
    }
}

impl Call {
    /// Each redirect is a request of its own, which is checked and gets only its own host's keys.
    async fn exchange(&self, mut request: Outgoing) -> Result<wit::Response> {
        for _ in 0..=MOST_REDIRECTS {
            let response = self.send(self.admit(request.to_send()?)?).await?;
            if !request.follow(&response) {
                return self.receive(response, &request.url).await;
            }
        }
        Err(Reason::NETWORK_FAILED.error(format!(
            "the request was redirected more than {MOST_REDIRECTS} times"
        )))
    }

    async fn receive(&self, response: Response<Body>, url: &Url) -> Result<wit::Response> {
        let (head, body) = response.into_parts();
        let server = url.authority();
        let body = body.collect().await.map_err(|error| match error {
            BodyError::HttpResponseBodySize(_) => Reason::RESPONSE_TOO_LARGE.error(format!(
                "the answer of {server} is over {}; `limits.message_mib` raises that",
                text::size(self.runtime.config().limits().message() as u64)
            )),
            _ => Reason::NETWORK_FAILED.error(format!("the answer of {server} broke off")),
        })?;
        let headers = head.headers.iter().map(|(name, value)| {
            (
                name.to_string(),
                String::from_utf8_lossy(value.as_bytes()).into_owned(),
            )
        });
        Ok(wit::Response {
            status: head.status.as_u16(),
            url: url.to_string(),
            headers: headers.collect(),
            body: body.to_bytes().into(),
        })
    }
}

impl Outgoing {
    fn new(request: wit::Request) -> Result<Self> {
        let mut headers = HeaderMap::new();
        for (name, value) in request.headers {
            let name = HeaderName::try_from(name).map_err(malformed)?;
            if DEFAULT_FORBIDDEN_HEADERS.contains(&name) {
                return Err(malformed(format_args!(
                    "only the host sets the header {name}"
                )));
            }
            let value = HeaderValue::try_from(value)
                .map_err(|_| malformed(format_args!("the header {name} has to be one line")))?;
            headers.try_append(name, value).map_err(malformed)?;
        }
        Ok(Self {
            method: request
                .method
                .to_ascii_uppercase()
                .parse()
                .map_err(malformed)?,
            url: Url::parse(&request.url)
                .map_err(|why| malformed(format_args!("its URL: {why}")))?,
            headers,
            body: request.body.into(),
        })
    }

    fn to_send(&self) -> Result<Request<Body>> {
        let mut request = Request::new(whole_body(self.body.clone()));
        *request.method_mut() = self.method.clone();
        *request.uri_mut() = self.url.as_str().parse().map_err(malformed)?;
        let headers = request.headers_mut();
        headers.clone_from(&self.headers);
        headers.remove(header::CONTENT_LENGTH);
        // Some servers refuse a POST without a length, even if it is empty.
        if !self.method.is_safe() {
            headers.insert(header::CONTENT_LENGTH, self.body.len().into());
        }
        Ok(request)
    }

    /// Becomes the request that `response` redirects to, as in a browser. Returns whether there is one.
    fn follow(&mut self, response: &Response<Body>) -> bool {
        let location = response.headers().get(header::LOCATION);
        let location = location.and_then(|value| str::from_utf8(value.as_bytes()).ok());
        let Some(next) = location.and_then(|location| self.url.join(location).ok()) else {
            return false;
        };
        let becomes_get = match response.status() {
            StatusCode::MOVED_PERMANENTLY | StatusCode::FOUND => self.method == Method::POST,
            StatusCode::SEE_OTHER => self.method != Method::HEAD,
            StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT => false,
            _ => return false,
        };
        if becomes_get {
            self.method = Method::GET;
            self.body.clear();
            self.headers.remove(header::CONTENT_TYPE);
        }
        if next.origin() != self.url.origin() {
            self.headers.remove(header::AUTHORIZATION);
            self.headers.remove(header::COOKIE);
        }
        self.url = next;
        true
    }
}
