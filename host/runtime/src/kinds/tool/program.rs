//! An ordinary program as one tool.

use std::{ffi::OsString, iter, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use paddock_common::{Deadline, Limits, Reason, Result};
use serde_json::{Value, json};

use super::{spec::Spec, wit};
use crate::{
    Manifest,
    guest::{self, Loaded, Output, Process, Setup, Sink, Source},
    services::Call,
};

pub(super) fn spec(manifest: &Manifest) -> Result<Spec> {
    let input = json!({
        "type": "object",
        "properties": {
            "args": {
                "type": "array",
                "items": { "type": "string" },
                "description": "Its arguments, without its own name. No shell reads them.",
            },
            "stdin": { "type": "string", "description": "What it reads from its standard input." },
        },
        "additionalProperties": false,
    });
    let output = json!({
        "type": "object",
        "properties": {
            "stdout": { "type": "string" },
            "stderr": { "type": "string" },
            "status": { "type": "integer", "description": "Its exit status. 0 means success." },
            "stdout_base64": { "type": "string", "description": "Its exact output, if that is not UTF-8." },
        },
        "required": ["stdout", "stderr", "status"],
    });
    let description = match manifest.description.as_str() {
        "" => format!("Runs the program {}.", manifest.name),
        own => own.to_owned(),
    };
    let tool = wit::Tool {
        name: manifest.name.clone(),
        title: None,
        description,
        input_schema: input.to_string(),
        output_schema: Some(output.to_string()),
        hints: Vec::new(),
    };
    Spec::check(tool).map(Spec::of_program)
}

/// Runs the program with `arguments`, which fit its schema.
pub(super) fn call(
    loaded: &Arc<Loaded>,
    deadline: Deadline,
    mut setup: Setup,
    call: Call,
    arguments: &Value,
) -> Result<Vec<wit::Content>> {
    let limits: Limits = *call.runtime.config().limits();
    let given = arguments["args"].as_array().into_iter().flatten();
    let args = iter::once(call.plugin.name()).chain(given.filter_map(Value::as_str));
    if args.clone().any(|arg| arg.contains('\0')) {
        return Err(Reason::TOOL_ARGUMENTS_INVALID.error("an argument cannot hold a NUL"));
    }
    // Over MCP a result is sent twice, as text and as structured content.
    let [stdout, stderr] = [(); 2].map(|()| Output::new(limits.message() / 4));
    setup.process = Some(Process {
        args: args.map(OsString::from).collect(),
        variables: Vec::new(),
        stdin: Source::given(arguments["stdin"].as_str().unwrap_or_default().to_owned()),
        stdout: Sink::Captured(stdout.clone()),
        stderr: Sink::Captured(stderr.clone()),
    });

    let outcome = loaded.run_to_exit(deadline, setup, call);
    let stderr = stderr.take();
    let status = outcome.map_err(|error| guest::explain(&error, &stderr, &limits))?;
    let exact = stdout.unless_text().map(|bytes| STANDARD.encode(bytes));
    let mut result = json!({ "stdout": stdout.take(), "stderr": stderr, "status": status });
    if let Some(exact) = exact {
        result["stdout_base64"] = exact.into();
    }
    Ok(vec![wit::Content::Json(result.to_string())])
}
