//! Requests through `wasi:http`, with its blocking calls.

use std::fmt::Debug;

use paddock_sdk::{Failure, Result};
use serde_json::{Value, json};
use wasip2::{
    http::{
        outgoing_handler,
        types::{Fields, FutureIncomingResponse, Method, OutgoingBody, OutgoingRequest, Scheme},
    },
    io::streams::StreamError,
};

use crate::Request;

/// The most that one blocking write takes.
const PART: usize = 4096;

pub(crate) fn start(wanted: &Request) -> Result<FutureIncomingResponse> {
    let (scheme, rest) = wanted.url.split_once("://").unwrap();
    let (authority, path) = rest.split_at(rest.find('/').unwrap());
    let headers = Fields::new();
    for (name, value) in &wanted.headers {
        headers.append(name, value.as_bytes()).map_err(failure)?;
    }
    let request = OutgoingRequest::new(headers);
    request
        .set_method(&Method::Other(wanted.method().to_owned()))
        .map_err(failure)?;
    request
        .set_scheme(Some(&Scheme::Other(scheme.to_owned())))
        .map_err(failure)?;
    request.set_authority(Some(authority)).map_err(failure)?;
    request.set_path_with_query(Some(path)).map_err(failure)?;
    let body = request.body().unwrap();
    let pending = outgoing_handler::handle(request, None).map_err(failure)?;

    // If a write fails, the response says why.
    let stream = body.write().unwrap();
    let _ = vec![b'x'; wanted.length]
        .chunks(PART)
        .try_for_each(|part| stream.blocking_write_and_flush(part));
    drop(stream);
    let _ = OutgoingBody::finish(body, None);
    Ok(pending)
}

pub(crate) fn send(wanted: &Request) -> Result<Value> {
    let pending = start(wanted)?;
    pending.subscribe().block();
    let response = pending.get().unwrap().unwrap().map_err(failure)?;
    let body = response.consume().unwrap();
    let stream = body.stream().unwrap();
    let mut bytes = Vec::new();
    loop {
        match stream.blocking_read(1 << 20) {
            Ok(part) => bytes.extend(part),
            Err(StreamError::Closed) => break,
            Err(StreamError::LastOperationFailed(error)) => {
                return Err(failure(error.to_debug_string()));
            }
        }
    }
    let headers = response.headers().entries().into_iter();
    let headers: Vec<_> = headers
        .map(|(name, value)| (name, String::from_utf8(value).unwrap()))
        .collect();
    Ok(
        json!({ "status": response.status(), "headers": headers, "body": String::from_utf8_lossy(&bytes) }),
    )
}

pub(crate) fn write_unsent() -> ! {
    let request = OutgoingRequest::new(Fields::new());
    let body = request.body().unwrap();
    let stream = body.write().unwrap();
    loop {
        stream.blocking_write_and_flush(&[0; PART]).unwrap();
    }
}

fn failure(error: impl Debug) -> Failure {
    Failure::new("wasi_http", format!("{error:?}"))
}
