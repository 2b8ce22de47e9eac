//! JSON Schemas for WIT's types. [`super::values`] converts the values that they describe.

use serde_json::{Map, Value, json};
use wasmtime::component::{Type, types::ComponentFunc};

use super::{docs::Docs, values::NOT_FINITE};

/// A schema, or why the type has none.
type Schema = Result<Value, String>;

struct Writer<'a> {
    docs: &'a Docs,
    /// A function may return NaN or an infinity, for which JSON has no number.
    is_for_result: bool,
}

pub(super) fn of_parameters(signature: &ComponentFunc, docs: &Docs) -> Schema {
    let writer = Writer {
        docs,
        is_for_result: false,
    };
    writer.object(signature.params(), |_| None)
}

pub(super) fn of_result(kind: &Type, docs: &Docs) -> Schema {
    Writer {
        docs,
        is_for_result: true,
    }
    .schema(kind)
}

impl Writer<'_> {
    fn schema(&self, kind: &Type) -> Schema {
        let schema = match kind {
            Type::Bool => json!({ "type": "boolean" }),
            Type::S8 => integer(i8::MIN, i8::MAX),
            Type::U8 => integer(u8::MIN, u8::MAX),
            Type::S16 => integer(i16::MIN, i16::MAX),
            Type::U16 => integer(u16::MIN, u16::MAX),
            Type::S32 => integer(i32::MIN, i32::MAX),
            Type::U32 => integer(u32::MIN, u32::MAX),
            Type::S64 => integer(i64::MIN, i64::MAX),
            Type::U64 => integer(u64::MIN, u64::MAX),
            Type::Float32 | Type::Float64 if self.is_for_result => {
                json!({ "anyOf": [{ "type": "number" }, { "enum": NOT_FINITE }] })
            }
            Type::Float32 | Type::Float64 => json!({ "type": "number" }),
            Type::Char => json!({ "type": "string", "minLength": 1, "maxLength": 1 }),
            Type::String => json!({ "type": "string" }),
            Type::List(list) => json!({ "type": "array", "items": self.schema(&list.ty())? }),
            Type::Tuple(tuple) => {
                let items: Vec<Value> = tuple
                    .types()
                    .map(|item| self.schema(&item))
                    .collect::<Result<_, _>>()?;
                // Some model APIs refuse an array without `items`.
                json!({ "type": "array", "prefixItems": items, "items": {}, "minItems": items.len(), "maxItems": items.len() })
            }
            Type::Record(record) => {
                let fields = record.fields().map(|field| (field.name, field.ty));
                self.object(fields, |name| self.docs.of_item(kind, name))?
            }
            Type::Enum(names) => one_of(names.names()),
            Type::Flags(names) => {
                json!({ "type": "array", "items": one_of(names.names()), "uniqueItems": true })
            }
            Type::Variant(variant) => {
                let cases = variant.cases().map(|case| {
                    Ok(described(
                        self.case(case.name, case.ty)?,
                        self.docs.of_item(kind, case.name),
                    ))
                });
                json!({ "anyOf": cases.collect::<Result<Vec<_>, String>>()? })
            }
            Type::Result(result) => {
                json!({ "anyOf": [self.case("ok", result.ok())?, self.case("err", result.err())?] })
            }
            Type::Option(option) => {
                let some = match option.ty() {
                    inner @ Type::Option(_) => self.case("some", Some(inner))?,
                    inner => self.schema(&inner)?,
                };
                json!({ "anyOf": [some, { "type": "null" }] })
            }
            Type::Own(_) | Type::Borrow(_) => {
                return Err("it takes or returns a resource".to_owned());
            }
            Type::Future(_) | Type::Stream(_) | Type::ErrorContext => {
                return Err("it is async".to_owned());
            }
            Type::Map(_) | Type::FixedLengthList(_) => {
                return Err("maps and lists of a fixed length are not supported".to_owned());
            }
        };
        Ok(described(schema, self.docs.of_type(kind)))
    }

    /// A field that is an `option` may be left out.
    fn object<'a, 'b>(
        &self,
        fields: impl Iterator<Item = (&'a str, Type)>,
        docs_of: impl Fn(&str) -> Option<&'b str>,
    ) -> Schema {
        let mut properties = Map::new();
        let mut required = Vec::new();
        for (name, kind) in fields {
            properties.insert(
                name.to_owned(),
                described(self.schema(&kind)?, docs_of(name)),
            );
            if !matches!(kind, Type::Option(_)) {
                required.push(name);
            }
        }
        Ok(
            json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false }),
        )
    }

    /// A case is its name, or if it has a payload, an object with that under its name.
    fn case(&self, name: &str, payload: Option<Type>) -> Schema {
        let Some(payload) = payload else {
            return Ok(one_of([name]));
        };
        let properties = json!({ name: self.schema(&payload)? });
        Ok(
            json!({ "type": "object", "properties": properties, "required": [name], "additionalProperties": false }),
        )
    }
}

fn integer<T: Into<Value>>(least: T, most: T) -> Value {
    json!({ "type": "integer", "minimum": least.into(), "maximum": most.into() })
}

fn one_of<'a>(names: impl IntoIterator<Item = &'a str>) -> Value {
    json!({ "type": "string", "enum": Vec::from_iter(names) })
}

fn described(mut schema: Value, docs: Option<&str>) -> Value {
    if let Some(docs) = docs {
        schema["description"] = json!(docs);
    }
    schema
}
