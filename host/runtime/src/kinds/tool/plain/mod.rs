//! A plain component: one that knows nothing of Paddock, and whose exported functions are its tools.

mod docs;
mod exports;
mod schema;
mod values;

use paddock_common::{Error, Reason, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wasmtime::{
    Store,
    component::{Func, Instance, Val},
};

use super::wit::Content;
use crate::guest::{State, bindings::types::Failure};
pub(super) use exports::describe;

/// Where a tool's function is among the component's exports.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Export {
    interface: Option<String>,
    function: String,
}

impl Export {
    /// Calls the function with `arguments`, which fit its schema. Its result may have `limit` bytes as JSON.
    pub(super) fn call(
        &self,
        instance: &Instance,
        store: &mut Store<State>,
        arguments: &Value,
        limit: usize,
    ) -> wasmtime::Result<Result<Vec<Content>, Failure>> {
        let function = self.find(instance, store)?;
        let signature = function.ty(&*store);
        let mut parameters = Vec::new();
        for (name, kind) in signature.params() {
            let parameter = values::from_json(&kind, &arguments[name]).ok_or_else(|| {
                Reason::TOOL_ARGUMENTS_INVALID
                    .error(format!("`{name}` has a value that its type cannot hold"))
            })?;
            parameters.push(parameter);
        }
        let mut results = vec![Val::Bool(false); signature.results().len()];
        // wasmtime counts each element of a list by its size in the host. In JSON a byte takes up to four.
        store.set_hostcall_fuel((limit / 4).saturating_mul(size_of::<Val>()));
        function.call(store, &parameters, &mut results)?;
        Ok(content_of(results.first(), limit).map_err(Into::into))
    }

    fn find(&self, instance: &Instance, store: &mut Store<State>) -> Result<Func> {
        let interface = self.interface.as_ref();
        let interface =
            interface.and_then(|name| instance.get_export_index(&mut *store, None, name));
        instance
            .get_export_index(&mut *store, interface.as_ref(), &self.function)
            .and_then(|index| instance.get_func(store, index))
            .ok_or_else(|| Reason::TOOL_NOT_FOUND.error(format!("it exports no {}", self.function)))
    }
}

/// A value is given as text, and as the structured content `{"result": …}`.
fn content_of(returned: Option<&Val>, limit: usize) -> Result<Vec<Content>> {
    let value = match returned {
        Some(Val::Result(Ok(value))) => value.as_deref(),
        Some(Val::Result(Err(error))) => return Err(failure_of(error.as_deref())),
        other => other,
    };
    let Some(value) = value.map(values::to_json) else {
        return Ok(vec![Content::Text("done".to_owned())]);
    };
    let text = as_text(&value);
    if text.len() > limit {
        let message = format!("its result is over {} MiB", limit >> 20);
        return Err(Reason::PLUGIN_RESULT_TOO_LARGE.error(message));
    }
    Ok(vec![
        Content::Text(text),
        Content::Json(json!({ "result": value }).to_string()),
    ])
}

fn failure_of(error: Option<&Val>) -> Error {
    Reason::PLUGIN_FAILED.error(match error {
        Some(error) => as_text(&values::to_json(error)),
        None => "the function returned an error, which says nothing more".to_owned(),
    })
}

fn as_text(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}
