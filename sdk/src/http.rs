//! Requests to the hosts in the manifest's `network`, for tool and provision plugins.
//!
//! ```no_run
//! use paddock_sdk::http::{self, Request};
//!
//! let page = http::get("https://example.com/")?.require_success()?.text();
//! let issue = serde_json::json!({ "title": page.lines().next() });
//! let answer = Request::new("POST", "https://api.example.com/issues").json(&issue)?.send()?;
//! # Ok::<(), paddock_sdk::Failure>(())
//! ```
//!
//! The host follows redirects, and adds the keys that the manifest asks for.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Failure, Result, bindings::shared::paddock::plugin::http as wit, host::require_host};

/// How much of an unwanted answer is quoted in a failure.
const QUOTED_CHARACTERS: usize = 300;

/// Sends a `GET` request. Any status is a response.
pub fn get(url: &str) -> Result<Response> {
    Request::new("GET", url).send()
}

/// Percent-encodes `text`, so that it stays one part of a path or one value of a query.
pub fn encode(text: &str) -> String {
    // In a query, a `+` would stand for a space.
    paddock_url::encode_path([text]).replace('+', "%2B")
}

/// A request that has not been sent yet.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request(wit::Request);

impl Request {
    /// A request without headers or a body.
    pub fn new(method: &str, url: &str) -> Self {
        Self(wit::Request {
            method: method.to_owned(),
            url: url.to_owned(),
            headers: Vec::new(),
            body: Vec::new(),
        })
    }

    /// Adds a header.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.0.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Sets the body.
    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.0.body = body.into();
        self
    }

    /// Sets the body to `value` as JSON, and says so in `Content-Type`.
    pub fn json(self, value: &impl Serialize) -> Result<Self> {
        let body = serde_json::to_vec(value)
            .map_err(|error| Failure::new("plugin_failed", error.to_string()))?;
        Ok(self.header("content-type", "application/json").body(body))
    }

    /// Sends it, and waits for the whole answer. Any status is a response.
    pub fn send(&self) -> Result<Response> {
        require_host()?;
        let answer = wit::send(&self.0)?;
        Ok(Response {
            status: answer.status,
            url: answer.url,
            headers: answer.headers,
            body: answer.body,
        })
    }
}

/// A server's whole answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Response {
    /// Such as 200.
    pub status: u16,
    /// Where it came from, after any redirects.
    pub url: String,
    /// Their names are in lower case.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: Vec<u8>,
}

impl Response {
    /// The first value of the header `name`.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.headers.iter();
        let (_, value) = headers.find(|(other, _)| other.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    /// Fails with `http_status` unless the status is one of success.
    pub fn require_success(self) -> Result<Self> {
        if (200..300).contains(&self.status) {
            return Ok(self);
        }
        let start: String = self.text().trim().chars().take(QUOTED_CHARACTERS).collect();
        let message = format!("{} answered {}: {start}", self.url, self.status);
        Err(Failure::new("http_status", message))
    }

    /// The body as UTF-8. What is not valid becomes U+FFFD.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body as JSON. If it does not fit `T`, the failure is `http_body_invalid`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(|error| {
            let message = format!(
                "{} did not answer with the expected JSON: {error}",
                self.url
            );
            Failure::new("http_body_invalid", message)
        })
    }
}

#[test]
fn encoded_text_cannot_leave_its_part_of_a_url() {
    assert_eq!(
        encode("a/b?c=d&e#f+ é%"),
        "a%2Fb%3Fc%3Dd%26e%23f%2B%20%C3%A9%25"
    );
}
