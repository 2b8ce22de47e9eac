//! Keeping a key from the plugin even if its host repeats it, as some do in an error message.

use std::{
    mem,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::{Response, body::Frame, header::HeaderValue};
use memchr::memmem;

use super::{Body, BodyError};

/// A shorter text is no secret, and would be found where it is not meant.
const SHORTEST_SECRET: usize = 8;

/// `response`, with a `*` for each byte of each of the `secrets` in it.
pub(super) fn without(mut secrets: Vec<String>, mut response: Response<Body>) -> Response<Body> {
    secrets.retain(|secret| secret.len() >= SHORTEST_SECRET);
    if secrets.is_empty() {
        return response;
    }
    for value in response.headers_mut().values_mut() {
        let mut bytes = value.as_bytes().to_vec();
        mask(&secrets, &mut bytes);
        *value = HeaderValue::from_bytes(&bytes).unwrap_or(HeaderValue::from_static(""));
    }
    response.map(|body| {
        let held = Vec::new();
        Masked {
            body,
            secrets,
            held,
        }
        .boxed_unsync()
    })
}

fn mask(secrets: &[String], bytes: &mut [u8]) {
    for secret in secrets {
        let starts: Vec<usize> = memmem::find_iter(bytes, secret).collect();
        for start in starts {
            bytes[start..start + secret.len()].fill(b'*');
        }
    }
}

struct Masked {
    body: Body,
    secrets: Vec<String>,
    /// The last bytes so far, if they could be the start of a secret.
    held: Vec<u8>,
}

impl Masked {
    /// Takes in `data`, and returns all that is now known to be no part of a secret.
    fn pass(&mut self, data: &[u8]) -> Vec<u8> {
        self.held.extend_from_slice(data);
        mask(&self.secrets, &mut self.held);
        let starts = self.secrets.iter().flat_map(|secret| {
            (1..secret.len()).filter(|&length| self.held.ends_with(&secret.as_bytes()[..length]))
        });
        let doubtful = starts.max().unwrap_or(0);
        let rest = self.held.split_off(self.held.len() - doubtful);
        mem::replace(&mut self.held, rest)
    }
}

impl hyper::body::Body for Masked {
    type Data = Bytes;
    type Error = BodyError;

    /// Trailers are dropped.
    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        loop {
            let passed = match ready!(Pin::new(&mut self.body).poll_frame(context)) {
                Some(frame) => self.pass(&frame?.into_data().unwrap_or_default()),
                None if self.held.is_empty() => return Poll::Ready(None),
                None => mem::take(&mut self.held),
            };
            if !passed.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(passed.into()))));
            }
        }
    }
}

#[test]
fn a_secret_is_masked_wherever_the_body_is_cut() {
    let text = b"a secret-sec, secret-secret-value and secr";
    for size in 1..text.len() {
        let mut masked = Masked {
            body: Body::default(),
            secrets: vec!["secret-value".to_owned()],
            held: Vec::new(),
        };
        let mut passed: Vec<u8> = text
            .chunks(size)
            .flat_map(|part| masked.pass(part))
            .collect();
        passed.append(&mut masked.held);
        assert_eq!(passed, b"a secret-sec, secret-************ and secr");
    }
}
