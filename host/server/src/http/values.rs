//! What a handler takes and gives. Each type also describes itself for the OpenAPI document.

use std::time::Duration;

use axum::{
    body::{self, Body},
    http::Uri,
};
use paddock_common::{Reason, Result, text};
use schemars::{JsonSchema, generate::SchemaSettings};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{route::counted, stream};
use crate::{Options, load::Slot, worker::Download};

const BODY_TIME: Duration = Duration::from_secs(120);
const BYTES: &str = "application/octet-stream";

pub(super) struct Json<T>(pub(super) T);
pub(super) struct Query<T>(pub(super) T);
pub(super) struct Raw(pub(super) Vec<u8>);
pub(super) struct Prometheus(pub(super) String);

pub(super) trait Input: Sized + Send + 'static {
    const IS_LARGE: bool = false;

    fn read(uri: &Uri, body: Body, options: &Options) -> impl Future<Output = Result<Self>> + Send;
    fn describe(operation: &mut Value);
}

pub(super) trait Output: Send + 'static {
    const IS_LARGE: bool = false;

    /// The content's type, and the content, which keeps `slot` until the client has taken it.
    fn write(self, slot: Option<Slot>) -> Option<(&'static str, Body)>;
    fn describe(response: &mut Value);
}

impl Input for () {
    async fn read(_: &Uri, _: Body, _: &Options) -> Result<Self> {
        Ok(())
    }

    fn describe(_: &mut Value) {}
}

impl<T: DeserializeOwned + JsonSchema + Send + 'static> Input for Json<T> {
    /// Whatever the `Content-Type`: no cookie is ever taken, so a form on another site gains nothing.
    async fn read(_: &Uri, body: Body, options: &Options) -> Result<Self> {
        let invalid =
            |why: String| Reason::REQUEST_INVALID.error(format!("the body is wrong: {why}"));
        let bytes = collect(body, options.max_body).await?;
        let text = text::decode(if bytes.is_empty() { b"{}" } else { &bytes }).map_err(invalid)?;
        let value: Value =
            serde_json::from_str(&text).map_err(|error| invalid(error.to_string()))?;
        if !value.is_object() {
            return Err(invalid("expected a JSON object".to_owned()));
        }
        serde_path_to_error::deserialize(value)
            .map(Self)
            .map_err(|error| invalid(error.to_string()))
    }

    fn describe(operation: &mut Value) {
        let schema = schema::<T>(SchemaSettings::draft2020_12().for_deserialize());
        operation["requestBody"] =
            json!({ "content": { "application/json": { "schema": schema } } });
    }
}

impl<T: DeserializeOwned + JsonSchema + Send + 'static> Input for Query<T> {
    async fn read(uri: &Uri, _: Body, _: &Options) -> Result<Self> {
        let parsed = axum::extract::Query::try_from_uri(uri);
        parsed
            .map(|query| Self(query.0))
            .map_err(|error| Reason::REQUEST_INVALID.error(error.body_text()))
    }

    fn describe(operation: &mut Value) {
        let schema = schema::<T>(SchemaSettings::draft2020_12().for_deserialize());
        let fields = schema["properties"].as_object().into_iter().flatten();
        let parameters =
            fields.map(|(name, field)| json!({ "name": name, "in": "query", "schema": field }));
        if let Some(list) = operation["parameters"].as_array_mut() {
            list.extend(parameters);
        }
    }
}

impl Input for Raw {
    const IS_LARGE: bool = true;

    async fn read(_: &Uri, body: Body, options: &Options) -> Result<Self> {
        collect(body, options.max_attachments).await.map(Self)
    }

    fn describe(operation: &mut Value) {
        operation["requestBody"] = json!({ "content": { BYTES: {} } });
    }
}

impl Output for () {
    fn write(self, _: Option<Slot>) -> Option<(&'static str, Body)> {
        None
    }

    fn describe(_: &mut Value) {}
}

impl<T: Serialize + JsonSchema + Send + 'static> Output for Json<T> {
    fn write(self, slot: Option<Slot>) -> Option<(&'static str, Body)> {
        Some((
            "application/json",
            counted(json!(self.0).to_string().into(), slot),
        ))
    }

    fn describe(response: &mut Value) {
        let schema = schema::<T>(SchemaSettings::draft2020_12().for_serialize());
        response["content"] = json!({ "application/json": { "schema": schema } });
    }
}

impl Output for Raw {
    const IS_LARGE: bool = true;

    fn write(self, slot: Option<Slot>) -> Option<(&'static str, Body)> {
        Some((BYTES, counted(self.0, slot)))
    }

    fn describe(response: &mut Value) {
        response["content"] = json!({ BYTES: {} });
    }
}

impl Output for Download {
    const IS_LARGE: bool = true;

    fn write(self, slot: Option<Slot>) -> Option<(&'static str, Body)> {
        Some((BYTES, stream::body(self, slot)))
    }

    fn describe(response: &mut Value) {
        <Raw as Output>::describe(response);
    }
}

impl Output for Prometheus {
    fn write(self, slot: Option<Slot>) -> Option<(&'static str, Body)> {
        Some((
            "text/plain; version=0.0.4; charset=utf-8",
            counted(self.0.into(), slot),
        ))
    }

    fn describe(response: &mut Value) {
        response["content"] = json!({ "text/plain": {} });
    }
}

pub(super) async fn collect(body: Body, limit: usize) -> Result<Vec<u8>> {
    match tokio::time::timeout(BODY_TIME, body::to_bytes(body, limit)).await {
        Ok(Ok(bytes)) => Ok(bytes.into()),
        // Or the client has gone, and hears nothing.
        Ok(Err(_)) => {
            Err(Reason::REQUEST_TOO_LARGE
                .error(format!("the body is over the limit of {limit} bytes")))
        }
        Err(_) => Err(Reason::REQUEST_INVALID.error("the body took too long to arrive")),
    }
}

fn schema<T: JsonSchema>(mut settings: SchemaSettings) -> Value {
    settings.inline_subschemas = true;
    settings.meta_schema = None;
    let mut schema = settings.into_generator().into_root_schema_for::<T>();
    schema.remove("title");
    schema.into()
}
