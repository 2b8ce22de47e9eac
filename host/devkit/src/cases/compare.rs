//! How an outcome differs from what its case expects, in words.

use paddock_common::text;
use serde_json::{Map, Value};

use super::{file::Case, run::Outcome};

pub(super) fn differences(case: &Case, outcome: &Outcome) -> Vec<String> {
    let expected = match (&case.expect, &case.error, outcome) {
        (Some(fields), _, Ok(Some(Value::Object(found)))) => return compare(fields, found, ""),
        (_, Some(reason), Err(error)) if error.reason().as_str() == reason => return Vec::new(),
        (_, _, Ok(None)) if case.pass => return Vec::new(),
        (_, _, Ok(Some(found))) if case.pass && found["verdict"] == "pass" => return Vec::new(),
        (Some(fields), ..) => Value::Object(fields.clone()).to_string(),
        (_, Some(reason), _) => format!("the error {reason}"),
        _ => "that the plugin passes".to_owned(),
    };
    let found = match outcome {
        Ok(Some(found)) => found.to_string(),
        Ok(None) => "that the plugin passed, or that the host is not among its `hosts`".to_owned(),
        Err(error) => format!("the error {}: {error}", error.reason()),
    };
    vec![format!("expected {expected}\n   found {found}")]
}

/// A table needs only the keys that matter. Anything else has to be equal. TOML has no null, so
/// `false` stands for it.
fn compare(expected: &Map<String, Value>, found: &Map<String, Value>, within: &str) -> Vec<String> {
    let difference = |(key, expected): (&String, &Value)| match (expected, found.get(key)) {
        (Value::Object(inner), Some(Value::Object(found))) if !inner.is_empty() => {
            compare(inner, found, &format!("{within}{key}."))
        }
        (_, Some(found)) if found == expected || (found.is_null() && *expected == false) => {
            Vec::new()
        }
        (_, Some(found)) => vec![format!(
            "{within}{key}:\n  expected {expected}\n     found {found}"
        )],
        (_, None) => vec![format!(
            "{within}{key}: there is no such field{}",
            text::did_you_mean(key, found.keys().map(String::as_str))
        )],
    };
    expected.iter().flat_map(difference).collect()
}
