use std::sync::OnceLock;

use jsonschema::Validator;
use paddock_common::{Reason, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{arguments, plain::Export, wit};
use crate::{Access, Plugin};

/// A tool's description, once it has been checked.
#[derive(Serialize, Deserialize)]
pub(in crate::kinds) struct Spec {
    name: String,
    title: Option<String>,
    description: String,
    input: Value,
    output: Option<Value>,
    hints: Vec<(String, String)>,
    /// For a plain component's tool, the function that it calls.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    export: Option<Export>,
    /// Whether it runs the plugin as a program.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_program: bool,
}

impl Spec {
    pub(super) fn check(
        wit::Tool {
            name,
            title,
            description,
            input_schema,
            output_schema,
            hints,
        }: wit::Tool,
    ) -> Result<Self> {
        let invalid =
            |why: String| Reason::PLUGIN_ANSWER_INVALID.error(format!("its tool {name:?} {why}"));
        if !(1..=64).contains(&name.len())
            || !name
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b))
        {
            return Err(invalid(
                "needs a name of up to 64 letters, digits, `_`, `-` and `.`".to_owned(),
            ));
        }
        let schema = |text: &str| {
            parse_schema(text).map_err(|why| invalid(format!("has a bad schema: {why}")))
        };
        let input = schema(&input_schema)?;
        let output = output_schema.as_deref().map(schema).transpose()?;
        Ok(Self {
            name,
            title,
            description,
            input,
            output,
            hints,
            export: None,
            is_program: false,
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn of_program(self) -> Self {
        Self {
            is_program: true,
            ..self
        }
    }

    pub(super) fn of_export(self, export: Export) -> Self {
        Self {
            export: Some(export),
            ..self
        }
    }
}

/// Some clients reject a schema that has `$schema`, so that is dropped.
fn parse_schema(text: &str) -> Result<Value, String> {
    let mut schema: Value = serde_json::from_str(text).map_err(|error| error.to_string())?;
    schema
        .as_object_mut()
        .filter(|schema| schema.get("type") == Some(&json!("object")))
        .ok_or("its `type` must be \"object\"")?
        .shift_remove("$schema");
    compile(&schema).map(|_| schema)
}

/// References to other documents fail, since the validator is built without any way to fetch them.
/// The regex engine runs in linear time, which matters because no deadline covers validation.
fn compile(schema: &Value) -> Result<Validator, String> {
    jsonschema::draft202012::options()
        .with_pattern_options(jsonschema::PatternOptions::regex())
        .build(schema)
        .map_err(|error| error.to_string())
}

/// Mends `arguments` for a tool that is no plugin's, just as [`Toolbox::call`](crate::Toolbox::call)
/// would. Nothing changes if `schema` is not a JSON Schema.
pub fn mend_arguments(schema: &Value, arguments: &mut Value) {
    if let Ok(validator) = compile(schema) {
        arguments::mend(&validator, arguments);
    }
}

/// A tool that a plugin offers.
pub struct Tool {
    name: String,
    spec: Spec,
    plugin: Plugin,
    input: OnceLock<Result<Validator, String>>,
    output: OnceLock<Result<Validator, String>>,
}

impl Tool {
    pub(super) fn new(spec: Spec, plugin: Plugin) -> Self {
        Self {
            name: spec.name.clone(),
            spec,
            plugin,
            input: OnceLock::new(),
            output: OnceLock::new(),
        }
    }

    /// The name that it is called by. It has only letters, digits, `_` and `-`, and no other tool has it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name that its plugin gives it.
    pub fn own_name(&self) -> &str {
        &self.spec.name
    }

    pub(super) fn offer_as(&mut self, name: String) {
        self.name = name;
    }

    pub(super) fn is_program(&self) -> bool {
        self.spec.is_program
    }

    /// What it does, in the plugin's words.
    pub fn description(&self) -> &str {
        &self.spec.description
    }

    /// The plugin that has it.
    pub fn plugin(&self) -> &Plugin {
        &self.plugin
    }

    /// Whether it can change nothing. The host holds it to that.
    pub fn is_read_only(&self) -> bool {
        let could_change_something = self.plugin.has(Access::Write)
            || self.plugin.has(Access::State)
            || self.reaches_hosts();
        self.hint("read-only") == Some("true") || !could_change_something
    }

    fn reaches_hosts(&self) -> bool {
        !self.plugin.manifest().network.is_empty()
    }

    /// The tool as MCP's `tools/list` describes it.
    pub fn to_json(&self) -> Value {
        let mut tool = json!({ "name": self.name(), "description": self.description(), "inputSchema": self.spec.input });
        if let Some(title) = &self.spec.title {
            tool["title"] = json!(title);
        }
        let mirrored = self.hint("mirror").map(|what| {
            let content = if what == "text" { json!({ "type": "string" }) } else { json!({ "type": "array", "items": { "type": "object" } }) };
            json!({ "type": "object", "properties": { "content": content }, "required": ["content"], "additionalProperties": false })
        });
        if let Some(schema) = mirrored.or_else(|| self.spec.output.clone()) {
            tool["outputSchema"] = schema;
        }
        tool["annotations"] =
            json!({ "readOnlyHint": self.is_read_only(), "openWorldHint": self.reaches_hosts() });
        for (hint, key) in [
            ("destructive", "destructiveHint"),
            ("idempotent", "idempotentHint"),
        ] {
            if let Some(value) = self.hint(hint) {
                tool["annotations"][key] = json!(value == "true");
            }
        }
        drop_inexact_numbers(&mut tool);
        tool
    }

    pub(super) fn export(&self) -> Option<&Export> {
        self.spec.export.as_ref()
    }

    pub(super) fn hint(&self, key: &str) -> Option<&str> {
        self.spec
            .hints
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, value)| value.as_str())
    }

    /// Mends `arguments` where that leaves no doubt, and checks them.
    pub(super) fn admit_arguments(&self, arguments: &mut Value) -> Result<()> {
        if let Ok(validator) = self.input.get_or_init(|| compile(&self.spec.input)) {
            arguments::mend(validator, arguments);
        }
        validate(&self.input, &self.spec.input, arguments).map_err(|why| {
            Reason::TOOL_ARGUMENTS_INVALID
                .error(format!("wrong arguments for {}: {why}", self.name()))
        })
    }

    pub(super) fn check_result(&self, result: Option<&Value>) -> Result<()> {
        let Some(schema) = &self.spec.output else {
            return Ok(());
        };
        validate(&self.output, schema, result.unwrap_or(&Value::Null)).map_err(|why| {
            Reason::PLUGIN_ANSWER_INVALID.error(format!(
                "the result of {} does not fit its schema: {why}",
                self.name()
            ))
        })
    }
}

/// Leaves out each keyword that has a number beyond what JavaScript holds exactly, such as the maximum of
/// a `u64`. Some model APIs refuse every request that has one. Calls are still checked against it.
fn drop_inexact_numbers(schema: &mut Value) {
    fn is_inexact(value: &Value) -> bool {
        match value {
            Value::Array(items) => items.iter().any(is_inexact),
            _ => value
                .as_f64()
                .is_some_and(|number| number.abs() >= arguments::LARGEST_EXACT),
        }
    }
    match schema {
        Value::Object(keywords) => {
            keywords.retain(|_, value| !is_inexact(value));
            keywords.values_mut().for_each(drop_inexact_numbers);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_inexact_numbers),
        _ => {}
    }
}

/// The complaints leave the values out, since one may be a whole file.
fn validate(
    validator: &OnceLock<Result<Validator, String>>,
    schema: &Value,
    value: &Value,
) -> Result<(), String> {
    let validator = validator.get_or_init(|| compile(schema)).as_ref()?;
    validator.validate(value).map_err(|error| {
        match error.instance_path().as_str().trim_start_matches('/') {
            "" => error.masked().to_string(),
            place => format!("`{place}`: {}", error.masked()),
        }
    })
}
