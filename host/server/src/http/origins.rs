//! Which web pages may call the server. With no list, it neither offers CORS nor looks at `Origin`.

use axum::{
    http::{HeaderMap, HeaderValue, Method, Request, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use paddock_common::{Reason, Result};

use super::failure;

/// `text` as a browser would send it: in lower case, without a final slash or the usual port.
pub(super) fn normalise(text: &str) -> Result<String> {
    let parse = || {
        let uri: Uri = text.trim().to_lowercase().parse().ok()?;
        let scheme = uri.scheme_str()?;
        let authority = uri.authority()?.as_str();
        let has_more = uri.path() != "/" || uri.query().is_some();
        if has_more || authority.contains(['@', '*']) {
            return None;
        }
        let host = match scheme {
            "http" => authority.strip_suffix(":80"),
            "https" => authority.strip_suffix(":443"),
            _ => None,
        };
        Some(format!("{scheme}://{}", host.unwrap_or(authority)))
    };
    parse().ok_or_else(|| {
        Reason::USAGE.error(format!(
            "{:?} is not an origin; give a scheme and a host, such as https://app.example.com",
            paddock_url::redact(text)
        ))
    })
}

/// The refusal of another origin, or the answer to a browser's question before its request.
pub(super) fn answer_at_once<B>(allowed: &[String], request: &Request<B>) -> Option<Response> {
    let headers = request.headers();
    let origin = headers.get(header::ORIGIN)?;
    if allowed.is_empty() {
        return None;
    }
    if !is_among(allowed, origin) {
        return Some(failure::response(Reason::ORIGIN_REFUSED.error(
            "this server takes no requests from that origin; the operator can allow it with --allow-origin",
        )));
    }
    let is_preflight = request.method() == Method::OPTIONS
        && headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
    if !is_preflight {
        return None;
    }
    let terms = [
        (
            header::ACCESS_CONTROL_ALLOW_METHODS,
            "GET, POST, PUT, DELETE",
        ),
        (header::ACCESS_CONTROL_MAX_AGE, "3600"),
    ];
    // MCP's clients send headers of their own, and the origin is trusted with any.
    let wanted = headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS);
    let granted = wanted.map(|names| [(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone())]);
    Some((StatusCode::NO_CONTENT, terms, granted, ()).into_response())
}

/// Lets a page of `origin` read the answer, if that is allowed.
pub(super) fn add_headers(
    allowed: &[String],
    origin: Option<HeaderValue>,
    headers: &mut HeaderMap,
) {
    if !allowed.is_empty() {
        headers.append(header::VARY, HeaderValue::from_static("Origin"));
    }
    if let Some(origin) = origin.filter(|origin| is_among(allowed, origin)) {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("Retry-After, WWW-Authenticate"),
        );
    }
}

fn is_among(allowed: &[String], origin: &HeaderValue) -> bool {
    allowed.iter().any(|listed| origin == listed)
}

#[test]
fn an_origin_is_spelt_as_a_browser_spells_it() {
    for (text, spelling) in [
        ("HTTPS://App.Example.com:443/\r", "https://app.example.com"),
        ("http://localhost:8080", "http://localhost:8080"),
        ("http://[::1]:80", "http://[::1]"),
    ] {
        assert_eq!(normalise(text).unwrap(), spelling);
    }
    for text in [
        "",
        "*",
        "null",
        "a.test",
        "https://*.a.test",
        "https://a.test/app",
    ] {
        assert!(normalise(text).is_err(), "{text}");
    }
}
