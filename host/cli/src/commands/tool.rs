use std::io::{self, Read};

use paddock_common::{Cancel, IoContext, Limits, Reason, Result, text};
use paddock_runtime::{Tool, ToolOutput};
use serde_json::{Value, json};

use super::scope::ScopeArgs;
use crate::{
    output::{Outcome, Output},
    signals,
};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// List the tools of the enabled plugins; --json adds their schemas
    List,
    /// Call one tool
    Call(Box<Call>),
}

#[derive(clap::Args)]
pub(crate) struct Call {
    /// The tool's name
    name: String,
    /// Its arguments as a JSON object; `-` reads them from stdin
    #[arg(value_name = "JSON", default_value = "{}")]
    arguments: String,
    #[command(flatten)]
    scope: ScopeArgs,
}

impl Command {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let runtime = super::runtime()?;
        let Self::Call(call) = self else {
            return list(runtime.toolbox()?.tools(), out);
        };
        let arguments = arguments(&call.arguments, runtime.config().limits())?;
        let granted = call.scope.open(runtime.config())?;
        // Only a playground needs tidying after Ctrl-C; otherwise the signal may just end the process.
        let cancel = if granted.scope.playground().is_some() {
            signals::cancel_on_interrupt()?
        } else {
            Cancel::default()
        };
        print(
            &runtime
                .toolbox()?
                .call(&call.name, arguments, &granted.scope, &cancel)?,
            out,
        )
    }
}

fn list<'a>(mut tools: impl Iterator<Item = &'a Tool>, out: &mut Output) -> Outcome {
    if out.is_json() {
        return tools.try_for_each(|tool| {
            let mut row = tool.to_json();
            row["plugin"] = json!(tool.plugin().name());
            out.json(&row)
        });
    }
    let summary = |tool: &Tool| {
        tool.description()
            .split_inclusive(". ")
            .next()
            .unwrap_or_default()
            .trim()
            .to_owned()
    };
    out.table(
        ["TOOL", "PLUGIN", "DESCRIPTION"],
        tools.map(|tool| {
            [
                tool.name().to_owned(),
                tool.plugin().name().to_owned(),
                summary(tool),
            ]
        }),
    )
}

fn arguments(given: &str, limits: &Limits) -> Result<Value> {
    let invalid = |why: String| {
        Reason::TOOL_ARGUMENTS_INVALID.error(format!("the arguments are not JSON: {why}"))
    };
    let mut bytes = given.as_bytes().to_vec();
    if given == "-" {
        bytes.clear();
        io::stdin()
            .take(limits.message() as u64 + 1)
            .read_to_end(&mut bytes)
            .cannot("read", "stdin")?;
    }
    if bytes.len() > limits.message() {
        return Err(Reason::PLUGIN_REQUEST_TOO_LARGE.error(format!(
            "the arguments are over the limit of {} MiB",
            limits.message() >> 20
        )));
    }
    serde_json::from_str(&text::decode(&bytes).map_err(invalid)?)
        .map_err(|error| invalid(error.to_string()))
}

fn print(output: &ToolOutput, out: &mut Output) -> Outcome {
    if out.is_json() {
        return out.json(output);
    }
    output
        .content
        .iter()
        .try_for_each(|block| match block["text"].as_str() {
            None => out.json(block),
            Some(text) => out.verbatim(text.as_bytes()),
        })
}
