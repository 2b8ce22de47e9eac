use base64::{Engine, engine::general_purpose::STANDARD};
use paddock_common::{Reason, Result};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Tool, wit};

/// What a tool returned. It serialises as MCP's result of `tools/call`.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ToolOutput {
    /// MCP content blocks.
    pub content: Vec<Value>,
    /// An object that fits the tool's output schema.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub structured_content: Option<Value>,
}

impl ToolOutput {
    pub(super) fn new(parts: Vec<wit::Content>, tool: &Tool) -> Result<Self> {
        let mut output = Self {
            content: Vec::new(),
            structured_content: None,
        };
        for part in parts {
            match part {
                wit::Content::Text(text) => output.content.push(text_block(text)),
                wit::Content::Media(media) => output.content.push(media_block(&media)),
                wit::Content::Json(text) => {
                    let object = serde_json::from_str(&text).map_err(|error| {
                        Reason::PLUGIN_ANSWER_INVALID
                            .error(format!("its result is not a JSON object: {error}"))
                    })?;
                    output.structured_content = Some(Value::Object(object));
                }
            }
        }
        tool.check_result(output.structured_content.as_ref())?;
        match (tool.hint("mirror"), &output.structured_content) {
            (Some("text"), _) => {
                output.structured_content = Some(json!({ "content": output.text() }))
            }
            (Some(_), _) => output.structured_content = Some(json!({ "content": output.content })),
            // For the clients that read only text.
            (None, Some(object)) if output.content.is_empty() => {
                output.content.push(text_block(object.to_string()))
            }
            _ => {}
        }
        Ok(output)
    }

    /// The text blocks, one after another.
    pub fn text(&self) -> String {
        self.content
            .iter()
            .filter_map(|block| block["text"].as_str())
            .collect::<Vec<_>>()
            .join("\n")
    }
}

fn text_block(text: String) -> Value {
    let mut block = json!({ "type": "text" });
    block["text"] = text.into();
    block
}

fn media_block(
    wit::Media {
        mime_type,
        uri,
        bytes,
    }: &wit::Media,
) -> Value {
    let data = STANDARD.encode(bytes);
    match mime_type.split_once('/') {
        Some((kind @ ("image" | "audio"), _)) => {
            json!({ "type": kind, "data": data, "mimeType": mime_type })
        }
        _ => {
            json!({ "type": "resource", "resource": { "uri": uri, "mimeType": mime_type, "blob": data } })
        }
    }
}
