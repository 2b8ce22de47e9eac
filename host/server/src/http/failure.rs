//! Errors, in the shape that the command line has.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use paddock_common::{Error, Reason};
use schemars::JsonSchema;
use serde::Serialize;

use crate::model::{Failure, for_tenants};

/// Any other reason is 403 if it is a refusal, and otherwise 422.
const STATUSES: &[(u16, &[Reason])] = &[
    (
        400,
        &[
            Reason::REQUEST_INVALID,
            Reason::URL_INVALID,
            Reason::URL_TOO_LONG,
            Reason::URL_UNRECOGNIZED,
            Reason::TOOL_ARGUMENTS_INVALID,
        ],
    ),
    (401, &[Reason::UNAUTHORIZED]),
    (404, &[Reason::NOT_FOUND, Reason::TOOL_NOT_FOUND]),
    (405, &[Reason::METHOD_NOT_ALLOWED]),
    (
        409,
        &[
            Reason::AGENT_IN_USE,
            Reason::AGENT_HAS_WORK,
            Reason::LIMIT_REACHED,
            Reason::PATH_EXISTS,
            Reason::PROVIDER_DISABLED,
            Reason::PROVIDER_UNAVAILABLE,
            Reason::PUSH_REJECTED,
            Reason::CANCELLED,
        ],
    ),
    (
        413,
        &[Reason::REQUEST_TOO_LARGE, Reason::PLUGIN_REQUEST_TOO_LARGE],
    ),
    (429, &[Reason::RATE_LIMITED]),
    (
        500,
        &[
            Reason::IO_FAILED,
            Reason::ISOLATION_FAILED,
            Reason::SANDBOX_UNAVAILABLE,
            Reason::SETTINGS_INVALID,
        ],
    ),
    (503, &[Reason::STORAGE_UNAVAILABLE, Reason::SERVER_DRAINING]),
    (504, &[Reason::TIMED_OUT]),
];

#[derive(Serialize, JsonSchema)]
pub(super) struct Body {
    error: Failure,
}

pub(super) fn response(error: Error) -> Response {
    let listed = STATUSES
        .iter()
        .find(|(_, reasons)| reasons.contains(error.reason()));
    let status = listed.map_or(
        if error.reason().is_refusal() {
            403
        } else {
            422
        },
        |(status, _)| *status,
    );
    let body = axum::Json(Body {
        error: for_tenants(&error),
    });
    let mut response = (StatusCode::from_u16(status).unwrap_or_default(), body).into_response();
    let advice = match status {
        401 => Some((header::WWW_AUTHENTICATE, "Bearer")),
        429 => Some((header::RETRY_AFTER, "60")),
        503 => Some((header::RETRY_AFTER, "1")),
        _ => None,
    };
    response
        .headers_mut()
        .extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
    // For the request log.
    response.extensions_mut().insert(error.reason().clone());
    response
}
