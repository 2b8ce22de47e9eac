//! `wasi:config`, which reads the plugin's own table of `config.toml`.

use toml::{Table, Value};
use wasmtime::{
    Result, StoreContextMut,
    component::{ComponentType, Linker, Lower},
};

use super::State;

#[derive(ComponentType, Lower)]
#[component(variant)]
#[allow(dead_code, reason = "the interface has these cases, and no read fails")]
enum ConfigError {
    #[component(name = "upstream")]
    Upstream(String),
    #[component(name = "io")]
    Io(String),
}

/// Its drafts differ in their names and versions, and not in their functions.
pub(crate) fn is_config(import: &str) -> bool {
    import.starts_with("wasi:config/store@0.2.") || import.starts_with("wasi:config/runtime@0.2.")
}

/// A draft's version matches no other, so the interface is defined under the very name that is imported.
pub(super) fn add_to_linker(linker: &mut Linker<State>, import: &str) -> Result<()> {
    let mut interface = linker.instance(import)?;
    interface.func_wrap("get", |store: StoreContextMut<State>, (key,): (String,)| {
        let mut entries = entries(store.data())?.into_iter();
        let value = entries.find_map(|(name, value)| (name == key).then_some(value));
        Ok((Ok::<_, ConfigError>(value),))
    })?;
    interface.func_wrap("get-all", |store: StoreContextMut<State>, (): ()| {
        Ok((Ok::<_, ConfigError>(entries(store.data())?),))
    })
}

fn entries(state: &State) -> Result<Vec<(String, String)>> {
    Ok(flatten("", state.own_settings()?))
}

/// The interface has only text. A key in an inner table is `TABLE.KEY`, and a list is JSON.
fn flatten(prefix: &str, table: Table) -> Vec<(String, String)> {
    let mut entries = Vec::new();
    for (key, value) in table {
        let key = format!("{prefix}{key}");
        match value {
            Value::Table(inner) => entries.extend(flatten(&format!("{key}."), inner)),
            Value::String(text) => entries.push((key, text)),
            Value::Datetime(time) => entries.push((key, time.to_string())),
            other => entries.push((key, serde_json::json!(other).to_string())),
        }
    }
    entries
}

#[test]
fn every_kind_of_value_becomes_text() {
    let table = "a = 'x'\nb = 2\nc = true\nd = ['x', 1]\ne = 2020-01-02\n[f]\ng = 1.5";
    let entries = flatten("", table.parse().unwrap());
    let lines = entries.iter().map(|(key, value)| format!("{key}={value}"));
    assert_eq!(
        lines.collect::<Vec<_>>(),
        [
            "a=x",
            "b=2",
            "c=true",
            r#"d=["x",1]"#,
            "e=2020-01-02",
            "f.g=1.5"
        ]
    );
}
