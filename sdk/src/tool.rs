//! Tool plugins: do this to these files.
//!
//! A tool is a struct of its arguments. The struct gives the schema, and its doc comments tell the
//! agent what the tool and each argument are for.
//!
//! ```
//! use paddock_sdk::{Result, fs::Dir, tool::{Effect, Output, Tool}};
//!
//! /// Counts the lines of a file.
//! #[derive(serde::Deserialize, schemars::JsonSchema)]
//! struct CountLines {
//!     /// The file to read.
//!     path: String,
//! }
//!
//! impl Tool for CountLines {
//!     const NAME: &str = "count_lines";
//!     const EFFECT: Effect = Effect::Reads;
//!
//!     fn run(self, dir: Dir) -> Result<Output> {
//!         Ok(dir.read_to_string(&self.path)?.lines().count().to_string().into())
//!     }
//! }
//!
//! paddock_sdk::tools!(CountLines);
//! ```

use schemars::{JsonSchema, Schema, generate::SchemaSettings, transform::RecursiveTransform};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{Failure, Result, bindings::tool::exports::paddock::plugin::tools as wit, fs::Dir};

/// A tool, as the struct of its arguments. An argument that the struct does not have is refused.
pub trait Tool: DeserializeOwned + JsonSchema {
    /// Up to 64 of `A-Za-z0-9_-.`, and unlike that of any other plugin's tool.
    const NAME: &str;
    /// What a call may do.
    const EFFECT: Effect;
    /// Whether the host repeats the result as structured content.
    const MIRROR: Mirror = Mirror::Nothing;

    /// Does the work. The arguments already fit the schema.
    fn run(self, dir: Dir) -> Result<Output>;

    /// The schema that [`Output::json`] must fit; see [`schema_of`].
    fn output_schema() -> Option<String> {
        None
    }
}

/// What a call may do. Clients use this to decide when to ask their user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// It changes nothing, and the host holds it to that: it writes neither files nor state, and sends
    /// only `GET`, `HEAD` and `OPTIONS`.
    Reads,
    /// It only adds, and a second call does nothing more.
    Adds,
    /// It may destroy content, but a second call does nothing more.
    Overwrites,
    /// It may destroy content, with every call.
    Changes,
}

/// What the host repeats as the structured content `{"content": …}`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mirror {
    /// There is no structured content, or the tool makes its own.
    Nothing,
    /// The text.
    Text,
    /// The list of content blocks.
    Blocks,
}

/// A tool's result. Text converts with `.into()`.
#[derive(Debug)]
pub struct Output(Vec<wit::Content>);

impl Output {
    /// Structured content. `value` must serialise as an object.
    pub fn json(value: &impl Serialize) -> Result<Self> {
        let text = serde_json::to_string(value)
            .map_err(|error| Failure::new("plugin_answer_invalid", error.to_string()))?;
        Ok(Self(vec![wit::Content::Json(text)]))
    }

    /// An image or a sound, going by `mime_type`; anything else is a resource at `uri`.
    pub fn media(mime_type: &str, uri: &str, bytes: Vec<u8>) -> Self {
        Self(vec![wit::Content::Media(wit::Media {
            mime_type: mime_type.to_owned(),
            uri: uri.to_owned(),
            bytes,
        })])
    }
}

impl From<String> for Output {
    fn from(text: String) -> Self {
        Self(vec![wit::Content::Text(text)])
    }
}

/// The JSON Schema of `T`, for [`Tool::output_schema`].
pub fn schema_of<T: JsonSchema>() -> String {
    settings()
        .for_serialize()
        .into_generator()
        .into_root_schema_for::<T>()
        .to_value()
        .to_string()
}

fn settings() -> SchemaSettings {
    SchemaSettings::draft2020_12()
        .with(|settings| settings.inline_subschemas = true)
        .with_transform(RecursiveTransform(|schema: &mut Schema| {
            // Rust's integer widths are not formats that validators know.
            if schema
                .get("format")
                .and_then(Value::as_str)
                .is_some_and(|format| format.contains("int"))
            {
                schema.remove("format");
            }
            // A doc comment's line breaks are the source's, not the sentence's.
            if let Some(Value::String(text)) = schema.get_mut("description") {
                *text = text
                    .split("\n\n")
                    .map(|paragraph| paragraph.replace('\n', " "))
                    .collect::<Vec<_>>()
                    .join("\n\n");
            }
        }))
}

/// Exports the given [`Tool`] types as a tool plugin.
#[macro_export]
macro_rules! tools {
    ($($tool:ty),+ $(,)?) => {
        const _: () = {
            use $crate::{bindings::tool::exports::paddock::plugin::tools as wit, tool::Exported};

            const TOOLS: &[Exported] = &[$(Exported::of::<$tool>()),+];
            // Keeps the tools in use on targets where nothing is exported.
            const _: &[Exported] = TOOLS;

            #[allow(dead_code)]
            struct Plugin;

            impl wit::Guest for Plugin {
                fn describe() -> ::core::result::Result<Vec<wit::Tool>, wit::Failure> {
                    Ok(Exported::describe(TOOLS))
                }

                fn call(name: String, arguments: String, dir: &wit::Dir) -> ::core::result::Result<Vec<wit::Content>, wit::Failure> {
                    Ok(Exported::call(TOOLS, &name, &arguments, dir)?)
                }
            }

            #[cfg(target_family = "wasm")]
            $crate::bindings::tool::export_tool!(Plugin with_types_in $crate::bindings::tool);
        };
    };
}

/// A [`Tool`] with its type erased.
#[doc(hidden)]
pub struct Exported {
    name: &'static str,
    describe: fn() -> wit::Tool,
    run: fn(Value, Dir) -> Result<Output>,
}

#[doc(hidden)]
impl Exported {
    pub const fn of<T: Tool>() -> Self {
        Self {
            name: T::NAME,
            describe: describe::<T>,
            run: |arguments, dir| {
                serde_json::from_value::<T>(arguments)
                    .map_err(wrong_arguments)?
                    .run(dir)
            },
        }
    }

    pub fn describe(tools: &[Self]) -> Vec<wit::Tool> {
        tools.iter().map(|tool| (tool.describe)()).collect()
    }

    pub fn call(
        tools: &[Self],
        name: &str,
        arguments: &str,
        dir: &wit::Dir,
    ) -> Result<Vec<wit::Content>> {
        let tool = tools
            .iter()
            .find(|tool| tool.name == name)
            .ok_or_else(|| Failure::new("tool_not_found", name))?;
        Ok((tool.run)(
            serde_json::from_str(arguments).map_err(wrong_arguments)?,
            Dir(dir),
        )?
        .0)
    }
}

fn wrong_arguments(error: serde_json::Error) -> Failure {
    Failure::new("tool_arguments_invalid", error.to_string())
}

fn describe<T: Tool>() -> wit::Tool {
    let schema = settings()
        .with_transform(RecursiveTransform(tighten))
        .into_generator()
        .into_root_schema_for::<T>();
    wit::Tool {
        output_schema: T::output_schema(),
        ..described(T::NAME, schema, T::EFFECT, T::MIRROR)
    }
}

fn described(name: &str, mut schema: Schema, effect: Effect, mirror: Mirror) -> wit::Tool {
    schema.remove("title");
    let description = schema
        .remove("description")
        .and_then(|text| text.as_str().map(str::to_owned))
        .unwrap_or_default();
    let mut hints = match effect {
        Effect::Reads => vec![("read-only", "true")],
        Effect::Adds => vec![("destructive", "false"), ("idempotent", "true")],
        Effect::Overwrites => vec![("destructive", "true"), ("idempotent", "true")],
        Effect::Changes => vec![("destructive", "true"), ("idempotent", "false")],
    };
    hints.extend(
        [(Mirror::Text, "text"), (Mirror::Blocks, "blocks")]
            .iter()
            .filter(|(kind, _)| *kind == mirror)
            .map(|(_, what)| ("mirror", *what)),
    );
    let hints = hints
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .collect();
    wit::Tool {
        name: name.to_owned(),
        title: None,
        description,
        input_schema: schema.to_value().to_string(),
        output_schema: None,
        hints,
    }
}

/// A misspelt `dryRun` must not be ignored, and several model APIs reject a list of types.
fn tighten(schema: &mut Schema) {
    if let Some(Value::Array(types)) = schema.get("type")
        && let [only, null] = &types[..]
        && null == "null"
    {
        schema.insert("type".into(), only.clone());
    }
    if schema.get("type").is_some_and(|kind| kind == "object")
        && schema.get("additionalProperties").is_none()
    {
        schema
            .ensure_object()
            .entry("properties")
            .or_insert_with(|| serde_json::Map::new().into());
        schema.insert("additionalProperties".into(), false.into());
    }
}
