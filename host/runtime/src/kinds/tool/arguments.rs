//! Arguments as models send them, mended to what they can only have meant.
//!
//! The validator says where a value has the wrong type, so this follows any schema, and touches
//! nothing that the schema takes.

use jsonschema::{ValidationError, Validator, error::ValidationErrorKind};
use serde_json::Value;

/// A list that came as a string may hold another value that did.
const MOST_ROUNDS: usize = 4;
/// Beyond this, a float does not say which integer it was.
pub(super) const LARGEST_EXACT: f64 = (1_u64 << 53) as f64;

/// Drops a `null` that the schema does not take, unwraps a value that came as JSON in a string, and
/// writes `2.0` as `2` where only an integer will do.
pub(super) fn mend(validator: &Validator, arguments: &mut Value) {
    for _ in 0..MOST_ROUNDS {
        if validator.is_valid(arguments) {
            break;
        }
        for place in wrongly_typed(validator, arguments) {
            mend_one(arguments, &place);
        }
    }
    make_integers(validator, arguments);
}

/// `place` is a JSON pointer.
fn mend_one(arguments: &mut Value, place: &str) -> Option<()> {
    match arguments.pointer_mut(place)? {
        Value::Null => {
            let (parent, key) = place.rsplit_once('/')?;
            let key = key.replace("~1", "/").replace("~0", "~");
            arguments
                .pointer_mut(parent)?
                .as_object_mut()?
                .shift_remove(&key);
        }
        value => *value = unwrapped(value.as_str()?)?,
    }
    Some(())
}

fn unwrapped(text: &str) -> Option<Value> {
    match text.trim() {
        "True" => Some(true.into()),
        "False" => Some(false.into()),
        json => serde_json::from_str(json)
            .ok()
            .filter(|value: &Value| !value.is_string() && !value.is_null()),
    }
}

/// To JSON Schema `2.0` is an integer, but not to a plugin's parser. The places that need one are
/// those where a fraction would have the wrong type.
fn make_integers(validator: &Validator, arguments: &mut Value) {
    if !has_whole_float(arguments) {
        return;
    }
    let mut with_fractions = arguments.clone();
    spoil_whole_floats(&mut with_fractions);
    for place in wrongly_typed(validator, &with_fractions) {
        if let Some(value) = arguments.pointer_mut(&place)
            && let Some(integer) = as_whole_float(value)
        {
            *value = integer.into();
        }
    }
}

fn as_whole_float(value: &Value) -> Option<i64> {
    let float = value.as_f64().filter(|_| value.is_f64())?;
    (float.fract() == 0.0 && float.abs() <= LARGEST_EXACT).then_some(float as i64)
}

fn has_whole_float(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_whole_float),
        Value::Object(fields) => fields.values().any(has_whole_float),
        _ => as_whole_float(value).is_some(),
    }
}

fn spoil_whole_floats(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(spoil_whole_floats),
        Value::Object(fields) => fields.values_mut().for_each(spoil_whole_floats),
        _ if as_whole_float(value).is_some() => *value = 0.5.into(),
        _ => {}
    }
}

/// JSON pointers to the values whose type the schema does not take.
fn wrongly_typed(validator: &Validator, arguments: &Value) -> Vec<String> {
    let errors = validator.iter_errors(arguments);
    let mut places: Vec<_> = errors.flat_map(|error| places_of(&error)).collect();
    places.sort();
    places.dedup();
    places
}

fn places_of(error: &ValidationError) -> Vec<String> {
    let here = error.instance_path().to_string();
    match error.kind() {
        ValidationErrorKind::Type { .. }
        | ValidationErrorKind::Enum { .. }
        | ValidationErrorKind::Constant { .. } => vec![here],
        ValidationErrorKind::AnyOf { context } | ValidationErrorKind::OneOfNotValid { context } => {
            // The branches that take a value of this type, each with the places further in.
            let mut fitting: Vec<Vec<String>> = context
                .iter()
                .map(|branch| branch.iter().flat_map(places_of).collect())
                .filter(|places: &Vec<String>| !places.contains(&here))
                .collect();
            match fitting.len() {
                0 => vec![here],
                1 => fitting.remove(0),
                _ => Vec::new(),
            }
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// What becomes of `value` as the argument `a`, as JSON text, since there `2.0` is not `2`.
    fn mended(schema_of_a: Value, value: Value) -> String {
        let schema = json!({
            "type": "object",
            "properties": { "a": schema_of_a },
            "$defs": { "edit": { "type": "object", "properties": { "n": { "type": "integer" } } } },
        });
        let mut arguments = json!({ "a": value });
        mend(
            &jsonschema::draft202012::new(&schema).unwrap(),
            &mut arguments,
        );
        arguments
            .get("a")
            .map_or("absent".to_owned(), Value::to_string)
    }

    #[test]
    fn what_can_mean_only_one_thing_is_mended() {
        let edits = json!({ "type": "array", "items": { "$ref": "#/$defs/edit" } });
        let optional = |schema: &Value| json!({ "anyOf": [schema, { "type": "null" }] });
        let integer = json!({ "type": "integer" });
        for (schema, value, expected) in [
            (json!({ "type": "string" }), json!(null), "absent"),
            (json!({ "enum": ["x"] }), json!(null), "absent"),
            (integer.clone(), json!(2.0), "2"),
            (integer.clone(), json!(" 2.0"), "2"),
            (optional(&integer), json!("7"), "7"),
            (json!({ "type": "boolean" }), json!("False"), "false"),
            (
                edits.clone(),
                json!(r#"[{"n":"1"},{"n":null}]"#),
                r#"[{"n":1},{}]"#,
            ),
            (optional(&edits), json!([{ "n": 3.0 }]), r#"[{"n":3}]"#),
        ] {
            assert_eq!(mended(schema.clone(), value), expected, "{schema}");
        }
    }

    #[test]
    fn what_the_schema_takes_or_leaves_in_doubt_stays() {
        for (schema, value) in [
            (json!({ "type": "string" }), json!("[1]")),
            (json!({ "type": ["string", "integer"] }), json!("2")),
            (
                json!({ "type": ["string", "integer"], "maxLength": 1 }),
                json!("12"),
            ),
            (json!({ "type": ["integer", "null"] }), json!(null)),
            (json!({ "type": "number", "minimum": 1 }), json!(2.0)),
            (json!({}), json!(2.0)),
            (json!({ "type": "integer" }), json!(2.5)),
            (json!({ "type": "integer" }), json!("null")),
            (json!({ "type": "string" }), json!(2)),
            (json!({ "items": { "type": "integer" } }), json!([null])),
        ] {
            assert_eq!(
                mended(schema.clone(), value.clone()),
                value.to_string(),
                "{schema}"
            );
        }
    }
}
