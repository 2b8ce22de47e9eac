//! The client's roots, in both revisions of the protocol.

#![allow(
    deprecated,
    reason = "roots are on their way out of MCP, but a client that sends them means them"
)]

use std::{ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf, sync::Arc, time::Duration};

use percent_encoding::percent_decode_str;
use rmcp::{
    ErrorData, RoleServer, ServiceError,
    model::{
        CallToolRequestParams, ErrorCode, InputRequest, InputRequiredResult, ListRootsRequest,
        ListRootsResult,
    },
    service::RequestContext,
};
use tokio::sync::Mutex;

const KEY: &str = "roots";
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// `None` if the client sets no bounds of its own.
pub(crate) type Bounds = Option<Arc<[PathBuf]>>;

pub(crate) enum Asked {
    Known(Bounds),
    /// The client has to send the call again, with its roots.
    Retry(InputRequiredResult),
}

/// What a client with a session last said.
#[derive(Default)]
pub(crate) struct Roots(Mutex<Option<Bounds>>);

impl Roots {
    /// A call waits for the answer, so that none runs with a wider scope than the client wants.
    pub(crate) async fn for_call(
        &self,
        call: &CallToolRequestParams,
        context: &RequestContext<RoleServer>,
    ) -> Result<Asked, ErrorData> {
        if context
            .client_capabilities()
            .is_none_or(|client| client.roots.is_none())
        {
            return Ok(Asked::Known(None));
        }
        if context
            .protocol_version()
            .is_some_and(|version| !version.has_initialize())
        {
            let Some(answer) = call
                .input_responses
                .as_ref()
                .and_then(|answers| answers.get(KEY))
            else {
                let question = (
                    KEY.to_owned(),
                    InputRequest::ListRoots(ListRootsRequest::default()),
                );
                return Ok(Asked::Retry(InputRequiredResult::from_input_requests(
                    [question].into(),
                )));
            };
            let answer = serde_json::from_value(answer.clone())
                .map_err(|error| ErrorData::invalid_params(format!("bad roots: {error}"), None))?;
            return Ok(Asked::Known(bounds(&answer)));
        }

        let mut known = self.0.lock().await;
        let bounds = match &*known {
            Some(bounds) => bounds.clone(),
            None => match tokio::time::timeout(LONGEST_WAIT, context.peer.list_roots()).await {
                Ok(Ok(answer)) => bounds(&answer),
                // Some clients announce roots and do not have them.
                Ok(Err(ServiceError::McpError(error)))
                    if error.code == ErrorCode::METHOD_NOT_FOUND =>
                {
                    None
                }
                _ => {
                    return Err(ErrorData::internal_error(
                        "the client has roots, but did not say which",
                        None,
                    ));
                }
            },
        };
        Ok(Asked::Known(known.insert(bounds).clone()))
    }

    pub(crate) async fn forget(&self) {
        *self.0.lock().await = None;
    }
}

/// An empty list sets no bounds. A list of nothing usable leaves nothing.
fn bounds(answer: &ListRootsResult) -> Bounds {
    let path = |uri: &str| {
        let rest = uri.strip_prefix("file://")?;
        Some(
            OsString::from_vec(
                percent_decode_str(rest.strip_prefix("localhost").unwrap_or(rest)).collect(),
            )
            .into(),
        )
    };
    (!answer.roots.is_empty()).then(|| {
        answer
            .roots
            .iter()
            .filter_map(|root| path(&root.uri))
            .filter(|path: &PathBuf| path.is_absolute())
            .collect()
    })
}
