//! One description of a route gives both its service and its part of the OpenAPI document.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::{Request, State},
    http::{Method, StatusCode, header},
    response::{IntoResponse, Response},
    routing::{MethodFilter, MethodRouter, get, on},
};
use paddock_common::{Reason, Result};
use paddock_worker::not_found;
use serde_json::{Value, json};

use super::{
    Json, blocking,
    callers::{Admission, Caller, Head},
    failure,
    request_log::Trace,
    values::{Input, Output},
};
use crate::{
    app::App,
    load::{Slot, Use},
};

pub(super) struct Route {
    method: Method,
    path: String,
    pub(super) operation: Value,
    service: MethodRouter<Arc<App>>,
}

impl Route {
    /// `line` is the method and the path. The types of `handler` say who may call it, what it takes
    /// and what it gives.
    pub(super) fn new<C: Caller, I: Input, O: Output>(
        line: &str,
        status: u16,
        summary: &str,
        handler: fn(C, I) -> Result<O>,
    ) -> Self {
        let kind = if line.starts_with("DELETE") || line.ends_with("/stop") {
            Use::Ending
        } else if line.ends_with("/diff") {
            Use::Diff
        } else if I::IS_LARGE || O::IS_LARGE {
            Use::Transfer
        } else {
            Use::Request
        };
        let mut route =
            Self::custom::<C, _>(line, status, summary, move |app, request| async move {
                let (mut parts, body) = request.into_parts();
                let (caller, Admission { slot, work }) = Head::of(app.clone(), &mut parts)
                    .await
                    .admit::<C>(kind)
                    .await?;
                let input = I::read(&parts.uri, body, &app.options).await?;
                let content = blocking(move || {
                    let _work = work;
                    Ok(handler(caller, input)?.write(slot))
                })
                .await?;
                let content = content.map(|(kind, body)| ([(header::CONTENT_TYPE, kind)], body));
                Ok((
                    StatusCode::from_u16(status).unwrap_or_default(),
                    content.ok_or(()),
                )
                    .into_response())
            });
        I::describe(&mut route.operation);
        O::describe(&mut route.operation["responses"][status.to_string()]);
        route
    }

    /// For another protocol on top of HTTP. `serve` has to admit the caller itself.
    pub(super) fn custom<C: Caller, F: Future<Output = Result<Response>> + Send + 'static>(
        line: &str,
        status: u16,
        summary: &str,
        serve: impl Fn(Arc<App>, Request) -> F + Clone + Send + Sync + 'static,
    ) -> Self {
        let (method, path) = line
            .split_once(' ')
            .expect("a route is a method and a path");
        let method: Method = method.parse().expect("a route starts with a method");
        let filter = MethodFilter::try_from(method.clone()).expect("axum knows the usual methods");
        let names = path
            .split('/')
            .filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let parameters: Vec<Value> =
            names.map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } })).collect();
        let operation = json!({
            "summary": summary,
            "parameters": parameters,
            "security": C::SCHEMES.iter().map(|scheme| json!({ *scheme: [] })).collect::<Vec<_>>(),
            "responses": { status.to_string(): { "description": "Done" }, "default": { "$ref": "#/components/responses/Failure" } },
        });
        let template: Arc<str> = path.into();
        let service = on(
            filter,
            async move |State(app): State<Arc<App>>, request: Request| {
                Trace::of(request.extensions()).set_route(template);
                serve(app, request).await.unwrap_or_else(failure::response)
            },
        );
        Self {
            method,
            path: path.to_owned(),
            operation,
            service,
        }
    }
}

/// A body that keeps its request counted until the client has taken it.
pub(super) fn counted(bytes: Vec<u8>, slot: Option<Slot>) -> Body {
    struct Counted {
        bytes: Vec<u8>,
        _slot: Option<Slot>,
    }
    impl AsRef<[u8]> for Counted {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }
    Bytes::from_owner(Counted { bytes, _slot: slot }).into()
}

pub(super) fn router(routes: Vec<Route>) -> Router<Arc<App>> {
    let document = document(&routes);
    let router = routes.into_iter().fold(Router::new(), |router, route| {
        router.route(&route.path, route.service)
    });
    router
        .route(
            "/openapi.json",
            get(async move |request: Request| {
                Trace::of(request.extensions()).set_route("/openapi.json".into());
                axum::Json(document)
            }),
        )
        .fallback(async || failure::response(not_found()))
        .method_not_allowed_fallback(async || {
            failure::response(
                Reason::METHOD_NOT_ALLOWED
                    .error("this path takes other methods; see /openapi.json"),
            )
        })
}

fn document(routes: &[Route]) -> Value {
    let mut paths: BTreeMap<&str, BTreeMap<String, &Value>> = BTreeMap::new();
    for route in routes {
        paths
            .entry(&route.path)
            .or_default()
            .insert(route.method.as_str().to_lowercase(), &route.operation);
    }
    let mut failure = json!({ "description": "A failure or a refusal" });
    Json::<failure::Body>::describe(&mut failure);
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Paddock", "version": env!("CARGO_PKG_VERSION") },
        "paths": paths,
        "components": {
            "responses": { "Failure": failure },
            "securitySchemes": {
                "adminToken": { "type": "http", "scheme": "bearer" },
                "workspaceToken": { "type": "http", "scheme": "bearer", "bearerFormat": "JWT" },
            },
        },
    })
}
