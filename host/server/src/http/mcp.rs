//! A worktree as an MCP endpoint. It keeps no session, so any server can answer any request.

use std::{path::PathBuf, sync::Arc};

use axum::{
    body::{self, Body},
    extract::Request,
    response::Response,
};
use paddock_common::{Cancel, Reason, Result};
use paddock_mcp::{Handler, Tools};
use rmcp::transport::streamable_http_server::{
    StreamableHttpServerConfig, StreamableHttpService, session::never::NeverSessionManager,
};
use serde_json::{Value, json};

use super::{
    callers::Head,
    route::{Route, counted},
    values::collect,
};
use crate::{
    app::App,
    load::Use,
    model::{Worktree, for_tenants},
};

pub(super) fn route(line: &str) -> Route {
    let mut route = Route::custom::<Worktree, _>(
        line,
        200,
        "The same tools, over MCP's Streamable HTTP",
        serve,
    );
    let message =
        json!({ "application/json": { "schema": { "type": "object", "required": ["jsonrpc"] } } });
    route.operation["requestBody"] = json!({ "content": message });
    route.operation["responses"]["200"]["content"] = message;
    route.operation["responses"]["202"] = json!({ "description": "A notification was taken" });
    route
}

async fn serve(app: Arc<App>, request: Request) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    let (worktree, admission) = Head::of(app.clone(), &mut parts)
        .await
        .admit::<Worktree>(Use::Request)
        .await?;
    let body = collect(body, app.options.max_body).await?;
    // The check of `Host` is against DNS rebinding, which gains nothing without the token.
    let config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .with_max_request_body_bytes(app.options.max_body)
        .disable_allowed_hosts();
    let tools = Arc::new(worktree);
    let service = StreamableHttpService::new(
        move || Ok(Handler::remote(tools.clone())),
        Arc::new(NeverSessionManager::default()),
        config,
    );
    let (head, body) = service
        .handle(Request::from_parts(parts, Body::from(body)))
        .await
        .into_parts();
    let answer = body::to_bytes(Body::new(body), usize::MAX)
        .await
        .unwrap_or_default();
    // What is not even a JSON-RPC error gets the shape of the other routes' errors.
    if head.status.is_client_error() && !answer.starts_with(b"{") {
        return Err(Reason::REQUEST_INVALID.error(String::from_utf8_lossy(&answer)));
    }
    Ok(Response::from_parts(
        head,
        counted(answer.into(), admission.slot),
    ))
}

impl Tools for Worktree {
    fn list(&self) -> Result<Vec<Value>> {
        Ok(self.tools())
    }

    fn call(
        &self,
        name: &str,
        arguments: Value,
        _: Option<&[PathBuf]>,
        cancel: &Cancel,
    ) -> Result<Value> {
        let outcome = self.call_tool(name, arguments, cancel);
        outcome
            .map(|result| json!(result))
            .map_err(|error| error.reason().clone().error(for_tenants(&error).message))
    }
}
