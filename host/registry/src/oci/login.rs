//! Answering a registry's `401`: with a password, or with a token that another server gives for one.

use std::collections::BTreeMap;

use paddock_common::{Reason, Result};
use serde::Deserialize;
use ureq::http::{Method, header};
use url::{Url, form_urlencoded};

use super::credentials::Credentials;
use crate::web::{Request, Response, Web};

const LARGEST_TOKEN_ANSWER: usize = 1 << 20;

/// A `WWW-Authenticate` header. Its scheme and the names of its parameters are in lower case.
#[derive(Debug, PartialEq)]
struct Challenge {
    scheme: String,
    parameters: BTreeMap<String, String>,
}

/// Token servers use either name, or both.
#[derive(Deserialize)]
struct TokenAnswer {
    token: Option<String>,
    access_token: Option<String>,
}

/// The `Authorization` with which to ask again, or `None` if `credentials` do not get one.
pub(super) fn answer(
    web: &Web,
    refusal: &Response,
    credentials: Option<&Credentials>,
    scope: &str,
) -> Result<Option<String>> {
    let challenges: Vec<_> = refusal
        .headers(header::WWW_AUTHENTICATE)
        .map(Challenge::parse)
        .collect();
    let offered = |scheme| challenges.iter().find(|offer| offer.scheme == scheme);
    match (offered("bearer"), offered("basic"), credentials) {
        (Some(challenge), ..) => fetch_token(web, challenge, credentials, scope),
        (None, Some(_), Some(Credentials::Basic(value))) => Ok(Some(value.clone())),
        _ => Ok(None),
    }
}

fn fetch_token(
    web: &Web,
    challenge: &Challenge,
    credentials: Option<&Credentials>,
    scope: &str,
) -> Result<Option<String>> {
    let failed = |why: &str| Reason::REGISTRY_FAILED.error(format!("its token server {why}"));
    let realm = challenge.parameters.get("realm");
    let realm = realm.and_then(|realm| Url::parse(realm).ok());
    let mut request = Request::new(Method::GET, realm.ok_or_else(|| failed("has no URL"))?);
    let mut fields = vec![("scope", scope)];
    if let Some(service) = challenge.parameters.get("service") {
        fields.push(("service", service));
    }

    let form;
    if let Some(Credentials::IdentityToken(token)) = credentials {
        form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .append_pair("grant_type", "refresh_token")
            .append_pair("client_id", "paddock")
            .append_pair("refresh_token", token)
            .finish();
        request.method = Method::POST;
        request.headers = vec![(header::CONTENT_TYPE, "application/x-www-form-urlencoded")];
        request.body = form.as_bytes();
    } else {
        request.url.query_pairs_mut().extend_pairs(fields);
    }
    if let Some(Credentials::Basic(value)) = credentials {
        request.authorization = Some(value.clone());
    }

    let response = web.send(&request)?;
    match response.status().as_u16() {
        200 => {}
        400 | 401 | 403 => return Ok(None),
        _ => return Err(failed(&format!("answered {}", response.status()))),
    }
    let token = serde_json::from_slice::<TokenAnswer>(&response.read_up_to(LARGEST_TOKEN_ANSWER)?)
        .ok()
        .and_then(|answer| {
            answer
                .token
                .filter(|token| !token.is_empty())
                .or(answer.access_token)
        })
        .ok_or_else(|| failed("gave no token"))?;
    Ok(Some(format!("Bearer {token}")))
}

impl Challenge {
    fn parse(text: &str) -> Self {
        let (scheme, mut rest) = text.trim().split_once(' ').unwrap_or((text, ""));
        let mut parameters = BTreeMap::new();
        while let Some((name, after)) = rest.split_once('=') {
            let after = after.trim_start();
            // A quoted value may have commas in it, as a scope does.
            let (value, after) = match after.strip_prefix('"') {
                Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
                None => after.split_once(',').unwrap_or((after, "")),
            };
            let name = name.trim_matches([' ', ',']).to_ascii_lowercase();
            parameters.entry(name).or_insert(value.trim().to_owned());
            rest = after;
        }
        Self {
            scheme: scheme.to_ascii_lowercase(),
            parameters,
        }
    }
}

#[test]
fn a_challenge_is_read_with_or_without_quotes() {
    let text = r#"Bearer scope="repository:a:pull,push", Service=hub,realm="https://a.test/t?x=1""#;
    let expected = [
        ("realm", "https://a.test/t?x=1"),
        ("scope", "repository:a:pull,push"),
        ("service", "hub"),
    ];
    let challenge = Challenge::parse(text);
    assert_eq!(challenge.scheme, "bearer");
    assert_eq!(
        challenge.parameters,
        expected
            .map(|(name, value)| (name.into(), value.into()))
            .into()
    );
}
