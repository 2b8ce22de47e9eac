//! Answers that stand in for the network while a plugin is tested.

use std::collections::BTreeMap;

use http_body_util::{BodyExt, Limited};
use hyper::{Request, Response};
use paddock_common::{Reason, Result};
use serde::Deserialize;
use url::Url;

use super::{Body, malformed, whole_body};

/// A request that a test expects, and its answer: a `[[case.http]]` table of `cases.toml`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CannedAnswer {
    url: String,
    /// The default is `GET`.
    method: Option<String>,
    /// If it is given, the request has to have exactly this body.
    request_body: Option<String>,
    /// The default is 200.
    status: Option<u16>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    body: String,
}

/// The first of `answers` that fits `request`.
pub(super) async fn answer(
    answers: &[CannedAnswer],
    request: Request<Body>,
    limit: usize,
) -> Result<Response<Body>> {
    let (head, body) = request.into_parts();
    let body = Limited::new(body, limit).collect().await;
    let body = body.map_err(malformed)?.to_bytes();
    let url = Url::parse(&head.uri.to_string()).map_err(malformed)?;
    let fits = |answer: &&CannedAnswer| {
        let method = answer.method.as_deref().unwrap_or("GET");
        method.eq_ignore_ascii_case(head.method.as_str())
            && Url::parse(&answer.url).as_ref() == Ok(&url)
            && answer
                .request_body
                .as_ref()
                .is_none_or(|expected| *expected == body)
    };
    let answer = answers.iter().find(fits).ok_or_else(|| {
        Reason::NETWORK_FAILED.error(format!(
            "a test sends no request, and no [[case.http]] fits {} {url} with the body {:?}",
            head.method,
            String::from_utf8_lossy(&body)
        ))
    })?;
    let mut response = Response::builder().status(answer.status.unwrap_or(200));
    for (name, value) in &answer.headers {
        response = response.header(name, value);
    }
    response
        .body(whole_body(answer.body.clone()))
        .map_err(|error| {
            Reason::SETTINGS_INVALID
                .error(format!("the [[case.http]] for {url} is malformed: {error}"))
        })
}
