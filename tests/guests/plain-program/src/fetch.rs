//! One request through `wasi:http`, with the variable `TOKEN` as its key.

use std::{env, fmt::Debug, io};

use wasip2::http::{
    outgoing_handler,
    types::{Fields, OutgoingRequest, Scheme},
};

pub(crate) fn get(host: &str, path: &str) -> io::Result<String> {
    let headers = Fields::new();
    if let Ok(token) = env::var("TOKEN") {
        println!("TOKEN={token}");
        let value = format!("Bearer {token}");
        headers
            .append("authorization", value.as_bytes())
            .map_err(failure)?;
    }
    let request = OutgoingRequest::new(headers);
    request.set_scheme(Some(&Scheme::Http)).map_err(failure)?;
    request.set_authority(Some(host)).map_err(failure)?;
    request.set_path_with_query(Some(path)).map_err(failure)?;
    let pending = outgoing_handler::handle(request, None).map_err(failure)?;
    pending.subscribe().block();
    let response = pending.get().unwrap().unwrap().map_err(failure)?;
    let body = response.consume().unwrap();
    io::read_to_string(body.stream().unwrap())
}

fn failure(error: impl Debug) -> io::Error {
    io::Error::other(format!("{error:?}"))
}
