//! WIT's values as JSON, in the forms that [`super::schema`] describes.

use serde_json::{Value, json};
use wasmtime::component::{Type, Val};

/// What stands for the floats that JSON has no number for.
pub(super) const NOT_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// `json` as a value of the type `kind`, if that can hold it. A missing field counts as null.
pub(super) fn from_json(kind: &Type, json: &Value) -> Option<Val> {
    Some(match kind {
        Type::Bool => Val::Bool(json.as_bool()?),
        Type::S8 => Val::S8(json.as_i64()?.try_into().ok()?),
        Type::U8 => Val::U8(json.as_u64()?.try_into().ok()?),
        Type::S16 => Val::S16(json.as_i64()?.try_into().ok()?),
        Type::U16 => Val::U16(json.as_u64()?.try_into().ok()?),
        Type::S32 => Val::S32(json.as_i64()?.try_into().ok()?),
        Type::U32 => Val::U32(json.as_u64()?.try_into().ok()?),
        Type::S64 => Val::S64(json.as_i64()?),
        Type::U64 => Val::U64(json.as_u64()?),
        // By its digits, since going through an f64 would round twice.
        Type::Float32 => Val::Float32(
            json.as_number()?
                .to_string()
                .parse()
                .ok()
                .filter(|float: &f32| float.is_finite())?,
        ),
        Type::Float64 => Val::Float64(json.as_f64()?),
        Type::Char => Val::Char(json.as_str()?.parse().ok()?),
        Type::String => Val::String(json.as_str()?.to_owned()),
        Type::List(list) => {
            let kind = list.ty();
            let items = json.as_array()?.iter().map(|item| from_json(&kind, item));
            Val::List(items.collect::<Option<_>>()?)
        }
        Type::Tuple(tuple) => {
            let items = tuple
                .types()
                .zip(json.as_array()?)
                .map(|(kind, item)| from_json(&kind, item));
            Val::Tuple(items.collect::<Option<_>>()?)
        }
        Type::Record(record) => {
            let fields = record.fields().map(|field| {
                Some((
                    field.name.to_owned(),
                    from_json(&field.ty, &json[field.name])?,
                ))
            });
            Val::Record(fields.collect::<Option<_>>()?)
        }
        Type::Enum(_) => Val::Enum(json.as_str()?.to_owned()),
        Type::Flags(_) => {
            let names = json
                .as_array()?
                .iter()
                .map(|name| name.as_str().map(str::to_owned));
            Val::Flags(names.collect::<Option<_>>()?)
        }
        Type::Variant(variant) => {
            let (name, payload) = case_in(json)?;
            let case = variant.cases().find(|case| case.name == name)?;
            Val::Variant(name.to_owned(), payload_from(case.ty, payload)?)
        }
        Type::Result(result) => match case_in(json)? {
            ("ok", payload) => Val::Result(Ok(payload_from(result.ok(), payload)?)),
            (_, payload) => Val::Result(Err(payload_from(result.err(), payload)?)),
        },
        Type::Option(_) if json.is_null() => Val::Option(None),
        Type::Option(option) => Val::Option(match option.ty() {
            inner @ Type::Option(_) => payload_from(Some(inner), &json["some"])?,
            inner => payload_from(Some(inner), json)?,
        }),
        _ => return None,
    })
}

/// The name of a case, and its payload.
fn case_in(json: &Value) -> Option<(&str, &Value)> {
    match json {
        Value::String(name) => Some((name, &Value::Null)),
        _ => json
            .as_object()?
            .iter()
            .next()
            .map(|(name, payload)| (name.as_str(), payload)),
    }
}

/// The inner `None` is that of a case without a payload.
fn payload_from(kind: Option<Type>, json: &Value) -> Option<Option<Box<Val>>> {
    match kind {
        Some(kind) => Some(Some(Box::new(from_json(&kind, json)?))),
        None => Some(None),
    }
}

pub(super) fn to_json(value: &Val) -> Value {
    match value {
        Val::Bool(value) => json!(value),
        Val::S8(number) => json!(number),
        Val::U8(number) => json!(number),
        Val::S16(number) => json!(number),
        Val::U16(number) => json!(number),
        Val::S32(number) => json!(number),
        Val::U32(number) => json!(number),
        Val::S64(number) => json!(number),
        Val::U64(number) => json!(number),
        // By its shortest digits, or 0.1 would become 0.10000000149011612.
        Val::Float32(number) => float(number.to_string().parse().unwrap_or(f64::from(*number))),
        Val::Float64(number) => float(*number),
        Val::Char(c) => json!(c),
        Val::String(text) | Val::Enum(text) => json!(text),
        Val::List(items) | Val::Tuple(items) => items.iter().map(to_json).collect(),
        Val::Record(fields) => fields
            .iter()
            .map(|(name, value)| (name, to_json(value)))
            .collect(),
        Val::Flags(names) => json!(names),
        Val::Variant(name, payload) => case(name, payload.as_deref()),
        Val::Result(Ok(payload)) => case("ok", payload.as_deref()),
        Val::Result(Err(payload)) => case("err", payload.as_deref()),
        Val::Option(Some(inner)) if matches!(**inner, Val::Option(_)) => case("some", Some(inner)),
        Val::Option(Some(inner)) => to_json(inner),
        // The other types have no schema, so no tool returns them.
        _ => Value::Null,
    }
}

fn float(number: f64) -> Value {
    let [nan, infinity, negative_infinity] = NOT_FINITE;
    match number {
        f64::INFINITY => json!(infinity),
        f64::NEG_INFINITY => json!(negative_infinity),
        _ if number.is_nan() => json!(nan),
        _ => json!(number),
    }
}

fn case(name: &str, payload: Option<&Val>) -> Value {
    match payload {
        Some(payload) => json!({ name: to_json(payload) }),
        None => json!(name),
    }
}
