//! The doc comments of a component's WIT. They are in the custom section `package-docs`, if its
//! toolchain put that in.

use serde_json::Value;
use wasmparser::{Parser, Payload};
use wasmtime::component::{Component, Type, types::ComponentItem};

use super::{Export, exports::short_name};

const SECTION: &str = "package-docs";

pub(super) struct Docs {
    /// The section's JSON. Where there is none that can be read, every look-up gives null.
    package: Value,
    /// Each named type that has docs. wasmtime knows a type only by its shape.
    types: Vec<(Type, Value)>,
}

impl Docs {
    pub(super) fn of(component: &Component, bytes: &[u8]) -> Self {
        let mut docs = Self {
            package: read_section(bytes).unwrap_or_default(),
            types: Vec::new(),
        };
        let engine = component.engine();
        let world = component.component_type();
        for (name, item) in world.exports(engine).chain(world.imports(engine)) {
            match item.ty {
                ComponentItem::ComponentInstance(interface) => {
                    for (inner, item) in interface.exports(engine) {
                        docs.add_type(Some(name), inner, item.ty);
                    }
                }
                other => docs.add_type(None, name, other),
            }
        }
        docs
    }

    pub(super) fn of_function(&self, export: &Export) -> Option<&str> {
        let name = &export.function;
        self.owners(export.interface.as_deref())
            .flat_map(|owner| [&owner["func_exports"][name], &owner["funcs"][name]])
            // The section's first version has the text alone.
            .find_map(|entry| entry["docs"].as_str().or(entry.as_str()))
    }

    pub(super) fn of_type(&self, kind: &Type) -> Option<&str> {
        self.entry_of(kind)?["docs"].as_str()
    }

    /// Those of a record's field, or of a variant's case.
    pub(super) fn of_item(&self, kind: &Type, item: &str) -> Option<&str> {
        self.entry_of(kind)?["items"][item].as_str()
    }

    fn entry_of(&self, kind: &Type) -> Option<&Value> {
        let (_, entry) = self.types.iter().find(|(other, _)| other == kind)?;
        Some(entry)
    }

    /// The docs of an alias such as `type id = u32` are left out, or they would go to every `u32`.
    fn add_type(&mut self, interface: Option<&str>, name: &str, item: ComponentItem) {
        let ComponentItem::Type(
            kind @ (Type::Record(_) | Type::Variant(_) | Type::Enum(_) | Type::Flags(_)),
        ) = item
        else {
            return;
        };
        let entry = self
            .owners(interface)
            .find_map(|owner| owner["types"].get(name).cloned());
        self.types.extend(entry.map(|entry| (kind, entry)));
    }

    /// The entries that may describe `interface`, or without one the world itself.
    fn owners(&self, interface: Option<&str>) -> impl Iterator<Item = &Value> {
        let worlds = self.package["worlds"]
            .as_object()
            .into_iter()
            .flat_map(|worlds| worlds.values());
        let owners: Vec<&Value> = match interface.map(short_name) {
            None => worlds.collect(),
            Some(name) => worlds
                .flat_map(|world| {
                    [
                        &world["interface_exports"][name],
                        &world["interfaces"][name],
                    ]
                })
                .chain([&self.package["interfaces"][name]])
                .collect(),
        };
        owners.into_iter()
    }
}

/// The section is a byte for its version, and then JSON.
fn read_section(bytes: &[u8]) -> Option<Value> {
    let mut payloads = Parser::new(0).parse_all(bytes).map_while(Result::ok);
    payloads.find_map(|payload| match payload {
        Payload::CustomSection(section) if section.name() == SECTION => match section.data() {
            [0 | 1, json @ ..] => serde_json::from_slice(json).ok(),
            _ => None,
        },
        _ => None,
    })
}
