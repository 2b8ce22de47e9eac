//! Which of a component's exports become tools, and under which names.

use paddock_common::{Reason, Result};
use serde_json::json;
use wasmtime::component::{
    Component, Type,
    types::{ComponentFunc, ComponentItem},
};

use super::{Export, docs::Docs, schema};
use crate::{
    Manifest,
    kinds::tool::{program, spec::Spec, wit},
};

/// componentize-py calls this while it builds a component, and leaves it exported.
const PYTHON_START: &str = "exports#init";

/// The tools of `component`, whose file is `bytes`. Then comes each export that cannot be one, with why.
pub(in crate::kinds::tool) fn describe(
    component: &Component,
    bytes: &[u8],
    manifest: &Manifest,
) -> Result<(Vec<Spec>, Vec<String>)> {
    let docs = Docs::of(component, bytes);
    let mut functions = functions_of(component);
    functions.retain(|(export, _)| full_name(export) != PYTHON_START);
    let mut specs = Vec::new();
    let mut unserved = Vec::new();
    for (export, signature) in &functions {
        let mut namesakes = functions
            .iter()
            .filter(|(other, _)| other.function == export.function);
        let name = match &export.interface {
            Some(interface) if namesakes.nth(1).is_some() => {
                format!("{}.{}", short_name(interface), export.function)
            }
            _ => export.function.clone(),
        };
        let interface = export.interface.as_deref().unwrap_or_default();
        if interface.starts_with("wasi:cli/run@0.2.") {
            specs.push(program::spec(manifest)?);
            continue;
        }
        match spec_of(name, export, signature, &docs) {
            Ok(spec) => specs.push(spec),
            Err(why) => unserved.push(format!("{}: {why}", full_name(export))),
        }
    }
    if specs.is_empty() {
        let lines: String = unserved.iter().map(|line| format!("\n{line}")).collect();
        return Err(Reason::PLUGIN_WRONG_WORLD
            .error(format!("it exports no function that can be a tool{lines}")));
    }
    Ok((specs, unserved))
}

/// `NAME`, of `NAMESPACE:PACKAGE/NAME@VERSION`.
pub(super) fn short_name(interface: &str) -> &str {
    let unversioned = interface
        .split_once('@')
        .map_or(interface, |(name, _)| name);
    unversioned
        .rsplit_once('/')
        .map_or(unversioned, |(_, name)| name)
}

fn full_name(
    Export {
        interface,
        function,
    }: &Export,
) -> String {
    match interface {
        Some(interface) => format!("{interface}#{function}"),
        None => function.clone(),
    }
}

/// Those of the world itself, and those of its interfaces.
fn functions_of(component: &Component) -> Vec<(Export, ComponentFunc)> {
    let engine = component.engine();
    let mut functions = Vec::new();
    let mut add = |interface: Option<&str>, name: &str, item: ComponentItem| {
        if let ComponentItem::ComponentFunc(signature) = item {
            let export = Export {
                interface: interface.map(str::to_owned),
                function: name.to_owned(),
            };
            functions.push((export, signature));
        }
    };
    for (name, item) in component.component_type().exports(engine) {
        match item.ty {
            ComponentItem::ComponentInstance(interface) => {
                for (function, item) in interface.exports(engine) {
                    add(Some(name), function, item.ty);
                }
            }
            other => add(None, name, other),
        }
    }
    functions
}

fn spec_of(
    name: String,
    export: &Export,
    signature: &ComponentFunc,
    docs: &Docs,
) -> Result<Spec, String> {
    // Constructors, methods and static functions are named `[constructor]…` and so on.
    if name.contains('[') {
        return Err("it belongs to a resource, and no instance outlasts a call".to_owned());
    }
    if signature.async_() {
        return Err("it is async".to_owned());
    }
    let returned = match signature.results().next() {
        Some(Type::Result(result)) => {
            result
                .err()
                .map(|error| schema::of_result(&error, docs))
                .transpose()?;
            result.ok()
        }
        other => other,
    };
    let output = returned
        .map(|kind| schema::of_result(&kind, docs))
        .transpose()?;
    let output = output.map(|result| json!({ "type": "object", "properties": { "result": result }, "required": ["result"] }));
    let tool = wit::Tool {
        name,
        title: None,
        description: docs.of_function(export).map_or_else(
            || format!("Calls the function {}.", full_name(export)),
            str::to_owned,
        ),
        input_schema: schema::of_parameters(signature, docs)?.to_string(),
        output_schema: output.map(|schema| schema.to_string()),
        hints: Vec::new(),
    };
    let spec = Spec::check(tool).map_err(|error| error.to_string())?;
    Ok(spec.of_export(export.clone()))
}
